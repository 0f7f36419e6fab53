"""The sources that stand behind a graph's inputs when the caller binds them."""

from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

from ..clocks.files import share_clock
from ..core.errors import InputError, quote
from ..core.node import Output, Source
from ..core.streams import Events, EventSpec, Samples, Signal, Spec, StreamSpec
from ..formats import Recording
from ..graph.flat import FlatGraph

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
