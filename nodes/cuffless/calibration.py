"""From arrival time to pressure: the last cuff reading, and the slope that successive readings have taught."""

import math
from dataclasses import dataclass
from typing import NamedTuple

# In mmHg for a change of 1 in ln(T): 2/a in Anisimov et al.'s equation 6, with a = 0.017 per mmHg.
PAPER_SLOPE = 2 / 0.017
_SLOPE_SD = 50.0
_LEAST_SLOPE = PAPER_SLOPE / 3  # so that no run of poor readings can hide a crisis
_DIASTOLIC_SHARE = 0.5  # of a change in systolic pressure
_DIASTOLIC_SHARE_SD = 0.25
_USUAL_ARRIVAL_MS = 220.0  # any more is taken as a fixed delay, which pressure does not stretch
_MEMORY = 0.95  # for each reading

# Standard deviations, in mmHg.
_READING_SD = 3.0
_FIRST_MISS_SD = 5.0  # of the prediction of a reading, until some have been seen
_MISS_INTERVAL_S = 120.0


class Pressure(NamedTuple):
    """An estimate of blood pressure, in mmHg."""

    systolic: float
    diastolic: float
    systolic_sd: float


@dataclass
class Calibration:
    time: float = -math.inf
    systolic: float = math.nan
    diastolic: float = math.nan
    #: The arrival time that went with the reading; NaN while there is none.
    arrival_ms: float = math.nan
    #: The part of the arrival time that is taken to be the equipment's.
    delay_ms: float = math.nan
    # Weighted sums of products of the changes from one reading to the next: x in −ln(T), s systolic, d diastolic.
    xx: float = 0.0
    xs: float = 0.0
    ss: float = 0.0
    sd: float = 0.0
    #: Mean square of how far readings lay from their prediction, and the number behind it.
    miss: float = _FIRST_MISS_SD**2
    misses: float = 1.0

    def renew(self, time: float, systolic: float, diastolic: float, arrival_ms: float, doubt_ms: float) -> None:
        """Take a reading. `doubt_ms` is the standard error of the change in arrival time since the last."""
        if math.isfinite(self.systolic):
            rise = systolic - self.systolic
            self.ss = _MEMORY * self.ss + rise * rise / _READING_SD**2
            self.sd = _MEMORY * self.sd + rise * (diastolic - self.diastolic) / _READING_SD**2
            if math.isfinite(arrival_ms + self.arrival_ms):
                self._learn(self._shortening(arrival_ms), rise, doubt_ms)
        self.time, self.systolic, self.diastolic = time, systolic, diastolic
        self.anchor(arrival_ms)

    def anchor(self, arrival_ms: float) -> None:
        self.arrival_ms = arrival_ms
        if math.isnan(self.delay_ms) and math.isfinite(arrival_ms):
            self.delay_ms = max(0.0, arrival_ms - _USUAL_ARRIVAL_MS)

    def lose_timing(self) -> None:
        self.arrival_ms = self.delay_ms = math.nan

    @property
    def slope(self) -> float:
        return max(_LEAST_SLOPE, (self.xs + PAPER_SLOPE / _SLOPE_SD**2) * self._slope_variance)

    def by_cuff(self, time: float) -> Pressure:
        """Repeat the last reading, with an uncertainty that grows with its age."""
        return Pressure(self.systolic, self.diastolic, math.hypot(_READING_SD, self._drift(time)))

    def by_paper(self, time: float, arrival_ms: float) -> Pressure:
        """Estimate by equations 10 and 11, with the constants that the reading fixes by equations 7 to 9."""
        ratio = self.arrival_ms / arrival_ms
        rise = PAPER_SLOPE * math.log(ratio)
        pulse = (self.systolic - self.diastolic) * ratio**2
        spread = math.hypot(self.by_cuff(time).systolic_sd, rise * _SLOPE_SD / PAPER_SLOPE)
        return Pressure(self.systolic + rise, self.systolic + rise - pulse, spread)

    def by_learning(self, time: float, arrival_ms: float, doubt_ms: float) -> Pressure:
        """Estimate by the learnt slope.

        A change well clear of `doubt_ms` counts in full. A lesser one counts only as far as readings bear it out.
        """
        shortening = self._shortening(arrival_ms)
        full = self.slope * shortening
        proven = max(0.0, self.xs * self._slope_variance) * shortening
        clearance = ((arrival_ms - self.arrival_ms) / doubt_ms) ** 4
        rise = proven + (full - proven) * clearance / (1 + clearance)
        share = (self.sd + _DIASTOLIC_SHARE / _DIASTOLIC_SHARE_SD**2) / (self.ss + 1 / _DIASTOLIC_SHARE_SD**2)
        spread = math.hypot(self.by_cuff(time).systolic_sd, shortening * math.sqrt(self._slope_variance), full - rise)
        return Pressure(self.systolic + rise, self.diastolic + min(max(share, 0), 1) * rise, spread)

    @property
    def _slope_variance(self) -> float:
        return 1 / (self.xx + 1 / _SLOPE_SD**2)

    def _shortening(self, arrival_ms: float) -> float:
        then, now = (max(each - self.delay_ms, 1.0) for each in (self.arrival_ms, arrival_ms))
        return math.log(then / now)

    def _drift(self, time: float) -> float:
        return math.sqrt(self.miss * math.sqrt((time - self.time) / _MISS_INTERVAL_S))

    def _learn(self, shortening: float, rise: float, doubt_ms: float) -> None:
        miss = rise - self.slope * shortening
        variance = 2 * _READING_SD**2 + (PAPER_SLOPE * doubt_ms / _USUAL_ARRIVAL_MS) ** 2
        self.xx = _MEMORY * self.xx + shortening * shortening / variance
        self.xs = _MEMORY * self.xs + shortening * rise / variance
        self.misses = min(self.misses + 1, 10)
        self.miss += (miss**2 - self.miss) / self.misses
