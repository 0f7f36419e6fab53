"""What every format's readers and writers promise."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, BinaryIO, Generic, Self, TypeVar

from ..core.errors import InputError
from ..core.streams import MAX_RATE_HZ, Block, Events, EventSpec, Missing, Samples, Spec, StreamSpec

# The most values in a piece, which bounds a reader's memory.
PIECE_VALUES = 1 << 18
# In samples. A longer hole is a damaged time stamp, and writing it out would fill a disk.
LONGEST_HOLE = 100_000_000

Piece = TypeVar("Piece")


@dataclass(frozen=True)
class Hints:
    """What the user says of a file that does not say it itself. Each is an option of the same name."""

    #: In Hz.
    rate: float | None = None
    #: Of the channels that state none. Readers leave it to `opening`.
    unit: str | None = None
    #: Of the time column: s, ms, us, ns, min or h.
    time_unit: str | None = None
    #: A sheet, an export's block, an archive's array or a WFDB annotator: its name, or its position from 1.
    part: str | None = None

    def __post_init__(self) -> None:
        if self.rate is not None and not 0 < self.rate <= MAX_RATE_HZ:
            raise InputError(f"a rate of {self.rate:g} Hz is not possible", "give --rate above 0 and up to 1e9 Hz")


@dataclass(frozen=True)
class ChannelInfo:
    """`samples` counts missing ones too. `FILE#position` chooses the channel, unless that is 0."""

    name: str
    rate_hz: float
    samples: int
    unit: str
    position: int


@dataclass(frozen=True)
class EventsInfo:
    """A set of events. Where a recording has several, `open_events` takes the `name` of one as its `part`."""

    name: str
    count: int
    fields: tuple[str, ...]


@dataclass(frozen=True)
class Contents:
    """The channels of a recording, whatever their rates.

    A file of events alone has no channels.
    """

    format: str
    channels: list[ChannelInfo]
    started: datetime | None
    notes: list[str]
    events: list[EventsInfo] = field(default_factory=list)
    simulated: bool = False


class Closable(ABC):
    @abstractmethod
    def close(self) -> None:
        """Release the files. Closing twice is harmless."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self.close()


class Reader(Closable, Generic[Piece]):
    """Gives a recording in pieces of bounded size. Every problem with the file is an `InputError`.

    `notes` says what was inferred or left out, and may grow while reading. `position` counts the samples
    (missing ones too) or events given so far. `first_time` is that of a signal's first sample on the file's own
    clock, in seconds, if it has one, and `started` is its date and time of day.
    """

    #: As `info` shows it.
    format: str
    first_time: float | None = None
    started: datetime | None = None
    #: Whether the file's own clock gives times of day without dates, and so counts from midnight.
    from_midnight = False

    def __init__(self, path: Path) -> None:
        self.path = path
        self.notes: list[str] = []
        self.position = 0
        self._pieces: Iterator[Piece] | None = None
        self._held: Piece | None = None

    def read(self) -> Piece | None:
        """The next piece, never an empty one; None at the end."""
        piece, self._held = self._held, None
        if piece is None:
            self._pieces = self._pieces or self._read_pieces()
            with reading(self.path):
                piece = next(self._pieces, None)
        if piece is not None:
            self.position += self._length(piece)
        return piece

    def skip(self, position: int) -> None:
        """Move forward, so that the next piece starts at `position`."""
        if position < self.position:
            raise ValueError(f"cannot skip back from {self.position} to {position}")
        while self.position < position:
            piece = self.read()
            if piece is None:
                raise InputError(
                    f"{self.path}: it ends at position {self.position}, but the run had reached {position}",
                    "resume with the recording that the run began with",
                )
            if self.position > position:
                self._held = self._tail(piece, self.position - position)
                self.position = position

    def __iter__(self) -> Iterator[Piece]:
        while (piece := self.read()) is not None:
            yield piece

    @abstractmethod
    def progress(self) -> float | None:
        """The share of the file that has been read, from 0 to 1, if it is known."""

    @abstractmethod
    def _read_pieces(self) -> Iterator[Piece]:
        """The pieces from `position` on."""

    @abstractmethod
    def _length(self, piece: Piece) -> int: ...

    @abstractmethod
    def _tail(self, piece: Piece, count: int) -> Piece: ...


