"""The two ways from a deflation to its envelope: pulse by pulse, and frame by frame."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar

import numpy as np

from flowcore import Events, EventSpec, Example, Input, Node, Output, SetupError, Signal, Spec
from flowcore.authoring import Samples

from ..sim.arm import example_cycles
from . import statuses
from .cycles import LONGEST_CYCLE_S
from .oscillations import blurred, find_oscillations
from .steps import stepped_oscillations

_CYCLES = Input("events", "From `cuff_cycles`.", fields=("start_s", "end_s", "status"))
_PRESSURE = Input(doc="Cuff pressure, as from `cuff_smoothing`.", unit="mmHg", channels=1)
_EXAMPLE_CYCLES = Events([44.0, 94, 144], start_s=[13.0, 63, 113], end_s=[42.0, 92, 142], status=[statuses.OK] * 3)
_LOWEST_RATE_HZ = 50
_GATHERED = 1024
_EDGE_S = 0.75  # a frame nearer to the pump's stop or to the release takes in some of it
_FRAMES_BLURRED_S = 0.7  # a frame is shorter than a beat, so its power depends on the part that it caught


@dataclass
class _SignalTail:
    """A signal's latest samples, from index `first` on: `values`, then `newest`."""

    first: int = 0
    values: Samples = field(default_factory=lambda: np.empty(0))
    newest: Samples = field(default_factory=lambda: np.empty(0))

    def add(self, block: Samples, signal: Spec) -> None:
        # Short blocks gather first, since copying minutes of samples for each would cost more than all else here.
        if len(self.newest) >= _GATHERED:
            values = np.concatenate([self.values, self.newest])
            spent = max(len(values) - math.ceil((LONGEST_CYCLE_S + 10) * signal.rate), 0)
            self.first, self.values, self.newest = self.first + spent, values[spent:], np.empty(0)
        self.newest = np.concatenate([self.newest, block[:, 0]])

    def between(self, start: float, end: float, signal: Spec) -> tuple[Samples, Samples]:
        """Return the times and the values from `start` to before `end`, with the signal's lag taken off."""
        low, high = (max(signal.count_before(time + signal.lag) - self.first, 0) for time in (start, end))
        values = np.concatenate([self.values, self.newest])[low:high]
        return signal.times(self.first + low, len(values)) - signal.lag, values


class _Envelope(Node):
    """The base of the nodes that give a sound cycle's points together, dated as the cycle is."""

    fields: ClassVar[dict[str, type]]
    mixed_rates = True
    settling = math.inf
    state: list[_SignalTail]

    def points(self, start: float, end: float) -> tuple[Samples, ...]:
        """Return a column for each of `fields`, for the deflation between two stream times."""
        raise NotImplementedError

    def setup(self, cycles: EventSpec, *signals: Spec) -> EventSpec:
        if signals[0].rate < _LOWEST_RATE_HZ:
            raise SetupError(f"it cannot work at {signals[0].rate:g} Hz", "pass the pressure through cuff_smoothing")
        self._signals = signals
        return EventSpec(self.fields)

    def start(self) -> list[_SignalTail]:
        return [_SignalTail() for _ in self._signals]

    def process(self, cycles: Events, *blocks: Samples) -> list[dict[str, object]]:
        for tail, block, signal in zip(self.state, blocks, self._signals, strict=True):
            tail.add(block, signal)
        return [
            {"time_s": cycle["time_s"], **dict(zip(self.fields, point, strict=True))}
            for cycle in cycles
            if cycle["status"] == statuses.OK
            for point in zip(*self.points(cycle["start_s"], cycle["end_s"]), strict=True)
        ]


class CuffPulses(_Envelope):
    """Measure each heartbeat of a cuff's deflation. A cycle's beats are given together, at the cycle's time.

    A beat begins at `at_s` and lasts `period_s`. `height_mmHg` is its peak above the line from its foot to the next,
    and `cuff_mmHg` that line's level there. `misfit_mmHg` is the RMS of what its neighbours' shapes do not explain.
    If the cuff is let down in steps, `stepped` is true, and each event is the mean beat of one level; steps that
    cannot be read give one event without figures.
    """

    inputs = {"cycles": _CYCLES, "pressure": _PRESSURE}
    fields = {**dict.fromkeys(("at_s", "period_s", "cuff_mmHg", "height_mmHg", "misfit_mmHg"), float), "stepped": bool}
    outputs = {"pulses": Output("events", "One for each beat.", tuple(fields))}

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [Example(inputs={"cycles": _EXAMPLE_CYCLES, "pressure": example_cycles()})]

    def points(self, start: float, end: float) -> tuple[Samples, ...]:
        signal = self._signals[0]
        times, pressure = self.state[0].between(start, end, signal)
        if len(pressure) < signal.rate or np.isnan(pressure).any():
            return ()
        levels = stepped_oscillations(pressure, signal.rate)
        beats = levels or find_oscillations(pressure, signal.rate)
        return times[beats.foot], *beats[1:], np.full(len(beats.foot), levels is not None)


class CuffFrames(_Envelope):
    """Give García et al.'s envelope of a cuff's deflation: each frame's mean, and its autocorrelation's maximum.

    A cycle's frames are given together, at the cycle's time. `at_s` is a frame's middle and `cuff_mmHg` its mean.
    `height_mmHg` is the root of the maximum, averaged over about two seconds.
    """

    inputs = {
        "cycles": _CYCLES,
        "pressure": Input(doc="The cuff pressure's running mean.", unit="mmHg", channels=1),
        "power": Input(doc="Lag 0 of the oscillations' `autocorrelation`, which is its maximum.", channels=1),
    }
    fields = dict.fromkeys(("at_s", "cuff_mmHg", "height_mmHg"), float)
    outputs = {"frames": Output("events", "One for each frame.", tuple(fields))}

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        pressure = example_cycles()
        power = Signal(np.diff(pressure.values[:, 0], prepend=0).reshape(-1, 50).var(axis=1), 2)
        return [Example(inputs={"cycles": _EXAMPLE_CYCLES, "pressure": pressure, "power": power})]

    def points(self, start: float, end: float) -> tuple[Samples, ...]:
        (pressure, power), (signal, frames) = self.state, self._signals
        middles, powers = power.between(start + _EDGE_S, end - _EDGE_S, frames)
        middles, powers = middles[np.isfinite(powers)], powers[np.isfinite(powers)]
        if len(powers) < 2:
            return ()
        means = np.interp(middles, *pressure.between(start, end, signal))
        return middles, means, np.sqrt(np.maximum(blurred(powers, _FRAMES_BLURRED_S * frames.rate), 0))
