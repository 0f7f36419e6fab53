"""A day of arterial pressure at two sites, as a pure function of time, with the truth about each beat."""

import math

import numpy as np
from numpy.typing import ArrayLike

from flowcore import Events, EventSpec, SetupError
from flowcore.authoring import Samples

from .beat_pages import BeatPages
from .pulse_shape import PulseShape

_TRUTH = EventSpec(dict.fromkeys(("sbp_mmHg", "dbp_mmHg", "ptt_ms", "pwv_m_s"), float), simulated=True)
_DAY_S = 86_400.0
_MIDDLE_OF_NIGHT_HOUR = 2.0
_MEAN_PERIOD_S = 60 / 70
_BREATH_S = 4.3
_AWAKE_SYSTOLIC, _AWAKE_DIASTOLIC, _DIP_MMHG = 126.0, 80.0, 18.0
_DIASTOLIC_SLOPE = 0.6
# Period in seconds, and amplitude: of the heart rate as a share of its mean, and of the pressures in mmHg.
_RHYTHMS = ((_BREATH_S, 0.025), (10.7, 0.02), (2300, 0.04))
_SYSTOLIC_WAVES = ((_BREATH_S, 1.5), (190, 1.5), (1130, 3.0), (4700, 5.0), (12_700, 6.0))
_DIASTOLIC_WAVES = ((310, 1.0), (1730, 1.5), (7300, 2.0))
_SCATTER_MMHG = 0.8
_VELOCITY_AT_80_M_S, _STIFFENING_PER_MMHG = 5.0, 0.02
_DISTAL_AMPLIFICATION = 1.15
_BEATS_A_PAGE = 1024
_POINTS = 8192
_SAMPLES_AT_ONCE = 16_384


class _Contour:
    """One beat, from the lowest pressure before it to the lowest after, at both sites."""

    def __init__(self) -> None:
        shape, places = PulseShape(_MEAN_PERIOD_S, 0.06), np.arange(_POINTS + 2) / _POINTS
        proximal = shape(places + places[shape(places).argmin()])
        proximal = (proximal - proximal[0]) / np.ptp(proximal)
        slope = np.gradient(proximal, places)
        steepest = slope.argmax()
        #: The foot by intersecting tangents, as a share of the beat.
        self.foot = float(places[steepest] - proximal[steepest] / slope[steepest])
        # The sites differ only after the upstroke, which leaves their feet at the same place.
        distal = _DISTAL_AMPLIFICATION * proximal * (1 - 0.2 * _ease((places - 0.14) / 0.25))
        self.heights = (proximal, distal)
        #: How far the level has gone towards the next beat's diastolic pressure.
        self.runoff = _ease((places - 0.45) / 0.45)


def _ease(share: Samples) -> Samples:
    return np.asarray(np.sin(np.pi / 2 * np.clip(share, 0, 1)) ** 2)


