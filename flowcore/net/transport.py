"""One host's sockets: it listens on one, and has one to each peer."""

import time
from collections.abc import Iterator, Mapping
from typing import Any

import zmq

from ..device.zeromq import Security
from .messages import MAX_MESSAGE_BYTES, Data, Message, Misfit, decode, encode

# TCP gives up a connection on which our heartbeats go unacknowledged, and ZeroMQ then makes a new one. Its own pings
# stay off: libzmq aborts the process if a connection with pings breaks while its queue is full.
_SOCKET = {"tcp_maxrt": 4000, "tcp_keepalive": 1, "maxmsgsize": MAX_MESSAGE_BYTES}
# Nothing is queued for a peer that is not there: the links keep what matters.
_SENDING = {**_SOCKET, "immediate": 1, "sndhwm": 64, "reconnect_ivl": 50, "connect_timeout": 2000, "linger": 200}
_MOST_AT_ONCE = 64
_NOW, _MORE = int(zmq.NOBLOCK), int(zmq.NOBLOCK | zmq.SNDMORE)
_INLINE_BELOW = 4096
_COPIED_BELOW = 32_768


class Sockets:
    def __init__(self, host: str, addresses: Mapping[str, str], security: Security) -> None:
        self.host, self.addresses, self._security = host, addresses, security
        self.peers = [name for name in addresses if name != host]
        self.malformed = 0
        try:
            for address in addresses.values():
                security.check(address)
            self._inbound = security.listen(zmq.PULL, addresses[host], self.peers, rcvhwm=64, **_SOCKET)
            self._outbound = {
                peer: security.connect(zmq.PUSH, addresses[peer], peer, **_SENDING) for peer in self.peers
            }
        except BaseException:
            security.close()
            raise
        self._timeout_ms = -1

    def send(self, peer: str, message: Message, payload: Any = b"") -> bool:
        """Return False if the peer is away, or its queue is full."""
        socket = self._outbound[peer]
        try:
            size = len(payload) if isinstance(payload, bytes) else payload.nbytes
            if size >= _INLINE_BELOW:
                socket.send(encode(message), _MORE)
                socket.send(payload, _NOW, copy=size < _COPIED_BELOW)
            else:
                if size and isinstance(message, Data):
                    message.inline = payload if isinstance(payload, bytes) else payload.tobytes()
                socket.send(encode(message), _NOW)
        except zmq.Again:
            return False
        return True

    def receive(self, timeout: float) -> Iterator[tuple[Message | Misfit, Any]]:
        """Wait for one message, then give those that are there. Malformed ones are counted and dropped."""
        socket, flags = self._inbound, 0 if timeout else _NOW
        if timeout and self._timeout_ms != (timeout_ms := max(round(timeout * 1000), 1)):
            socket.rcvtimeo = self._timeout_ms = timeout_ms
        for _ in range(_MOST_AT_ONCE):
            try:
                header = last = socket.recv(flags, copy=False)
            except zmq.Again:
                return
            frames, flags = 1, _NOW
            while last.more:
                last, frames = socket.recv(copy=False), frames + 1
            message = decode(header.buffer) if frames <= 2 else None
            if message is None:
                self.malformed += 1
            else:
                yield message, last.buffer if frames == 2 else message.inline if isinstance(message, Data) else b""

    @property
    def strangers(self) -> int:
        return self._security.refused

    def close(self) -> None:
        self._security.close()


class Timer:
    """Calling a Timer gives True once in each interval."""

    def __init__(self, seconds: float, at_once: bool = True) -> None:
        self._seconds, self._due = seconds, time.monotonic() + (0 if at_once else seconds)

    def __call__(self) -> bool:
        if (now := time.monotonic()) < self._due:
            return False
        self._due = now + self._seconds
        return True
