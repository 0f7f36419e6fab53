"""Read the truth about a simulated beat off its noiseless pressure curve."""

import math

import numpy as np
from numpy.typing import NDArray

from flowcore import EventSpec
from flowcore.authoring import Samples

_TIMES = ("peak_s", "reflection_s", "notch_s", "dicrotic_s")
TRUTH = EventSpec(
    dict.fromkeys((*_TIMES, "sbp_mmHg", "dbp_mmHg", "map_mmHg", "hr_bpm", "aix_pct"), float),
    simulated=True,
)


def true_landmarks(times: Samples, curve: Samples, systole: Samples) -> dict[str, float]:
    """Return one beat's row of TRUTH.

    `systole` holds a time after the upstroke, and one between the systolic peaks and the notch.
    """
    early, late = np.searchsorted(times, systole)
    slope = np.gradient(curve, times)
    steepest, peak = int(slope[:early].argmax()), int(curve[:late].argmax())
    low, high = curve[:steepest].min(), curve[peak]
    row = dict.fromkeys(TRUTH.fields, math.nan)
    foot = times[steepest] - (curve[steepest] - low) / slope[steepest]
    row.update(time_s=foot, peak_s=times[peak], sbp_mmHg=high, dbp_mmHg=low)

    troughs, crests = _dips(curve), _dips(-curve)
    lesser = [at for at in crests if early < at < late and at != peak]
    shoulders = [at for at in _dips(abs(slope)) if early < at < late and abs(at - peak) > 2]
    if reflections := lesser or shoulders:
        at = reflections[0]
        rise = (high - curve[at]) * (1 if at < peak else -1)
        row.update(reflection_s=times[at], aix_pct=100 * rise / (high - low))
    for field, places in (("notch_s", troughs), ("dicrotic_s", crests)):
        after_systole = places[places > late]
        if len(after_systole):
            row[field] = times[after_systole[0]]
    return row


def _dips(values: Samples) -> NDArray[np.intp]:
    return np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:])) + 1
