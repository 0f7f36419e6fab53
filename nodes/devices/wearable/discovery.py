"""Finding the wearable's master: a UDP datagram says "Discovery", and each master that hears it answers."""

import ipaddress
import re
import socket
import time
from contextlib import suppress
from typing import NamedTuple

from flowcore import SetupError
from flowcore.authoring import quote

UDP_PORT = 5620
REQUEST = b"Discovery"
_ANSWER = re.compile(rb"flowcore-wearable 1 (\d{1,5}) ([\w.-]{1,64})")
_WRITTEN = re.compile(r"discover(?::([\d.]+)(?::(\d{1,5}))?)?")
_TRIES, _TRY_S = 10, 0.2
# A live source's read must return within half a second, and connecting may take most of that.
_RETRY_S = 0.08


class Master(NamedTuple):
    name: str
    host: str
    port: int


def answer(datagram: bytes, name: str, tcp_port: int) -> bytes:
    """Return a master's reply to the request, or no bytes for any other datagram."""
    return f"flowcore-wearable 1 {tcp_port} {name}".encode() if datagram == REQUEST else b""


def master_of(datagram: bytes, host: str) -> Master | None:
    match = _ANSWER.fullmatch(datagram)
    return Master(match[2].decode(), host, int(match[1])) if match and 0 < int(match[1]) <= 65535 else None


class Finder:
    """`written` is `discover`, which asks this computer only, or `discover:ADDRESS[:PORT]`."""

    def __init__(self, written: str) -> None:
        match = _WRITTEN.fullmatch(written)
        try:
            if not match or not 0 < int(match[2] or UDP_PORT) <= 65535:
                raise ValueError
            self._address = ipaddress.IPv4Address(match[1] or "127.0.0.1")
        except ValueError:
            remedy = "write discover, or discover:ADDRESS[:PORT] with the network's IPv4 broadcast address"
            raise SetupError(f"{quote(written)} is no place to search", remedy, "port") from None
        self._port = int(match[2] or UDP_PORT)
        self.found: Master | None = None

    def find(self) -> Master:
        """Return the only master that answers, and from then on that one, wherever it is. It may raise OSError."""
        if self.found:
            name = self.found.name
            self.found = next((each for each in self._ask(_RETRY_S) if each.name == name), self.found)
            return self.found
        masters = next(filter(None, (self._ask(_TRY_S) for _ in range(_TRIES))), [])
        if not masters:
            remedy = "turn it on, or start `flowcore emulate wearable`"
            if self._address.is_loopback:
                remedy += "; to search a network, give discover:BROADCAST_ADDRESS"
            raise SetupError(f"no master answers at {self._address}, UDP port {self._port}", remedy, "port")
        if len(masters) > 1:
            listed = ", ".join(f"{each.name} at {each.host}:{each.port}" for each in masters[:8])
            raise SetupError(f"several masters answer: {listed}", "set port to the address of one", "port")
        self.found = masters[0]
        return self.found

    def _ask(self, seconds: float) -> list[Master]:
        masters, deadline = set(), time.monotonic() + seconds
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
            if self._address.is_loopback:
                udp.bind(("127.0.0.1", 0))
            else:
                udp.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, True)
            udp.sendto(REQUEST, (str(self._address), self._port))
            while (left := deadline - time.monotonic()) > 0:
                udp.settimeout(left)
                with suppress(TimeoutError, ConnectionError):
                    # The address is the sender's own, so that an answer cannot point at another machine.
                    datagram, (host, _) = udp.recvfrom(256)
                    if master := master_of(datagram, host):
                        masters.add(master)
        return sorted(masters)
