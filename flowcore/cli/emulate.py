"""`flowcore emulate`: sends a device's bytes as the device would, on time and whether or not anyone listens.

What the reader sends back goes to the device, which may take it as commands. For a device that logs to a card,
it can write that file instead. A network device also answers discovery, on loopback.
"""

import math
import os
import select
import socket
import threading
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Protocol, runtime_checkable

from ..core.errors import FlowcoreError, InputError, quote, suggest
from ..core.streams import Spec
from ..engine.engine import option
from ..graph.graph_file import read_graph, shipped_graphs
from ..graph.registry import node_class, registered
from .arguments import parse_settings
from .terminal import say, stop_on_signals

_TICK_S = 0.01
_MOST_SAMPLES = 1000
_MOST_BYTES = 4096
_LINGER_S = 0.3
_CONFIGURED_WITHIN_S = 0.3


@runtime_checkable
class Emulated(Protocol):
    def signals(self) -> Sequence[Spec]: ...
    def emulated_bytes(self, first: int, count: int) -> bytes: ...
    def emulator_hears(self, data: bytes) -> None: ...


@runtime_checkable
class HasCard(Protocol):
    default_duration: float

    def emulated_card(self, seconds: float) -> Iterator[bytes]: ...


@runtime_checkable
class Discoverable(Protocol):
    def emulator_discovery_port(self) -> int: ...
    def emulator_answers(self, datagram: bytes, tcp_port: int) -> bytes: ...


class _Terminal:
    def __init__(self) -> None:
        import tty

        # The far end stays open here too, or it would lose its settings between readers.
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self.address = os.ttyname(self._far)

    def is_ready(self) -> bool:
        return True

    def send(self, data: bytes) -> None:
        with suppress(BlockingIOError):
            os.write(self._near, data)

    def receive(self) -> bytes:
        try:
            return os.read(self._near, _MOST_BYTES)
        except BlockingIOError:
            return b""

    def close(self) -> None:
        os.close(self._near)
        os.close(self._far)


class _Server:
    """Serves the latest client. The stream begins when the first connects."""

    def __init__(self, port: int) -> None:
        try:
            self._listener = socket.create_server(("127.0.0.1", port))
        except OSError as error:
            raise InputError(f"cannot listen on port {port}: {error.strerror}", "give --tcp 0 for a free one") from None
        self._listener.setblocking(False)
        self._client: socket.socket | None = None
        self.port: int = self._listener.getsockname()[1]
        self.address = f"127.0.0.1:{self.port}"

    def is_ready(self) -> bool:
        with suppress(BlockingIOError):
            client, _ = self._listener.accept()
            self._hang_up()
            self._client = client
            client.settimeout(1)
        return self._client is not None

    def send(self, data: bytes) -> None:
        if self.is_ready() and self._client:
            try:
                self._client.sendall(data)
            except OSError:
                self._hang_up()

    def receive(self) -> bytes:
        if self._client and select.select([self._client], [], [], 0)[0]:
            with suppress(OSError):
                return self._client.recv(_MOST_BYTES)
        return b""

    def _hang_up(self) -> None:
        if self._client:
            self._client.close()
        self._client = None

    def close(self) -> None:
        self._hang_up()
        self._listener.close()


