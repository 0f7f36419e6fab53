"""Lets other programs tap a stream."""

import time
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import zmq

from flowcore import Events, Example, Input, param
from flowcore.authoring import Samples, StreamSpec
from flowcore.device.zeromq import Security

from .zmq_node import ZmqNode
from .zmq_wire import encode, encode_end

_QUEUED_MESSAGES = 1000
# Taps send nothing but a handshake and subscriptions.
_LARGEST_RECEIVED = 4096
_MOST_HEARD_AT_ONCE = 100
_END_WITHIN_S = 1.0
_END_EVERY_MS = 100


class ZmqPublish(ZmqNode):
    """Publish a signal or events to ZeroMQ SUB sockets. A slow tap misses messages, and delays nothing."""

    inputs = {"in": Input("any")}
    outputs = {}
    wait: float = param(
        "How long to hold the run's start for a first tap.", default=0, unit="s", at_least=0, at_most=60
    )
    state: int

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        parameters = {"address": f"ipc://{folder}/tap"}
        return [Example(parameters), Example(parameters, {"in": Events(np.arange(20.0), label=["a"] * 20)})]

    def setup(self, stream: StreamSpec) -> None:
        self.checked_security()
        self._stream, self._has_ended, self._waited_in_vain = stream, False, False

    def start(self) -> int:
        return 0

    def open_socket(self, security: Security) -> None:
        self._socket = security.listen(
            zmq.XPUB, self.address, self.peers, sndhwm=_QUEUED_MESSAGES, maxmsgsize=_LARGEST_RECEIVED
        )
        self._is_tapped = False
        self._hear_taps(round(self.wait * 1000))
        self._waited_in_vain = self.wait > 0 and not self._is_tapped

    def _hear_taps(self, wait_ms: int = 0) -> None:
        """XPUB tells when the first tap has subscribed to everything, and when the last has left."""
        for heard in range(_MOST_HEARD_AT_ONCE):
            if not self._socket.poll(0 if heard else wait_ms):
                break
            if (news := self._socket.recv()) in (b"\0", b"\1"):
                self._is_tapped = news == b"\1"

    def process(self, block: Samples | Events) -> None:
        self._hear_taps()
        if self._is_tapped:
            for message in encode(self._stream, self.state, block):
                self._socket.send_multipart(message)
        self.state += len(block)

    def finish(self) -> None:
        self._socket.send_multipart(encode_end(self._stream, self.state))
        self._has_ended = True

    def notes(self) -> Iterable[str]:
        yield from super().notes()
        if self._waited_in_vain:
            yield f"no tap came within {self.wait:g} s"

    def close(self) -> None:
        try:
            if self._has_ended:
                self._repeat_end()
        finally:
            super().close()

    def _repeat_end(self) -> None:
        """Repeat the end until the taps have left, since one whose queue was full has missed it."""
        deadline = time.monotonic() + _END_WITHIN_S
        self._hear_taps()
        while self._is_tapped and time.monotonic() < deadline:
            self._hear_taps(_END_EVERY_MS)
            self._socket.send_multipart(encode_end(self._stream, self.state))
