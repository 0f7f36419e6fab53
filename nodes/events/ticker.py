"""Events at even times."""

import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from flowcore import Events, EventSpec, Example, Output, Source, param

_MOST_TICKS_A_READ = 16_384


class Ticker(Source):
    """Give an event every so often, as a timer or a clock. `join` can then add the latest of any stream to each.

    The ticks lie at whole multiples of `every`, counted from stream time 0, and have no fields. They last as long as
    the run's signals or, without one, as its events. They do not count as simulated data.
    """

    outputs = {"out": Output("events", "The ticks.")}
    endless = True
    #: The multiple of `every` at which the next tick lies.
    state: int

    every: float = param("The time between ticks.", unit="s", at_least=1e-6)

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [Example({"every": "0.3 s"})]

    def setup(self) -> EventSpec:
        return EventSpec({})

    def start(self) -> int:
        # The quotient may be rounded to either side.
        near: int = math.floor(self.origin / self.every)
        return near + 1 if near * self.every < self.origin else near

    def read(self, until: float) -> Events:
        count = math.ceil(min(max(until / self.every - self.state, 1), _MOST_TICKS_A_READ))
        times = np.arange(self.state, self.state + count) * self.every
        self.state += count
        return Events(times, until=self.state * self.every)
