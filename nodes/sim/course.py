"""The script that a simulated patient follows: pressure, heart rate and activity over time."""

from collections.abc import Sequence

import numpy as np

from flowcore import SetupError
from flowcore.authoring import Samples, quote, suggest

_AT_REST = (120, 80, 72, 0)
_COLUMNS = "[time in s, systolic, diastolic, heart rate, activity]"
_LIMITS = {"systolic": (60, 260), "diastolic": (30, 180), "heart rate": (30, 220), "activity": (0, 3)}
# Under a more sudden change, one pulse could overtake the one before it.
_LEAST_STEP_S = 2.0

#: When the script of `crisis` passes 180 mmHg systolic. Drift and breathing move the moment by some seconds.
CRISIS_AT_S = 880.0
NAMED: dict[str, list[tuple[float, ...]]] = {
    "rest": [(0, *_AT_REST), (360, *_AT_REST)],
    "crisis": [
        (0, *_AT_REST),
        (390, *_AT_REST),
        (395, 123, 81, 77, 1),
        (420, 145, 88, 102, 1),
        (560, 145, 88, 102, 1),
        (565, 143, 87, 99, 0),
        (640, *_AT_REST),
        (800, *_AT_REST),
        (CRISIS_AT_S, 180, 111, 88, 0),
        (920, 205, 125, 95, 0),
        (1020, 205, 125, 95, 0),
        (1140, 135, 87, 78, 0),
        (1200, 125, 82, 74, 0),
    ],
}


class Course:
    """A Course is made from a name, or from rows of numbers.

    A row holds time (s), systolic and diastolic pressure (mmHg), heart rate (bpm) and activity (1 is a walk).

    Values change linearly from row to row, and hold before the first and after the last.
    """

    def __init__(self, script: str | Sequence[Sequence[float]]) -> None:
        if isinstance(script, str):
            if script not in NAMED:
                remedy = f"{suggest(script, NAMED, 'courses')}; or give rows of {_COLUMNS}"
                raise SetupError(f"there is no course {quote(script)}", remedy, "course")
            script = NAMED[script]
        self._times, self._systolic, self._diastolic, rates, self._activity = _checked(script).T.copy()
        self.end = float(self._times[-1])
        self.first_heart_rate = float(rates[0])
        self._hertz = rates / 60
        steps = np.diff(self._times)
        self._ramps = np.append(np.diff(self._hertz) / steps, 0)
        self._counts = np.append(0, np.cumsum(steps * (self._hertz[:-1] + self._hertz[1:]) / 2))

    def pressures(self, times: Samples) -> tuple[Samples, Samples]:
        return np.interp(times, self._times, self._systolic), np.interp(times, self._times, self._diastolic)

    def heart_rate(self, times: Samples) -> Samples:
        return np.asarray(60 * np.interp(times, self._times, self._hertz))

    def activity(self, times: Samples) -> Samples:
        return np.asarray(np.interp(times, self._times, self._activity))

    def count(self, times: Samples) -> Samples:
        """Return the heartbeats since the first row, which are the heart rate's integral."""
        row = np.maximum(np.searchsorted(self._times, times, "right") - 1, 0)
        past = times - self._times[row]
        return np.asarray(self._counts[row] + past * (self._hertz[row] + self._ramps[row] * np.maximum(past, 0) / 2))

    def time_of(self, counts: Samples) -> Samples:
        """Return the times at which `count` has these values."""
        row = np.maximum(np.searchsorted(self._counts, counts, "right") - 1, 0)
        more, hertz = counts - self._counts[row], self._hertz[row]
        reached = np.sqrt(hertz**2 + 2 * self._ramps[row] * np.maximum(more, 0))
        return np.asarray(self._times[row] + 2 * more / (hertz + reached))


def _checked(script: Sequence[Sequence[float]]) -> Samples:
    if not len(script) or any(len(row) != 1 + len(_LIMITS) for row in script):
        raise SetupError("a course needs rows of five numbers", f"give rows of {_COLUMNS}", "course")
    rows = np.array(script, np.float64)
    if not (np.isfinite(rows).all() and (np.diff(rows[:, 0]) >= _LEAST_STEP_S).all()):
        remedy = f"put each row at least {_LEAST_STEP_S:g} s after the one before"
        raise SetupError("the course's times are out of order or too close", remedy, "course")
    for time, *values in rows:
        for value, (name, (least, most)) in zip(values, _LIMITS.items(), strict=True):
            if not least <= value <= most:
                cause = f"the course's {name} of {value:g} at {time:g} s is out of range"
                raise SetupError(cause, f"give {least} to {most}", "course")
        if values[0] <= values[1]:
            cause = f"the course's systolic pressure at {time:g} s is not above its diastolic"
            raise SetupError(cause, f"give rows of {_COLUMNS}", "course")
    return rows
