"""Peak stretchers, comparators, and the step from a signal to events."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from flowcore import Events, EventSpec, Example, Input, KernelNode, Node, Output, Quantity, SetupError, Spec, param
from flowcore._ext.dsp import detectors
from flowcore.authoring import Samples

from .checks import check_side_input, common_unit, in_unit


class PeakStretcher(KernelNode):
    """Follow each peak up, then decay towards zero, as a diode, capacitor and resistor do."""

    decay: float = param("Time constant of the decay.", unit="s", above=0, live=True)

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [Example({"decay": "0.5 s"})]

    def setup(self, signal: Spec) -> Spec:
        self._retain, self._channels = math.exp(-1 / (signal.rate * self.decay)), signal.channels
        self.settling = 5 * self.decay
        return signal

    def start(self) -> detectors.PeakStretcher:
        return detectors.PeakStretcher(self._retain, self._channels)


class Comparator(KernelNode):
    """Give 1 from when the signal exceeds a threshold until it is back at threshold − hysteresis, else 0."""

    inputs = {"in": Input(), "reference": Input(doc="Subtracted from the signal first.", optional=True)}
    threshold: Quantity = param("The level to exceed.", default=0, live=True)
    hysteresis: Quantity = param("How far below it the signal must fall.", default=0, live=True)
    refractory: float = param("Least time between rises.", default=0, unit="s", at_least=0, at_most=1e6, live=True)

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [Example({"threshold": 105, "hysteresis": 10, "refractory": "0.2 s"})]

    def setup(self, signal: Spec, reference: Spec | None) -> Spec:
        if reference:
            check_side_input(signal, reference, "reference")
            if common_unit([signal, reference])[1] != [1, 1]:
                remedy = f"pass it through a 'gain' of 1 {signal.unit}/{signal.unit}"
                raise SetupError(f"the reference is in {reference.unit}, not {signal.unit}", remedy, "reference")
        rise, width = (
            in_unit(self.threshold, signal, "threshold"),
            in_unit(self.hysteresis, signal, "hysteresis"),
        )
        if width < 0:
            raise SetupError("the hysteresis is negative", "give 0 or more", "hysteresis")
        refractory = round(self.refractory * signal.rate)
        self._arguments = (
            rise,
            rise - width,
            refractory,
            signal.channels,
            reference.channels if reference else 0,
        )
        # Between the two levels it keeps its state for as long as the signal stays there.
        self.settling = math.inf if width or refractory else 0.0
        return signal.replace(unit="1")

    def start(self) -> detectors.Comparator:
        return detectors.Comparator(*self._arguments)


@dataclass
class _Crossings:
    seen: int = 0
    previous: float = math.nan
    last_time: float = math.nan


class Edges(Node):
    """Give an event each time the signal rises through a level, timed between samples.

    `interval_ms` is the time since the event before; it is missing for the first, and across a gap.
    """

    inputs = {"in": Input(channels=1)}
    outputs = {"out": Output("events", fields=("interval_ms",))}
    level: Quantity = param("The level; the default suits a comparator's output.", default=0.5, live=True)
    state: _Crossings

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [Example({"level": 105})]

    def setup(self, signal: Spec) -> EventSpec:
        self._signal, self._level = signal, in_unit(self.level, signal, "level")
        self.latency = self.settling = 1 / signal.rate
        return EventSpec({"interval_ms": float})

    def start(self) -> _Crossings:
        return _Crossings()

    def process(self, block: Samples) -> Events:
        state = self.state
        values = np.concatenate([[state.previous], block[:, 0]])
        before = np.flatnonzero((values[:-1] <= self._level) & (values[1:] > self._level))
        fraction = (self._level - values[before]) / (values[before + 1] - values[before])
        places = state.seen - 1 + before + fraction
        times = np.concatenate([[state.last_time], self._signal.start + places / self._signal.rate - self._signal.lag])
        missing = np.cumsum(np.isnan(values))
        gaps = np.diff(missing[before], prepend=0, append=missing[-1]) > 0
        intervals = np.where(gaps[:-1], np.nan, np.diff(times) * 1000)
        self.state = _Crossings(state.seen + len(block), float(values[-1]), math.nan if gaps[-1] else float(times[-1]))
        return Events(times[1:], interval_ms=intervals)
