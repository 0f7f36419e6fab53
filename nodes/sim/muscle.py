"""A simulated surface EMG: sets of contractions whose median frequency falls as the muscle tires."""

from functools import lru_cache

import numpy as np

from flowcore import Signal
from flowcore.authoring import Samples

from .generators import NoiseSeed, white_noise

#: Contraction `n` begins at ONSET_S + n * PERIOD_S, and lasts DURATION_S.
PERIOD_S, ONSET_S, DURATION_S = 3.0, 1.0, 1.5
RMS_MV = 0.4
#: After a set of this many, the muscle is fresh again.
SET_SIZE = 40
FRESH_HZ, FALL_HZ_PER_MIN = 90.0, 15.0

_NOISE_MV, _HUM_MV, _HUM_HZ, _OFFSET_MV = 0.005, 0.01, 50.0, 2.0
_RISE_S = 0.04
_LOG_WIDTH = 0.4


def median_frequency(contraction: int) -> float:
    """Return the true median frequency of a contraction, counted from 0, in Hz."""
    return FRESH_HZ - FALL_HZ_PER_MIN * (contraction % SET_SIZE) * PERIOD_S / 60


def emg(first: int, count: int, rate: float, seed: int) -> Samples:
    """Return one channel in mV, with the electrodes' offset, noise and some hum."""
    index = np.arange(first, first + count)
    values = _OFFSET_MV + _HUM_MV * np.sin(2 * np.pi * _HUM_HZ * index / rate)
    values += _NOISE_MV * white_noise(seed + NoiseSeed.MUSCLE, first, count)[:, 0]
    for number in range(int(first / rate / PERIOD_S), int((first + count) / rate / PERIOD_S) + 1):
        burst, begin = _burst(number, rate, seed), round((ONSET_S + number * PERIOD_S) * rate)
        low, high = max(begin, first), min(begin + len(burst), first + count)
        if low < high:
            values[low - first : high - first] += burst[low - begin : high - begin]
    return values[:, None]


def example_emg() -> Signal:
    """Return five contractions without the offset, for nodes' examples."""
    return Signal(emg(0, 7500, 500, 0) - _OFFSET_MV, 500, "mV")


@lru_cache(maxsize=4)
def _burst(number: int, rate: float, seed: int) -> Samples:
    """Make one contraction from random phases under a log-normal power spectrum, whose median is known exactly."""
    length = max(round(DURATION_S * rate), 4)
    frequencies = np.fft.rfftfreq(length, 1 / rate)[1:]
    power = np.exp(-0.5 * (np.log(frequencies / median_frequency(number)) / _LOG_WIDTH) ** 2) / frequencies
    phases = np.random.default_rng([seed + NoiseSeed.MUSCLE, number, 1]).uniform(0, 2 * np.pi, len(power))
    wave = np.fft.irfft(np.r_[0, np.sqrt(power) * np.exp(1j * phases)], length)
    from_edge = np.minimum(np.arange(length), np.arange(length)[::-1]) / rate
    return np.asarray(RMS_MV * wave / wave.std() * np.minimum(from_edge / _RISE_S, 1))
