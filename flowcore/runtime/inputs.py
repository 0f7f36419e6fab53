"""The sources that stand behind a graph's inputs when the caller binds them."""

from collections.abc import Iterable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from .. import formats
from ..errors import InputError, quote
from ..graph.flat import FlatGraph
from ..node import Output, Source
from ..params import param
from ..streams import Events, EventSpec, Samples, Signal, Spec, StreamSpec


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
    """Streams a recording: CSV (gzip too) or WFDB."""

    outputs = {"out": Output("any", "The chosen channels, or the rows as events.")}
    path: Path = param("The file; it may end in #CHANNEL,CHANNEL.")
    channels: list[str] = param("Names or positions (from 1) of the channels; all if empty.", default=[])
    rate: float | None = param("For a file that states none.", default=None, unit="Hz", above=0)
    events: bool = param("Read each row as an event.", default=False)
    state: int

    _reader: Any = None

    @property
    def label(self) -> str:
        return f"{self.path}#{','.join(self.channels)}" if self.channels else str(self.path)

    def _open(self) -> Any:
        path, channels = formats.split_address(str(self.path))
        chosen = [*channels, *self.channels]
        return formats.open_events(path, chosen) if self.events else formats.open_signal(path, chosen, self.rate)

    def setup(self) -> StreamSpec:
        with closing(self._open()) as reader:
            spec: StreamSpec = reader.spec
            return spec

    def start(self) -> int:
        return 0

    def open(self) -> None:
        self._reader = self._open()
        self._reader.skip(self.state)

    def read(self, until: float) -> Any:
        piece = self._reader.read()
        self.state = self._reader.position
        return piece

    def progress(self) -> float | None:
        share: float | None = self._reader and self._reader.progress()
        return share

    def notes(self) -> Iterable[str]:
        return self._reader.notes if self._reader else ()

    def close(self) -> None:
        self._reader.close()


def _states_rate(address: str | Path) -> bool:
    try:
        Recording(path=address).setup()
    except InputError:
        return False
    return True


def sources_for(
    flat: FlatGraph, given: Mapping[str, object], rate: float | str | None, can_push: bool
) -> dict[str, Source]:
    """A source for each of the caller's values. None leaves an input unbound."""
    sources: dict[str, Source] = {}
    # With one file, a rate that contradicts it is a mistake. With several, it is meant for those that state none.
    is_shared = sum(isinstance(value, str | Path) for value in given.values()) > 1
    for name, value in given.items():
        if isinstance(value, Signal | Events):
            sources[name] = InMemory(value)
        elif isinstance(value, str | Path):
            ports = flat.wanted_by(name)
            own_rate = None if rate is None or (is_shared and _states_rate(value)) else rate
            sources[name] = Recording(path=value, rate=own_rate, events=any(port.kind == "events" for port in ports))
        elif can_push and isinstance(value, Spec | EventSpec):
            sources[name] = Pushed(value)
        elif value is not None:
            wanted = (
                "flowcore.Spec(rate=…, channels=…)" if can_push else "flowcore.Signal(values, rate=…), Events or a path"
            )
            raise InputError(
                f"input {quote(name)} cannot take a value of type {type(value).__name__}", f"give {wanted}"
            )
    return sources
