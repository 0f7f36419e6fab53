"""The base of nodes that look over recent events once a second, so that they notice what fails to come too."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from statistics import median
from typing import Any, TypeAlias

from flowcore import Events, EventSpec, Input, Node, Spec
from flowcore.authoring import Samples

#: One event, by its fields' names.
EventRow: TypeAlias = dict[str, Any]

CLOCK = Input(doc="Any signal that lasts as long as the watch should.")


@dataclass
class Recent:
    """The last few values of a reading."""

    times: list[float] = field(default_factory=list)
    values: list[float] = field(default_factory=list)

    def add(self, time: float, value: float, keep: int) -> None:
        if math.isfinite(value):
            self.times, self.values = [*self.times, time][-keep:], [*self.values, value][-keep:]

    def level(self, since: float, least: int) -> float:
        """Return the median of the values after a time, so that no single beat decides; NaN if there are too few."""
        values = [value for time, value in zip(self.times, self.values, strict=True) if time > since]
        return median(values) if len(values) >= least else math.nan


@dataclass
class WatchState:
    """`waiting` holds [time, port, row] for the events that no look has reached yet."""

    samples: int = 0
    looks: int = 0
    waiting: list[list[Any]] = field(default_factory=list)


class Watch(Node):
    """The first port is a clock and the rest carry events. Subclasses give `describe`, `receive` and `look`."""

    state: WatchState

    def describe(self) -> EventSpec:
        """Describe the events that `look` gives."""
        raise NotImplementedError

    def receive(self, port: str, row: EventRow) -> None:
        """Take in an event. They come in time order, whatever their port."""
        raise NotImplementedError

    def look(self, time: float) -> Iterable[EventRow]:
        """Return the events to give at a time, without `time_s`. All earlier events have been received."""
        raise NotImplementedError

    def setup(self, clock: Spec, *events: EventSpec | None) -> EventSpec:
        self._clock = clock
        self._connected = [port for port, spec in zip(list(self.inputs)[1:], events, strict=True) if spec]
        self.latency = 1 / clock.rate
        return self.describe()

    def process(self, clock: Samples, *streams: Events | None) -> list[EventRow]:
        state = self.state
        state.samples += len(clock)
        for port, events in zip(list(self.inputs)[1:], streams, strict=True):
            state.waiting += [[row["time_s"], port, row] for row in events or ()]
        state.waiting.sort(key=lambda each: each[:2])
        given, received = [], 0
        while (time := self._clock.start + state.looks) <= self._clock.time(state.samples - 1):
            while received < len(state.waiting) and state.waiting[received][0] < time:
                self.receive(*state.waiting[received][1:])
                received += 1
            given += [{"time_s": time, **row} for row in self.look(time)]
            state.looks += 1
        del state.waiting[:received]
        return given
