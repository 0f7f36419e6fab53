"""What device nodes share: the choice of transport, and the path of its bytes through a decoder."""

import os
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, TypeVar

from ..core.errors import InputError, SetupError
from ..core.node import Source
from ..core.params import param
from ..core.streams import EventSpec, Spec
from .connection import Link, Outage
from .pieces import Pieces, Ports, gap_in_all, joined
from .transports import Transport, connect, read_stretch

_T = TypeVar("_T")
# Far more than any start-up text.
_MOST_BYTES_BEFORE_A_FRAME = 16_384


class Decoder(Protocol):
    """Bytes in, samples and gaps out, however the bytes are split. A dataclass, so that it can be saved."""

    def feed(self, data: bytes) -> Ports: ...

    def flush(self) -> Ports:
        """The bytes break off here: give what was held back, and look for the framing afresh."""


@dataclass
class Progress:
    """`position` counts a file's bytes or the emulator's samples; `owed` is an outage's part of a sample.

    `unrecognised` counts the bytes before the decoder first gave anything, and is None from then on.
    """

    decoder: Any
    position: int = 0
    owed: float = 0.0
    unrecognised: int | None = 0
    #: When a live device's saved stream was up to date, in Unix time.
    read_at: float | None = None

    def elapsed(self, outage: Outage, rate: float) -> int:
        """The whole samples or slots that an outage adds, at this many a second."""
        whole, self.owed = divmod(self.owed + outage.seconds * rate, 1)
        return int(whole)


class Device(Source):
    """A subclass gives `signals`, `bytes_per_sample`, `decoder` and `emulated_bytes`."""

    port: str = param(
        "`sim`, a serial port (`/dev/ttyUSB0`), a TCP address (`HOST:PORT`) or a file of raw bytes.",
        default="sim",
    )
    baud: int = param("Speed of a serial port.", default=115_200, above=0, at_most=100_000_000)
    default_duration = 30.0
    # A full queue would otherwise overflow the port's buffer, where nobody counts the loss.
    when_full = "drop"
    reports_restarts = True
    state: Progress

    _link: Link | None = None

    def __init__(self, **parameters: object) -> None:
        super().__init__(**parameters)
        self.simulated = self.endless = self.port == "sim"
        # os.path answers False where pathlib raises, as for a name that is too long.
        self._file = Path(self.port) if not self.simulated and os.path.isfile(self.port) else None  # noqa: PTH113
        self.live = not (self.simulated or self._file)
        self.label = "the emulator" if self.simulated else self.port

    def signals(self) -> Sequence[Spec]:
        """One for each output port, all at one rate."""
        raise NotImplementedError

    def bytes_per_sample(self) -> float:
        raise NotImplementedError

    def decoder(self) -> Decoder:
        raise NotImplementedError

    def emulated_bytes(self, first: int, count: int) -> bytes:
        """What the device would send while it takes these samples of a simulated patient."""
        raise NotImplementedError

    def emulator_hears(self, data: bytes) -> None:
        """Bytes from the computer have reached the emulated device. Most devices do not listen."""

    def held_back_s(self) -> float:
        """Return by how much the latest output trails the latest bytes, so that a shared time line can allow for it."""
        return 0.0

    def connect(self) -> Transport:
        """Called at the start, and again after each outage. Raises OSError."""
        return connect(self.port, self.baud)

    def setup(self, *commands: EventSpec | None) -> Spec | tuple[Spec, ...]:
        signals = self.signals()
        self._signal = signals[0]
        return _as_result(signals)

    def start(self) -> Progress:
        return Progress(self.decoder())

    def open(self) -> None:
        if not self.live:
            return
        away = None if self.state.read_at is None else max(time.time() - self.state.read_at, 0)
        try:
            self._link = Link(self.connect, self.bytes_per_sample() * self._signal.rate, away)
        except OSError as error:
            from serial.tools.list_ports import comports

            reason = os.strerror(error.errno) if error.errno and error.errno > 0 else str(error)
            ports = ", ".join(sorted(each.device for each in comports())) or "none"
            remedy = f"check that the device is on, and free; the serial ports here are: {ports}"
            raise SetupError(f"cannot open port {self.port}: {reason}", remedy, "port") from error

    def read(self, until: float) -> Pieces | tuple[Pieces, ...] | None:
        state = self.state
        if self._link:
            return _as_result(self._read_live(self._link))
        if self._file:
            data = read_stretch(self._file, state.position)
            state.position += len(data)
            return _as_result(self._decode(data)) if data else None
        first, state.position = state.position, self._emulate_to(until)
        return _as_result(self._decode(self.emulated_bytes(first, state.position - first)))

    def finish(self) -> Pieces | tuple[Pieces, ...]:
        ports = self.state.decoder.flush()
        if self._file and self.state.unrecognised and not any(ports):
            raise self._not_this_device()
        return _as_result(ports)

    def save(self) -> Any:
        if self._link and (quiet := self._link.quiet_s) is not None:
            self.state.read_at = time.time() - quiet
        return super().save()

    def progress(self) -> float | None:
        return self.state.position / max(self._file.stat().st_size, 1) if self._file else None

    def close(self) -> None:
        if self._link:
            self._link.close()

    def _emulate_to(self, until: float) -> int:
        # A little more than is wanted, since a decoder holds back what it cannot yet confirm.
        return max(self._signal.count_before(until), self.state.position) + 8

    def _read_live(self, link: Link) -> Ports:
        parts = [self._decode(each) if isinstance(each, bytes) else self._lose(each) for each in link.poll()]
        if (self.state.unrecognised or 0) > _MOST_BYTES_BEFORE_A_FRAME:
            raise self._not_this_device()
        return joined(len(self.outputs), parts)

    def _decode(self, data: bytes) -> Ports:
        state = self.state
        ports: Ports = state.decoder.feed(data)
        if state.unrecognised is not None:
            state.unrecognised = None if any(ports) else state.unrecognised + len(data)
        return ports

    def _lose(self, outage: Outage) -> Ports:
        state, count = self.state, len(self.outputs)
        gap = gap_in_all(count, state.elapsed(outage, self._signal.rate), f"{outage.reason} (length by the clock)")
        return joined(count, [state.decoder.flush(), gap])

    def _not_this_device(self) -> InputError:
        cause = f"{self.state.unrecognised:,} bytes from {self.port} hold no frame of this device"
        return InputError(cause, "check the node's type and the baud rate")


def _as_result(per_port: Sequence[_T]) -> _T | tuple[_T, ...]:
    return per_port[0] if len(per_port) == 1 else tuple(per_port)