class SignalReader(Reader[Samples | Missing]):
    """A piece is contiguous float64 of shape (samples, channels), or `Missing` for a hole."""

    spec: Spec
    #: Of each channel in the file. Only the `contents` of this class needs them.
    positions: Sequence[int]

    def __init__(self, path: Path, channels: Sequence[str], hints: Hints) -> None:
        super().__init__(path)

    @classmethod
    def contents(cls, path: Path, channels: Sequence[str], hints: Hints) -> Contents:
        """Of the named channels, or all. A format that can hold several rates does this its own way."""
        with cls(path, channels, hints) as reader:
            samples, spec = reader._count(), reader.spec
        labels = zip(spec.names, spec.units, reader.positions, strict=True)
        listed = [ChannelInfo(name, spec.rate, samples, unit, position) for name, unit, position in labels]
        return Contents(reader.format, listed, reader.started, reader.notes, simulated=spec.simulated)

    def _count(self) -> int:
        """All the samples. A format that states its length need not read them."""
        return sum(map(self._length, self))

    def _length(self, piece: Samples | Missing) -> int:
        return piece.samples if isinstance(piece, Missing) else len(piece)

    def _tail(self, piece: Samples | Missing, count: int) -> Samples | Missing:
        return Missing(count, piece.reason) if isinstance(piece, Missing) else piece[-count:]


class EventReader(Reader[Events]):
    """A piece is `Events` in time order, complete until the last of them."""

    spec: EventSpec

    def __init__(self, path: Path, fields: Sequence[str], hints: Hints) -> None:
        super().__init__(path)

    @classmethod
    def contents(cls, path: Path, fields: Sequence[str], hints: Hints) -> Contents:
        with cls(path, fields, hints) as reader:
            events = EventsInfo("events", sum(map(len, reader)), tuple(reader.spec.fields))
        return Contents(reader.format, [], reader.started, reader.notes, [events], reader.spec.simulated)

    def _length(self, piece: Events) -> int:
        return len(piece)

    def _tail(self, piece: Events, count: int) -> Events:
        return Events.of({name: column[-count:] for name, column in piece.columns.items()}, piece.until)


class Writer(Closable):
    """Writes one stream. The result does not depend on how the stream was split into blocks.

    `notes` tells of anything lost, and is complete after `close`. A failing disk raises `OSError`.
    """

    #: The date and time of day at time 0. Set it before `close`; a format that has a place for it stores it.
    started: datetime | None = None

    def __init__(self, path: Path, spec: StreamSpec, overwrite: bool, resume: dict[str, Any] | None) -> None:
        self.path = path
        self.notes: list[str] = []

    @classmethod
    def files(cls, path: Path) -> list[Path]:
        """Every file that writing to `path` makes."""
        return [path]

    @classmethod
    def check(cls, path: Path, spec: StreamSpec) -> None:
        """Raise `InputError` if the format cannot hold the stream, without touching the disk."""
        return

    def abandon(self) -> None:
        """Close without any work that only a wanted result is worth."""
        self.close()

    @abstractmethod
    def write(self, block: Block) -> None:
        """Append a block. Samples that its index passes over are missing."""

    @abstractmethod
    def flush(self) -> None:
        """Hand all that was written to the operating system."""

    @abstractmethod
    def checkpoint(self) -> dict[str, Any]:
        """Put all that was written on the disk, and return plain data from which to resume at this point."""


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn the operating system's refusals into input errors."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{error.filename or path}: cannot be read: {error.strerror or error}",
            "check the path and its permissions",
        ) from None


def open_output(path: Path, overwrite: bool, keep_bytes: int | None) -> BinaryIO:
    """A new file, or with `keep_bytes` an existing one cut back to that size."""
    if keep_bytes is None:
        return path.open("wb") if overwrite else path.open("xb")
    if not path.is_file() or path.stat().st_size < keep_bytes:
        raise InputError(
            f"{path}: cannot be resumed, as it is missing or shorter than at the checkpoint",
            "restore the file, or start the run afresh",
        )
    os.truncate(path, keep_bytes)
    return path.open("ab")


def commit(file: BinaryIO) -> int:
    """Make the file's content survive a power cut, and return its size."""
    file.flush()
    os.fsync(file.fileno())
    return file.tell()
