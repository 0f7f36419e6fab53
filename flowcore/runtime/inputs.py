"""The sources that stand behind a graph's inputs when the caller binds them."""

from collections.abc import Iterable, Mapping
from contextlib import closing, suppress
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias, cast

from .. import formats
from ..errors import InputError, quote
from ..graph.flat import FlatGraph
from ..node import Output, Source
from ..params import param
from ..streams import Events, EventSpec, Samples, Signal, Spec, StreamSpec
from .alignment import Timing
from .alignment import share_clock as share_clock

HINTS = ("rate", "unit", "time_unit", "part")
#: The hints for each input's file. Those under the empty name are for all.
InputHints: TypeAlias = Mapping[str, Mapping[str, object]]


class Pushed(Source):
    """Stands for a stream that the caller writes with `push`; it is never read."""

    outputs = {"out": Output("any")}
    label = "push"

    def __init__(self, spec: StreamSpec) -> None:
        super().__init__()
        self.spec = spec
        self.simulated = spec.simulated

    def setup(self) -> StreamSpec:
        return self.spec


class InMemory(Source):
    """Plays a Signal or Events."""

    outputs = {"out": Output("any")}
    label = "memory"
    state: int

    def __init__(self, block: Signal | Events) -> None:
        super().__init__()
        self.block = block

    def setup(self) -> StreamSpec:
        if isinstance(self.block, Events):
            return self.block.spec
        return self.block.spec.replace(start=self.block.start)

    def start(self) -> int:
        return 0

    def read(self, until: float) -> Samples | Events | None:
        self.state += 1
        if self.state > 1:
            return None
        if isinstance(self.block, Signal):
            return self.block.values
        return Events.of(self.block.columns, float("inf") if self.block.until is None else self.block.until)


class Recording(Source):
    """Streams a recording."""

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
    clock_notes = cast(tuple[str, ...], ())
    _reader: Any = None

    @property
    def label(self) -> str:
        return f"{self.path}#{','.join(self.channels)}" if self.channels else str(self.path)

    def _open(self) -> Any:
        path, channels = formats.split_address(str(self.path))
        chosen = [*channels, *self.channels]
        hints: dict[str, Any] = {name: getattr(self, name) for name in HINTS}
        return (formats.open_events if self.events else formats.open_signal)(path, chosen, **hints)

    @cached_property
    def timing(self) -> Timing | None:
        """None if the file cannot be opened; that fault is reported with its place when the graph is checked."""
        with suppress(InputError), closing(self._open()) as reader:
            if self.events:
                events = reader.read()
                return Timing(float(events["time_s"][0]) if events else None, 0.0, reader.started, reader.from_midnight)
            return Timing(reader.first_time, reader.spec.rate, reader.started, reader.from_midnight)
        return None

    def clock_mark(self) -> list[float] | None:
        """Its first time on its own clock, a signal's rate, and a third number if that clock is a day's.

        It is None without a clock. Hosts exchange marks, and checkpoints hold them.
        """
        if (timing := self.timing) is None or timing.first is None:
            return None
        return [timing.first, timing.rate, *[1.0] * timing.from_midnight]

    def date_at_zero(self) -> datetime | None:
        """The date and time of the run's time 0, going by this file."""
        if (timing := self.timing) is None or timing.started is None or (self.events and timing.is_dated):
            return None
        with suppress(OverflowError):
            return timing.started - timedelta(seconds=self.shift)
        return None

    def setup(self) -> StreamSpec:
        with closing(self._open()) as reader:
            spec: StreamSpec = reader.spec
            self.files_read = [reader.path]
        return spec.replace(start=self.shift) if isinstance(spec, Spec) else spec

    def start(self) -> int:
        return 0

    def open(self) -> None:
        self._reader = self._open()
        self._reader.skip(self.state)

    def read(self, until: float) -> Any:
        piece = self._reader.read()
        self.state = self._reader.position
        if isinstance(piece, Events) and self.shift:
            times = piece["time_s"] + self.shift
            return Events.of({**piece.columns, "time_s": times}, float(times[-1]))
        return piece

    def progress(self) -> float | None:
        share: float | None = self._reader and self._reader.progress()
        return share

    def notes(self) -> Iterable[str]:
        yield from self._reader.notes if self._reader else ()
        yield from self.clock_notes
        if self.shift:
            yield f"its times are then moved by {self.shift:+.15g} s, to share a clock with the other files"

    def close(self) -> None:
        self._reader.close()


def _states_rate(address: str | Path, hints: Mapping[str, object]) -> bool:
    try:
        Recording(path=address, **{**hints, "rate": None}).setup()
    except InputError:
        return False
    return True


def sources_for(flat: FlatGraph, given: Mapping[str, object], hints: InputHints, can_push: bool) -> dict[str, Source]:
    """A source for each of the caller's values. None leaves an input unbound."""
    sources: dict[str, Source] = {}
    # With one file, a rate that contradicts it is a mistake. With several, it is meant for those that state none.
    is_shared = sum(isinstance(value, str | Path) for value in given.values()) > 1
    for name, value in given.items():
        if isinstance(value, Signal | Events):
            sources[name] = InMemory(value)
        elif isinstance(value, str | Path):
            own = {**hints.get("", {}), **hints.get(name, {})}
            if is_shared and own.get("rate") and "rate" not in hints.get(name, {}) and _states_rate(value, own):
                del own["rate"]
            sources[name] = Recording(path=value, events=flat.takes_events(name), **own)
        elif can_push and isinstance(value, Spec | EventSpec):
            sources[name] = Pushed(value)
        elif value is not None:
            wanted = (
                "flowcore.Spec(rate=…, channels=…)" if can_push else "flowcore.Signal(values, rate=…), Events or a path"
            )
            raise InputError(
                f"input {quote(name)} cannot take a value of type {type(value).__name__}", f"give {wanted}"
            )
    if is_shared:
        share_clock({each: each.clock_mark() for each in sources.values() if isinstance(each, Recording)})
    return sources
