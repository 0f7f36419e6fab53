"""The simulated patient behind the emulated devices: signals as pure functions of time, with known truth."""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flowcore.errors import SetupError
from flowcore.streams import Events, EventSpec, Samples

from .pulse_shape import PulseShape

_MAYER_WAVE_HZ = 0.095
_SLOW_WAVE_HZ = 0.031
_TRUTH_STEPS = 8000
_TRUTH_FIELDS = ("peak_s", "reflection_s", "notch_s", "dicrotic_s")
_TRUTH = EventSpec(
    dict.fromkeys((*_TRUTH_FIELDS, "sbp_mmHg", "dbp_mmHg", "map_mmHg", "hr_bpm", "aix_pct"), float),
    simulated=True,
)


class Patient:
    """A person at rest. Nothing changes when it is asked, so any times may be asked in any order.

    `heart_rate` and `breathing_rate` are per minute; `systolic`, `diastolic` and `breathing_swing` (the
    amplitude that breathing adds to the pressure) are in mmHg. `augmentation` is the augmentation index to
    aim for, in percent; `beats` gives the exact one. `variability` is the heart rate's standard deviation as
    a share of its mean. `seed` sets where in each rhythm the patient is at time zero.
    """

    def __init__(
        self,
        heart_rate: float = 72.0,
        systolic: float = 120.0,
        diastolic: float = 80.0,
        seed: int = 0,
        *,
        augmentation: float = 15.0,
        variability: float = 0.03,
        breathing_rate: float = 14.0,
        breathing_swing: float = 1.5,
    ) -> None:
        for name, value, least, most in (
            ("heart_rate", heart_rate, 30, 300),
            ("augmentation", augmentation, -40, 50),
            ("variability", variability, 0, 0.2),
            ("breathing_rate", breathing_rate, 4, 60),
        ):
            if not least <= value <= most:
                raise SetupError(f"{name} {value:g} is out of range", f"give {least} to {most}", name)
        if not systolic > diastolic:
            cause = f"systolic pressure {systolic:g} mmHg is not above diastolic {diastolic:g} mmHg"
            raise SetupError(cause, "raise systolic or lower diastolic", "systolic")
        self.heart_rate, self.systolic, self.diastolic = heart_rate, systolic, diastolic
        self.breathing_swing = breathing_swing
        self._shape = PulseShape(60 / heart_rate, augmentation / 100)
        phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, 4)
        self._first_cycle = phases[3] / (2 * np.pi)
        # Breathing, then the two slower rhythms of blood-pressure control; the depths' squares sum to 2.
        speeds = 2 * np.pi * np.array([breathing_rate / 60, _MAYER_WAVE_HZ, _SLOW_WAVE_HZ])
        depths = variability * np.array([1.0, 0.8, 0.6])
        self._rhythms = list(zip(speeds, phases[:3], depths, strict=True))

    def cycles(self, times: ArrayLike) -> Samples:
        """Heartbeats counted at these times, in seconds; each ejection starts near a whole number."""
        seconds = np.asarray(times, dtype=np.float64)
        sway = sum(depth / speed * np.sin(speed * seconds + phase) for speed, phase, depth in self._rhythms)
        return np.asarray((seconds + sway) * (self.heart_rate / 60) + self._first_cycle)

    def breathing(self, times: ArrayLike) -> Samples:
        """The lungs' filling at these times, from −1 to 1. The heart is fastest while it rises."""
        speed, phase, _ = self._rhythms[0]
        return np.asarray(np.sin(speed * np.asarray(times, dtype=np.float64) + phase))

    def pressure(self, times: ArrayLike) -> Samples:
        """The carotid pressure at these times, in mmHg."""
        breath = self.breathing(times)
        pulse = (self.systolic - self.diastolic) * self._shape(self.cycles(times))
        return self.diastolic + pulse * (1 - 0.02 * breath) - self.breathing_swing * breath

    def beats(self, start: float, end: float) -> Events:
        """The truth about each beat with its foot from `start` to before `end`, read off the pressure curve.

        `time_s` is the foot, by intersecting tangents. `peak_s`, `reflection_s`, `notch_s` and `dicrotic_s`
        are times too; the reflection point is the lesser systolic peak, or the flattest point of the shoulder
        that stands for it. `dbp_mmHg` is the minimum before the upstroke; `map_mmHg` and `hr_bpm` cover this
        foot to the next. A landmark that the curve does not show is NaN.
        """
        first, last = (math.floor(self.cycles(time)) for time in (start, end))
        rows = [self._landmarks(number) for number in range(first - 1, last + 3)]
        for row, following in pairwise(rows):
            period = following["time_s"] - row["time_s"]
            middles = row["time_s"] + (np.arange(500) + 0.5) * period / 500
            row.update(hr_bpm=60 / period, map_mmHg=float(self.pressure(middles).mean()))
        return _TRUTH.events(row for row in rows[:-1] if start <= row["time_s"] < end)

    def _time_of(self, cycles: Samples) -> Samples:
        times = cycles * 60 / self.heart_rate
        # Each step shrinks the error by the rate's relative swing, which is under a half.
        for _ in range(20):
            times = times + (cycles - self.cycles(times)) * 60 / self.heart_rate
        return times

    def _landmarks(self, number: int) -> dict[str, float]:
        # In ejection times: before the foot, after the upstroke, between the peaks and the notch, past all.
        edges = self._time_of(number + self._shape.ejection * np.array([-0.25, 0.25, 0.85, 1.45]))
        times = np.linspace(edges[0], edges[-1], _TRUTH_STEPS)
        early, late = np.searchsorted(times, edges[1:3])
        curve = self.pressure(times)
        slope = np.gradient(curve, times)
        steepest, peak = int(slope[:early].argmax()), int(curve[:late].argmax())
        low, high = curve[:steepest].min(), curve[peak]
        row = dict.fromkeys(_TRUTH.fields, math.nan)
        foot = times[steepest] - (curve[steepest] - low) / slope[steepest]
        row.update(time_s=foot, peak_s=times[peak], sbp_mmHg=high, dbp_mmHg=low)

        troughs, crests = _dips(curve), _dips(-curve)
        lesser = [at for at in crests if early < at < late and at != peak]
        shoulders = [at for at in _dips(abs(slope)) if early < at < late and abs(at - peak) > 2]
        for at in (lesser or shoulders)[:1]:
            rise = (high - curve[at]) * (1 if at < peak else -1)
            row.update(reflection_s=times[at], aix_pct=100 * rise / (high - low))
        for field, places in (("notch_s", troughs), ("dicrotic_s", crests)):
            for at in places[places > late][:1]:
                row[field] = times[at]
        return row


def _dips(values: Samples) -> NDArray[np.intp]:
    return np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:])) + 1
