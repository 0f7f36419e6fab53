"""The source that streams a recording of any format."""

import math
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import Any, cast

from ..core.errors import InputError, spell_option
from ..core.node import Output, Source, UsesFiles
from ..core.params import param
from ..core.streams import Events, Missing, Samples, Spec, StreamSpec
from .contracts import EventReader, PastTheEndError, SignalReader
from .opening import open_events, open_signal, split_address

HINTS = ("rate", "unit", "time_unit", "part")


@dataclass(frozen=True)
class Timing:
    """A Timing tells when a file starts. `first` is in seconds on its own clock; `rate` is in Hz, and 0 for events."""

    first: float | None
    rate: float
    started: datetime | None
    from_midnight: bool

    @property
    def is_dated(self) -> bool:
        """Return whether its times count from 1970."""
        if self.first is None or self.started is None:
            return False
        return abs(self.started.replace(tzinfo=self.started.tzinfo or UTC).timestamp() - self.first) < 1


def past_the_end(subject: str, start: float, end: float) -> InputError:
    """Return the error for a run that is to start when a signal has ended. Both times are stream times."""
    cause = f"{subject} ends at {end:.12g} s, so it has nothing from {start:.12g} s on"
    return InputError(cause, f"give an earlier {spell_option('start')}")


class Recording(Source, UsesFiles):
    """Stream a recording."""

    outputs = {"out": Output("any", "The chosen channels, or the rows as events.")}
    path: Path = param("The file; it may end in #CHANNEL,CHANNEL.")
    channels: list[str] = param("Names or positions (from 1) of the channels; all if empty.", default=[])
    rate: float | None = param("For a file that states none.", default=None, unit="Hz", above=0)
    unit: str | None = param("For channels that state none.", default=None)
    time_unit: str | None = param("For a time column that states none: s, ms, us, ns, min or h.", default=None)
    part: str | None = param("A sheet, block, array or annotator, by name or position.", default=None)
    events: bool = param("Read each row as an event.", default=False)
    state: int

    #: Seconds added to its times, to put it on one clock with a run's other files.
    shift = 0.0
    #: The stream time before which a signal is left out.
    begins_at = -math.inf
    clock_notes = cast(tuple[str, ...], ())
    _reader: SignalReader | EventReader | None = None
    _first_piece: Samples | Missing | None = None

    def __init__(self, **parameters: object) -> None:
        super().__init__(**parameters)
        self.label = f"{self.path}#{','.join(self.channels)}" if self.channels else str(self.path)
        self._files: Callable[[], list[Path]] = list

    def _open(self) -> SignalReader | EventReader:
        path, channels = split_address(str(self.path))
        chosen = [*channels, *self.channels]
        hints: dict[str, Any] = {"rate": self.rate, "unit": self.unit, "time_unit": self.time_unit, "part": self.part}
        return (open_events if self.events else open_signal)(path, chosen, **hints)

    @cached_property
    def timing(self) -> Timing | None:
        """Return the timing, or None if the file cannot be opened. That fault is reported when the graph is checked."""
        with suppress(InputError), closing(self._open()) as reader:
            if isinstance(reader, EventReader):
                events = reader.read()
                return Timing(float(events["time_s"][0]) if events else None, 0.0, reader.started, reader.from_midnight)
            return Timing(reader.first_time, reader.spec.rate, reader.started, reader.from_midnight)
        return None

    def date_at_zero(self) -> datetime | None:
        """Return the date and time of the run's time 0, going by this file."""
        if (timing := self.timing) is None or timing.started is None or (self.events and timing.is_dated):
            return None
        with suppress(OverflowError):
            return timing.started - timedelta(seconds=self.shift)
        return None

    def first_event_time(self) -> float | None:
        return None if self.timing is None or self.timing.first is None else self.timing.first + self.shift

    def setup(self) -> StreamSpec:
        with closing(self._open()) as reader:
            # Listing the files may mean reading many headers, so it waits until it is asked for.
            spec, self._files = reader.spec, reader.files
        return self.placed_in_time(spec)

    def placed_in_time(self, spec: StreamSpec) -> StreamSpec:
        """Describe the file's stream as the run gets it: on the shared clock, and from `begins_at` on."""
        if not isinstance(spec, Spec):
            return spec
        whole = spec.replace(start=self.shift)
        return whole.replace(start=whole.time(whole.count_before(self.begins_at)))

    def has_events_from(self, time: float) -> bool:
        """Tell whether the file has an event at or after a stream time."""
        with closing(self._open()) as reader:
            return any(isinstance(piece, Events) and piece["time_s"][-1] + self.shift >= time for piece in reader)

    def files_read(self) -> list[Path]:
        """Return every file that the stream depends on, the main one first."""
        return self._files()

    def start(self) -> int:
        return 0

    def open(self) -> None:
        self._reader = self._open()
        if isinstance(self._reader, SignalReader) and not self.state:
            self._skip_to_beginning(self._reader)
        else:
            self._reader.skip(self.state)

    def _skip_to_beginning(self, reader: SignalReader) -> None:
        whole = reader.spec.replace(start=self.shift)
        if not (first := whole.count_before(self.begins_at)):
            return
        with suppress(PastTheEndError):
            reader.skip(first)
            # Not every file tells its length, so only a read shows that something is left.
            self._first_piece = reader.read()
        if self._first_piece is None:
            reader.close()
            raise past_the_end(self.label, self.begins_at, whole.time(reader.position))

    def read(self, until: float) -> Samples | Missing | Events | None:
        assert self._reader is not None
        piece = self._reader.read() if self._first_piece is None else self._first_piece
        self._first_piece = None
        self.state = self._reader.position
        if isinstance(piece, Events) and self.shift:
            times = piece["time_s"] + self.shift
            return Events.of({**piece.columns, "time_s": times}, float(times[-1]))
        return piece

    def progress(self) -> float | None:
        return self._reader.progress() if self._reader else None

    def notes(self) -> Iterable[str]:
        yield from self._reader.notes if self._reader else ()
        yield from self.clock_notes
        if self.shift:
            yield f"its times are then moved by {self.shift:+.15g} s, to share a clock with the other files"

    def close(self) -> None:
        if self._reader:
            self._reader.close()
