"""The simulated temperature of the skin, and the humidity beside it."""

import numpy as np

from flowcore.authoring import Samples

from .generators import NoiseSeed, white_noise

_MEANS, _SWINGS, _PERIODS_S = np.array([33.5, 45.0]), np.array([0.5, 8.0]), np.array([600.0, 420.0])
_NOISE = np.array([0.02, 0.2])


def true_climate(times: Samples) -> Samples:
    """Return a row of degC and % relative humidity for each time."""
    return np.asarray(_MEANS + _SWINGS * np.sin(2 * np.pi * times[:, None] / _PERIODS_S))


def climate(first: int, count: int, rate: float, seed: int) -> Samples:
    """Return the true climate as two noisy sensors read it, for `count` samples from index `first` on."""
    noise = _NOISE * white_noise(seed + NoiseSeed.CLIMATE, first, count, 2)
    return np.asarray(true_climate(np.arange(first, first + count) / rate) + noise)