class _NetworkDevice(_Server):
    """Also answers discovery, and lets a new client configure the device before it sends any samples."""

    def __init__(self, device: Discoverable, port: int, discovery: object) -> None:
        if not (discovery is None or (type(discovery) is int and 0 <= discovery <= 65535)):
            raise InputError(f"discovery cannot be {quote(discovery)}", "give a UDP port, or 0 for a free one")
        super().__init__(port)
        self._device, usual = device, device.emulator_discovery_port()
        self._datagrams = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._datagrams.setblocking(False)
        try:
            self._datagrams.bind(("127.0.0.1", usual if discovery is None else discovery))
        except OSError as error:
            if discovery is not None:
                self.close()
                cause = f"cannot listen on UDP port {discovery}: {error.strerror}"
                raise InputError(cause, "give --set discovery=0 for a free one") from None
            self._datagrams.bind(("127.0.0.1", 0))
        bound = self._datagrams.getsockname()[1]
        self.found_by = "discover" if bound == usual else f"discover:127.0.0.1:{bound}"

    def is_ready(self) -> bool:
        with suppress(OSError):
            datagram, sender = self._datagrams.recvfrom(_MOST_BYTES)
            if answer := self._device.emulator_answers(datagram, self.port):
                self._datagrams.sendto(answer, sender)
        before = self._client
        if super().is_ready() and self._client and self._client is not before:
            select.select([self._client], [], [], _CONFIGURED_WITHIN_S)
        return self._client is not None

    def close(self) -> None:
        super().close()
        self._datagrams.close()


def _outlet(device: Emulated, tcp: int | None, discovery: object) -> _Terminal | _Server:
    if isinstance(device, Discoverable):
        return _NetworkDevice(device, tcp or 0, discovery)
    if discovery is not None:
        raise InputError("this device answers no discovery", "leave out --set discovery")
    return _Terminal() if tcp is None else _Server(tcp)


def _device(name: str, settings: Mapping[str, object]) -> Emulated:
    types = [name]
    if name in shipped_graphs():
        types = [node.type.value for node in read_graph(shipped_graphs()[name]).nodes.values()]
    for each in types:
        if (each in registered() or ":" in each) and issubclass(kind := node_class(each), Emulated):
            return kind(**settings)
    devices = [each for each in registered() if issubclass(node_class(each), Emulated)]
    raise InputError(f"no emulator for {quote(name)}", suggest(name, devices, "devices"))


def serve(name: str, tcp: int | None, settings: Iterable[str], duration: str | None, speed: str) -> None:
    parameters = dict(parse_settings(settings))
    card, discovery = parameters.pop("card", None), parameters.pop("discovery", None)
    device, seconds, pace = _device(name, parameters), option("duration", duration), option("speed", speed)
    if not device.signals():
        raise InputError("with these settings the device sends nothing", "choose some of its outputs")
    if card is not None:
        if not isinstance(device, HasCard):
            raise InputError(f"{quote(name)} has no card", "leave out --set card")
        write_card(device, Path(str(card)).expanduser(), seconds or device.default_duration)
        return
    with stop_on_signals() as stop, closing(_outlet(device, tcp, discovery)) as outlet:
        say(outlet.address)
        if isinstance(outlet, _NetworkDevice):
            say(outlet.found_by)
        say(f"Sending simulated data. Read it with --set port={outlet.address}; Ctrl-C stops.", error=True)
        _send(device, outlet, seconds or math.inf, pace, stop)


def write_card(device: HasCard, path: Path, seconds: float) -> None:
    try:
        file = path.open("xb")
    except OSError as error:
        raise InputError(f"cannot create {path}: {error.strerror}", "choose another name") from None
    try:
        with file:
            file.writelines(device.emulated_card(seconds))
    except OSError as error:
        raise FlowcoreError(f"{path} is cut short: {error.strerror}") from error
    say(f"Wrote {seconds:g} s of simulated data. Read it with --set port={path}")


def _send(device: Emulated, outlet: _Terminal | _Server, seconds: float, pace: float, stop: threading.Event) -> None:
    signal = device.signals()[0]
    while not (outlet.is_ready() or stop.wait(_TICK_S)):
        pass
    began, sent = time.monotonic(), 0
    while sent < signal.count_before(seconds) and not stop.is_set():
        outlet.is_ready()
        device.emulator_hears(outlet.receive())
        due = signal.count_before(min((time.monotonic() - began) * pace, seconds)) - sent
        if count := min(due, _MOST_SAMPLES):
            outlet.send(device.emulated_bytes(sent, count))
            sent += count
        stop.wait(0 if due > count else _TICK_S)
    # Closing a pseudo-terminal discards what has not been read.
    stop.wait(_LINGER_S)
