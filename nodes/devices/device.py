"""What device nodes share: the choice of transport, and the path of its bytes through a decoder."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Protocol, TypeAlias

from flowcore.errors import SetupError
from flowcore.node import Source
from flowcore.params import param
from flowcore.streams import Missing, Samples, Spec

from .link import Link, Outage
from .transports import connect, read_stretch

Pieces: TypeAlias = list[Samples | Missing]


class Decoder(Protocol):
    """Bytes in, samples and gaps out, however the bytes are split. A dataclass, so that it can be saved."""

    def feed(self, data: bytes) -> Pieces: ...

    def flush(self) -> Pieces:
        """The bytes break off here: give what was held back, and look for the framing afresh."""


@dataclass
class _Progress:
    """`position` counts a file's bytes or the emulator's samples; `owed` is an outage's part of a sample."""

    decoder: Decoder
    position: int = 0
    owed: float = 0.0


class Device(Source):
    """A subclass gives `signal`, `decoder` and `emulated_bytes`."""

    port: str = param(
        "`sim`, a serial port (`/dev/ttyUSB0`), a TCP address (`HOST:PORT`) or a file of raw bytes.",
        default="sim",
    )
    baud: int = param("Speed of a serial port.", default=115_200, above=0, at_most=100_000_000)
    bytes_per_sample: ClassVar[float]
    default_duration = 30.0
    # A full queue would otherwise overflow the port's buffer, where nobody counts the loss.
    when_full = "drop"
    state: _Progress

    _link: Link | None = None

    def __init__(self, **parameters: object) -> None:
        super().__init__(**parameters)
        self.simulated = self.endless = self.port == "sim"
        self._file = Path(self.port) if not self.simulated and Path(self.port).is_file() else None
        self.live = not (self.simulated or self._file)

    @property
    def label(self) -> str:
        return "the emulator" if self.simulated else self.port

    def signal(self) -> Spec:
        raise NotImplementedError

    def decoder(self) -> Decoder:
        raise NotImplementedError

    def emulated_bytes(self, first: int, count: int) -> bytes:
        """What the device would send for these samples of a simulated patient."""
        raise NotImplementedError

    def setup(self) -> Spec:
        self._signal = self.signal()
        return self._signal

    def start(self) -> _Progress:
        return _Progress(self.decoder())

    def open(self) -> None:
        if not self.live:
            return
        try:
            self._link = Link(lambda: connect(self.port, self.baud), self.bytes_per_sample * self._signal.rate)
        except OSError as error:
            from serial.tools.list_ports import comports

            reason = os.strerror(error.errno) if error.errno and error.errno > 0 else str(error)
            ports = ", ".join(sorted(each.device for each in comports())) or "none"
            remedy = f"check that the device is on, and free; the serial ports here are: {ports}"
            raise SetupError(f"cannot open port {self.port}: {reason}", remedy, "port") from error

    def read(self, until: float) -> Pieces | None:
        state = self.state
        if self._link:
            return [piece for each in self._link.poll() for piece in self._decode(each)]
        if self._file:
            data = read_stretch(self._file, state.position)
            state.position += len(data)
            return state.decoder.feed(data) if data else None
        # A little more than is wanted, since a decoder holds back what it cannot yet confirm.
        first, state.position = state.position, max(self._signal.count_before(until), state.position) + 8
        return state.decoder.feed(self.emulated_bytes(first, state.position - first))

    def _decode(self, happened: bytes | Outage) -> Pieces:
        state = self.state
        if isinstance(happened, bytes):
            return state.decoder.feed(happened)
        lost, state.owed = divmod(state.owed + happened.seconds * self._signal.rate, 1)
        return [*state.decoder.flush(), Missing(int(lost), f"{happened.reason} (length by the clock)")]

    def finish(self) -> Pieces:
        return self.state.decoder.flush()

    def progress(self) -> float | None:
        return self.state.position / max(self._file.stat().st_size, 1) if self._file else None

    def close(self) -> None:
        if self._link:
            self._link.close()