class Day:
    """A person who sleeps from 22:00 to 06:00. Any times may be asked, in any order.

    Time zero is at `start_hour` by the clock. The distal site is `distance` metres downstream.
    """

    def __init__(self, seed: int = 0, start_hour: float = 8.0, distance: float = 0.2) -> None:
        if not 0 < distance <= 2:
            raise SetupError(f"a distance of {distance:g} m is out of range", "give up to 2 m", "distance")
        self.seed, self.start_hour, self.distance = seed, start_hour, distance
        self._phases = np.random.default_rng([seed, 0, 3]).uniform(0, 2 * np.pi, (3, len(_SYSTOLIC_WAVES)))
        self._contour = _Contour()
        self._pages = BeatPages(self._page, _BEATS_A_PAGE)

    def pressures(self, times: ArrayLike) -> Samples:
        """Return a row of the proximal and the distal pressure for each time, in mmHg."""
        seconds = np.asarray(times, dtype=np.float64).ravel()
        pressures = np.empty((len(seconds), 2))
        # Short stretches stay in the processor's cache.
        for first in range(0, len(seconds), _SAMPLES_AT_ONCE):
            some = seconds[first : first + _SAMPLES_AT_ONCE]
            beats = self._beats_around(some.min(), some.max())
            for site in range(2):
                pressures[first : first + _SAMPLES_AT_ONCE, site] = self._wave(site, some, beats)
        return pressures

    def beats(self, start: float, end: float) -> Events:
        """Return the truth about each beat with its proximal foot from `start` to before `end`.

        `time_s` is that foot, by intersecting tangents, and `ptt_ms` runs from it to the distal foot. `sbp_mmHg` and
        `dbp_mmHg`, the minimum before the upstroke, are proximal.
        """
        beats = self._beats_around(start, end)
        proximal, distal = beats[:2, :-1] + self._contour.foot * np.diff(beats[:2])
        chosen = (start <= proximal) & (proximal < end)
        transit, (systolic, diastolic) = (distal - proximal)[chosen], beats[2:, :-1][:, chosen]
        velocity = self.distance / transit
        return _TRUTH.conform(
            Events(proximal[chosen], sbp_mmHg=systolic, dbp_mmHg=diastolic, ptt_ms=1000 * transit, pwv_m_s=velocity)
        )

    def _wave(self, site: int, seconds: Samples, beats: Samples) -> Samples:
        onsets, systolic, diastolic = beats[site], beats[2], beats[3]
        beat = np.searchsorted(onsets, seconds, "right") - 1
        place = (seconds - onsets[beat]) * (_POINTS / np.diff(onsets))[beat]
        point = place.astype(np.intp)
        past = place - point

        def read(curve: Samples) -> Samples:
            before = curve[point]
            return np.asarray(before + past * (curve[1:][point] - before))

        pulse = (systolic - diastolic)[beat] * read(self._contour.heights[site])
        return np.asarray(diastolic[beat] + pulse + np.diff(diastolic)[beat] * read(self._contour.runoff))

    def _beats_around(self, start: float, end: float) -> Samples:
        """Return rows of proximal and distal onsets, and of systolic and diastolic pressures, with beats to spare."""
        times = np.array([start, end], np.float64)
        earliest, latest = (times + self._sway(times)) / _MEAN_PERIOD_S
        first, last = math.floor(earliest) - 3, math.ceil(latest) + 3
        return self._pages.between(first, last)

    def _page(self, number: int) -> Samples:
        even: Samples = (number * _BEATS_A_PAGE + np.arange(_BEATS_A_PAGE, dtype=np.float64)) * _MEAN_PERIOD_S
        onsets = even
        # Each step shrinks the error by the rate's relative swing, which is under a fifth.
        for _ in range(16):
            onsets = even - self._sway(onsets)
        # The cosine is one half four hours from the middle of the night.
        asleep = _ease((np.cos(self._angle_from_night(onsets)) - 0.5) / 0.25 + 0.5)
        scatter = np.random.default_rng([self.seed, number % 2**32, 4]).normal(0, _SCATTER_MMHG, (2, _BEATS_A_PAGE))
        rise = (1 - 0.5 * asleep) * _waves(onsets, _SYSTOLIC_WAVES, self._phases[1]) - _DIP_MMHG * asleep + scatter[0]
        own = _waves(onsets, _DIASTOLIC_WAVES, self._phases[2]) + scatter[1]
        diastolic = _AWAKE_DIASTOLIC + _DIASTOLIC_SLOPE * rise + own
        # The foot travels at diastolic pressure, in a wall that stiffens exponentially with it.
        velocity = _VELOCITY_AT_80_M_S * np.exp(_STIFFENING_PER_MMHG / 2 * (diastolic - 80))
        return np.array([onsets, onsets + self.distance / velocity, _AWAKE_SYSTOLIC + rise, diastolic])

    def _angle_from_night(self, seconds: Samples) -> Samples:
        return 2 * np.pi * (seconds / _DAY_S + (self.start_hour - _MIDDLE_OF_NIGHT_HOUR) / 24)

    def _sway(self, seconds: Samples) -> Samples:
        """Return the seconds by which the heart is ahead of an even beat.

        It is 10 % slower in the middle of the night.
        """
        rhythms = tuple((period, depth * period / (2 * np.pi)) for period, depth in _RHYTHMS)
        daily = 0.1 * _DAY_S / (2 * np.pi) * np.sin(self._angle_from_night(seconds))
        return np.asarray(_waves(seconds, rhythms, self._phases[0]) - daily)


def _waves(seconds: Samples, waves: tuple[tuple[float, float], ...], phases: Samples) -> Samples:
    each = zip(waves, phases, strict=False)
    return np.asarray(sum(size * np.sin(2 * np.pi / period * seconds + phase) for (period, size), phase in each))
