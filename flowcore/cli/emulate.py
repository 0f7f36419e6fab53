"""`flowcore emulate`: sends a device's bytes as the device would, on time and whether or not anyone listens.

What the reader sends back goes to the device, which may take it as commands. For a device that logs to a card,
it can write that file instead.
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

from ..errors import FlowcoreError, InputError, quote, suggest
from ..graph.graph_file import read_graph, shipped_graphs
from ..graph.registry import node_class, registered
from ..runtime.engine import option
from ..streams import Spec
from .arguments import parse_settings
from .terminal import say, stop_on_signals

_TICK_S = 0.01
_MOST_SAMPLES = 1000
_MOST_BYTES = 4096
_LINGER_S = 0.3


@runtime_checkable
class Emulated(Protocol):
    def signals(self) -> Sequence[Spec]: ...
    def emulated_bytes(self, first: int, count: int) -> bytes: ...
    def emulator_hears(self, data: bytes) -> None: ...


@runtime_checkable
class HasCard(Protocol):
    default_duration: float

    def emulated_card(self, seconds: float) -> Iterator[bytes]: ...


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
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"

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
    card = parameters.pop("card", None)
    device, seconds, pace = _device(name, parameters), option("duration", duration), option("speed", speed)
    if card is not None:
        if not isinstance(device, HasCard):
            raise InputError(f"{quote(name)} has no card", "leave out --set card")
        write_card(device, Path(str(card)).expanduser(), seconds or device.default_duration)
        return
    with stop_on_signals() as stop, closing(_Terminal() if tcp is None else _Server(tcp)) as outlet:
        say(outlet.address)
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
        device.emulator_hears(outlet.receive())
        due = signal.count_before(min((time.monotonic() - began) * pace, seconds)) - sent
        if count := min(due, _MOST_SAMPLES):
            outlet.send(device.emulated_bytes(sent, count))
            sent += count
        stop.wait(0 if due > count else _TICK_S)
    # Closing a pseudo-terminal discards what has not been read.
    stop.wait(_LINGER_S)
