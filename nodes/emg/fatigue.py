"""The class whose place graphs/parts/fatigue_trend.yaml has taken."""

import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from flowcore import Events, EventSpec, Example, Input, Node, Output, param
from flowcore.authoring import Samples

_FIELD = "median_frequency_Hz"
_TREND = EventSpec({_FIELD: float, "slope_Hz_min": float, "change_pct": float, "status": str})
_FEWEST = 5
# A trend counts if its slope is this many standard errors, and the change this large.
_STANDARD_ERRORS, _LEAST_CHANGE_PCT = 3.0, 2.0


class FatigueTrend(Node):
    """This is `fatigue_trend` as release a6852f1 had it, for the runs that it paused."""

    inputs = {"in": Input("events", "The `epochs` of `emg_contractions`.", fields=(_FIELD,))}
    outputs = {"out": Output("events", f"`{_FIELD}`, `slope_Hz_min`, `change_pct`, `status`.")}
    window: float = param("How far back the line reaches.", default=180, unit="s", above=0, at_most=7200)
    state: Samples

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [Example({"window": "8 s"})]

    def setup(self, epochs: EventSpec) -> EventSpec:
        return _TREND

    def start(self) -> Samples:
        return np.empty((0, 2))

    def process(self, epochs: Events) -> Events:
        rows = []
        for time, frequency in zip(epochs["time_s"], epochs[_FIELD].astype(float), strict=True):
            if math.isfinite(frequency):
                self.state = np.vstack([self.state[self.state[:, 0] >= time - self.window], [time, frequency]])
                rows.append({"time_s": time, _FIELD: frequency, **_trend(*self.state.T)})
        return _TREND.events(rows)


def _trend(times: Samples, frequencies: Samples) -> dict[str, object]:
    if len(times) < _FEWEST or times[0] == times[-1]:
        return {"slope_Hz_min": math.nan, "change_pct": math.nan, "status": "too few"}
    times, mean = times - times.mean(), frequencies.mean()
    spread = np.square(times).sum()
    slope = (times * frequencies).sum() / spread
    error = math.sqrt(np.square(frequencies - mean - slope * times).sum() / (len(times) - 2) / spread)
    change = 100 * slope * (times[-1] - times[0]) / (mean + slope * times[0])
    is_clear = abs(slope) > _STANDARD_ERRORS * error and abs(change) > _LEAST_CHANGE_PCT
    status = ("falling" if slope < 0 else "rising") if is_clear else "steady"
    return {"slope_Hz_min": 60 * slope, "change_pct": change, "status": status}
