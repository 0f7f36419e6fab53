"""The running sums behind a day's summary, and the figures that follow from them."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from flowcore.authoring import Samples

#: The beats' fields that are averaged, systolic and diastolic pressure first.
AVERAGED = ("sbp_mmHg", "dbp_mmHg", "map_mmHg", "hr_bpm", "ptt_ms", "pwv_m_s")

LEAST_FOR_VARIABILITY = 10
LEAST_FOR_AASI = 60
LEAST_FOR_PERIOD = 60
LEAST_SYSTOLIC_SD_MMHG = 3.0

_DIPPING_CLASSES = ((0.8, "extreme dipper"), (0.9, "dipper"), (1.0, "non-dipper"), (math.inf, "riser"))


@dataclass
class Means:
    """The means of a period's beats, for each of AVERAGED. `readings` counts its minutes that have a reading."""

    sums: Samples = field(default_factory=lambda: np.zeros(len(AVERAGED)))
    counts: Samples = field(default_factory=lambda: np.zeros(len(AVERAGED)))
    readings: int = 0

    def add(self, sums: Samples, counts: Samples, is_reading: NDArray[np.bool_]) -> None:
        """Add some minutes. Each argument has a column for each."""
        self.sums, self.counts = self.sums + sums.sum(axis=1), self.counts + counts.sum(axis=1)
        self.readings += int(is_reading.sum())

    def figures(self, least_readings: int = 0) -> dict[str, float]:
        enough = (self.counts > 0) & (self.readings >= least_readings)
        means = np.where(enough, self.sums / np.maximum(self.counts, 1), np.nan)
        return dict(zip(AVERAGED, means.tolist(), strict=True))


@dataclass
class Spread:
    """The spread of readings of systolic and diastolic pressure. Arrays hold the two in that order."""

    count: int = 0
    mean: Samples = field(default_factory=lambda: np.zeros(2))
    products: Samples = field(default_factory=lambda: np.zeros((2, 2)))  # of deviations from the mean
    last: Samples = field(default_factory=lambda: np.full(2, np.nan))
    steps: int = 0
    travelled: Samples = field(default_factory=lambda: np.zeros(2))

    def add(self, minutes: Samples) -> None:
        """Add successive minutes' readings, of shape (2, minutes) and NaN where there is none."""
        steps = np.abs(np.diff(minutes, prepend=self.last[:, None]))
        steps = steps[:, np.isfinite(steps[0])]
        self.steps, self.travelled = self.steps + steps.shape[1], self.travelled + steps.sum(axis=1)
        self.last = minutes[:, -1].copy()
        readings = minutes[:, np.isfinite(minutes[0])]
        if added := readings.shape[1]:
            mean = readings.mean(axis=1)
            deviations, shift, total = readings - mean[:, None], mean - self.mean, self.count + added
            within = (deviations[:, None] * deviations).sum(axis=2)
            self.products = self.products + within + np.outer(shift, shift) * self.count * added / total
            self.mean, self.count = self.mean + shift * added / total, total

    @property
    def deviation(self) -> Samples:
        if self.count < LEAST_FOR_VARIABILITY:
            return np.full(2, np.nan)
        return np.asarray(np.sqrt(self.products.diagonal() / (self.count - 1)))

    @property
    def real_variability(self) -> Samples:
        return self.travelled / self.steps if self.steps >= LEAST_FOR_VARIABILITY - 1 else np.full(2, np.nan)

    @property
    def aasi(self) -> float:
        if self.count < LEAST_FOR_AASI or self.deviation[0] < LEAST_SYSTOLIC_SD_MMHG:
            return math.nan
        return float(1 - self.products[0, 1] / self.products[0, 0])


def dipping_class(night_over_day: float) -> str:
    """Return the name of a ratio's class, which is empty if the ratio is missing."""
    return next((name for highest, name in _DIPPING_CLASSES if night_over_day <= highest), "")
