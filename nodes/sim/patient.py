"""The simulated patient behind the emulated devices: signals as pure functions of time, with known truth."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from flowcore import Events, EventSpec, SetupError
from flowcore.authoring import Samples

from . import waves
from .beat_pages import BeatPages
from .course import Course
from .pulse_shape import PulseShape
from .true_landmarks import TRUTH, true_landmarks

_MAYER_WAVE_HZ = 0.095
_SLOW_WAVE_HZ = 0.031
_TRUTH_STEPS = 8000
_ARRIVALS = EventSpec(dict.fromkeys(("pat_ms", "sbp_mmHg", "dbp_mmHg"), float), simulated=True)
# Period in seconds, and amplitude of the systolic pressure in mmHg.
_DRIFTS = ((190, 1.0), (770, 1.5), (3100, 2.0))
_HEART_TO_NECK_S = 0.02
_ARRIVAL_SCATTER_S = 0.0008
_BEATS_A_PAGE = 512
# Beats listed on each side of a stretch: a pulse arrives up to two beats late, and lasts for two.
_SPARE_BEATS = 6
_AROUND_THE_FOOT_S = np.arange(-0.03, 0.14, 0.001)


class Patient:
    """A person. Nothing changes when it is asked, so any times may be asked in any order.

    `heart_rate` and `breathing_rate` are per minute; `systolic`, `diastolic` and `breathing_swing` (the
    amplitude that breathing adds to the pressure) are in mmHg. `augmentation` is the augmentation index to
    aim for, in percent; `beats` gives the exact one. `variability` is the heart rate's standard deviation as
    a share of its mean. `seed` sets where in each rhythm the patient is at time zero, and how
    stiff the arteries are.

    A `course` (see `Course`) takes the place of `heart_rate`, `systolic` and `diastolic`, and adds a slow drift
    of a few mmHg. Without one the person rests, with no drift.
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
        course: str | Sequence[Sequence[float]] | None = None,
    ) -> None:
        self._is_scripted = course is not None
        if course is not None:
            self.course = Course(course)
            heart_rate = self.course.first_heart_rate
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
        self.seed = seed
        traits = np.random.default_rng([seed, 0, 1])
        self._drift_phases = traits.uniform(0, 2 * np.pi, len(_DRIFTS))
        self._transit_s, self._stiffening_per_mmHg = traits.uniform(0.165, 0.195), traits.uniform(0.0185, 0.0235)
        self._pages = BeatPages(self._page, _BEATS_A_PAGE)

    def cycles(self, times: ArrayLike) -> Samples:
        """Return the count of heartbeats at these times in seconds. Each ejection starts near a whole number."""
        seconds = np.asarray(times, dtype=np.float64)
        swayed = seconds + self._sway(seconds)
        count = self.course.count(swayed) if self._is_scripted else swayed * (self.heart_rate / 60)
        return np.asarray(count + self._first_cycle)

    def breathing(self, times: ArrayLike) -> Samples:
        """Return the lungs' filling at these times, from −1 to 1. The heart is fastest while it rises."""
        speed, phase, _ = self._rhythms[0]
        return np.asarray(np.sin(speed * np.asarray(times, dtype=np.float64) + phase))

    def pressure(self, times: ArrayLike) -> Samples:
        """Return the carotid pressure at these times, in mmHg."""
        breath = self.breathing(times)
        systolic, diastolic = self._slow_pressures(np.asarray(times, dtype=np.float64))
        pulse = (systolic - diastolic) * self._shape(self.cycles(times))
        return diastolic + pulse * (1 - 0.02 * breath) - self.breathing_swing * breath

    def envelope(self, times: ArrayLike) -> tuple[Samples, Samples]:
        """Return the systolic and diastolic pressure of a beat at these times, in mmHg."""
        breath = self.breathing(times)
        systolic, diastolic = self._slow_pressures(np.asarray(times, dtype=np.float64))
        lowest = diastolic - self.breathing_swing * breath
        return lowest + (systolic - diastolic) * (1 - 0.02 * breath), lowest

    def ecg(self, times: ArrayLike) -> Samples:
        """Return lead II at these times, in mV, wandering with breath and steps."""
        seconds = np.asarray(times, dtype=np.float64)
        complexes = waves.ecg(seconds, self._beats_around(seconds)[0])
        return complexes + 0.06 * self.breathing(seconds) + 0.12 * self._jolts(seconds, 0.7)

    def ppg(self, times: ArrayLike) -> Samples:
        """Return the finger's blood volume at these times: pulses point up, and are about 1 high at rest."""
        seconds = np.asarray(times, dtype=np.float64)
        return self._still_ppg(seconds) + 0.08 * self._jolts(seconds, 2.1)

    def motion(self, times: ArrayLike) -> Samples:
        """Return the acceleration in g, with gravity: a row of forward, sideways and up for each time."""
        seconds = np.asarray(times, dtype=np.float64)
        forward = 0.2 * self._jolts(seconds, 1.3) + 0.004 * self.breathing(seconds)
        return np.stack([forward, 0.12 * self._jolts(seconds, 3.9), 1 + 0.35 * self._jolts(seconds, 0)], axis=-1)

    def r_times(self, start: float, end: float) -> Samples:
        """Return the times of the R peaks from `start` to before `end`."""
        times = self._beats_around(np.array([start, end]))[0]
        return np.asarray(times[(start <= times) & (times < end)])

    def arrivals(self, start: float, end: float) -> Events:
        """Return the truth at each R peak from `start` to before `end`: `pat_ms`, `sbp_mmHg` and `dbp_mmHg`.

        `pat_ms` runs to the foot of the PPG, by intersecting tangents, read off its curve without the steps' jolts.
        """
        beats = self._beats_around(np.array([start, end]))
        times, onsets, _ = beats[:, (start <= beats[0]) & (beats[0] < end)]
        feet = np.concatenate([self._feet(some) for some in np.array_split(onsets, len(onsets) // 256 + 1)])
        systolic, diastolic = self.envelope(times)
        return _ARRIVALS.conform(Events(times, pat_ms=1000 * (feet - times), sbp_mmHg=systolic, dbp_mmHg=diastolic))

    def beats(self, start: float, end: float) -> Events:
        """Return the truth about each beat with its foot from `start` to before `end`, read off the pressure curve.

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
        return TRUTH.events(row for row in rows[:-1] if start <= row["time_s"] < end)

    def _sway(self, seconds: Samples) -> Samples:
        return np.asarray(sum(depth / speed * np.sin(speed * seconds + phase) for speed, phase, depth in self._rhythms))

    def _slow_pressures(self, seconds: Samples) -> tuple[Samples, Samples]:
        if not self._is_scripted:
            return np.asarray(self.systolic), np.asarray(self.diastolic)
        drifts = zip(_DRIFTS, self._drift_phases, strict=True)
        drift = sum(size * np.sin(2 * np.pi / period * seconds + phase) for (period, size), phase in drifts)
        systolic, diastolic = self.course.pressures(seconds)
        return systolic + drift, diastolic + 0.6 * drift

    def _jolts(self, seconds: Samples, phase: float) -> Samples:
        activity = self.course.activity(seconds) if self._is_scripted else np.zeros(seconds.shape)
        return activity * waves.gait(seconds, phase) if activity.any() else activity

    def _still_ppg(self, seconds: Samples) -> Samples:
        _, onsets, heights = self._beats_around(seconds)
        return waves.finger_pulses(seconds, onsets, heights) - 0.04 * self.breathing(seconds)

    def _feet(self, onsets: Samples) -> Samples:
        times = onsets[:, None] + _AROUND_THE_FOOT_S
        curves = self._still_ppg(times)
        slopes = np.gradient(curves, _AROUND_THE_FOOT_S, axis=1)
        steepest = np.arange(len(onsets)), slopes.argmax(axis=1)
        return np.asarray(times[steepest] - (curves[steepest] - curves.min(axis=1)) / slopes[steepest])

    def _beats_around(self, seconds: Samples) -> Samples:
        """Return rows of R times, and the finger pulses' onsets and heights, for all beats that bear on these times."""
        earliest, latest = self.cycles([seconds.min(), seconds.max()] if seconds.size else [0, 0])
        first, last = math.floor(earliest) - _SPARE_BEATS, math.ceil(latest) + _SPARE_BEATS
        return self._pages.between(first, last)

    def _page(self, number: int) -> Samples:
        first = number * _BEATS_A_PAGE
        ejections = self._time_of(np.arange(first, first + _BEATS_A_PAGE, dtype=np.float64))
        systolic, diastolic = self.envelope(ejections - 0.09)
        rate = self.course.heart_rate(ejections) if self._is_scripted else self.heart_rate
        # A heart that beats harder and faster opens its valve sooner.
        pre_ejection = np.maximum(0.07 - 0.00025 * (systolic - 120) - 0.00015 * (rate - 72), 0.03)
        # Moens and Korteweg's velocity, in a wall that stiffens exponentially with the pressure on it.
        load = 0.75 * (systolic - 120) + 0.25 * (diastolic - 80)
        transit = self._transit_s * np.exp(-self._stiffening_per_mmHg / 2 * load)
        scatter = np.random.default_rng([self.seed, number % 2**32, 2]).normal(0, _ARRIVAL_SCATTER_S, _BEATS_A_PAGE)
        r_times = ejections - _HEART_TO_NECK_S - pre_ejection
        onsets = r_times + pre_ejection + transit + scatter - waves.FOOT_AFTER_ONSET_S
        return np.array([r_times, onsets, np.sqrt(abs(systolic - diastolic) / 40)])

    def _time_of(self, cycles: Samples) -> Samples:
        if self._is_scripted:
            times = swayed = self.course.time_of(cycles - self._first_cycle)
            for _ in range(20):
                times = swayed - self._sway(times)
            return times
        times = cycles * 60 / self.heart_rate
        # Each step shrinks the error by the rate's relative swing, which is under a half.
        for _ in range(20):
            times = times + (cycles - self.cycles(times)) * 60 / self.heart_rate
        return times

    def _landmarks(self, number: int) -> dict[str, float]:
        # In ejection times: before the foot, after the upstroke, between the peaks and the notch, past all.
        edges = self._time_of(number + self._shape.ejection * np.array([-0.25, 0.25, 0.85, 1.45]))
        times = np.linspace(edges[0], edges[-1], _TRUTH_STEPS)
        return true_landmarks(times, self.pressure(times), edges[1:3])


@lru_cache(maxsize=4)
def resting_patient(seed: int) -> Patient:
    """Return the patient of a seed, who is shared by all the sensors that they wear."""
    return Patient(seed=seed)
