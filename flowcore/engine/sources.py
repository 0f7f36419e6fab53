"""The sources that stand for a Python caller's own data."""

import math

from ..core.node import Output, Source
from ..core.streams import Events, Samples, Signal, StreamSpec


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
    """Plays a Signal or Events. Its state counts the samples that it has given; events are given all at once."""

    outputs = {"out": Output("any")}
    label = "memory"
    state: int

    def __init__(self, block: Signal | Events) -> None:
        super().__init__()
        self.block = block

    def setup(self) -> StreamSpec:
        if isinstance(self.block, Events):
            return self.block.spec
        self._spec = self.block.spec.replace(start=self.block.start)
        return self._spec

    def start(self) -> int:
        return 0

    def read(self, until: float) -> Samples | Events | None:
        block, first = self.block, self.state
        if isinstance(block, Events):
            self.state = 1
            return None if first else Events.of(block.columns, math.inf if block.until is None else block.until)
        # No more than is wanted, since a checkpoint would hold the surplus.
        self.state = max(self._spec.count_before(until), first + 1)
        return block.values[first : self.state] if first < len(block) else None
