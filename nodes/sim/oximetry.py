"""The light that a pulse oximeter's photodiode gets through the simulated patient's finger."""

import numpy as np

from flowcore.authoring import Samples

from .generators import NoiseSeed, white_noise
from .patient import resting_patient
from .sensors import INFRARED_V, PHOTODIODE_NOISE_V, RED_V, ambient_volts

#: The saturation dips by DIP_PCT in the middle of each period.
RESTING_PCT, DIP_PCT, PERIOD_S = 97.0, 5.0, 120.0

_INFRARED_ABSORBANCE = 0.02


def saturation(times: Samples) -> Samples:
    """Return the true saturation in percent."""
    return np.asarray(RESTING_PCT - DIP_PCT * np.sin(np.pi * times / PERIOD_S) ** 8)


def light(first: int, count: int, rate: float, seed: int) -> Samples:
    """Return red, infrared and ambient light in V, of shape (count, 3).

    The sensor's curve is 110 − 25·R, and the pulse is that of `Patient(seed=seed)`.
    """
    if not count:
        return np.empty((0, 3))
    times = np.arange(first, first + count) / rate
    # Beer and Lambert: the blood that each pulse adds absorbs a share of what is left.
    absorbance = _INFRARED_ABSORBANCE * resting_patient(seed).ppg(times)
    ratio = (110 - saturation(times)) / 25
    lit = np.column_stack([RED_V * np.exp(-ratio * absorbance), INFRARED_V * np.exp(-absorbance), np.zeros(count)])
    noise = PHOTODIODE_NOISE_V * white_noise(seed + NoiseSeed.OXIMETER, first, count, 3)
    return np.asarray(lit + ambient_volts(times)[:, None] + noise)
