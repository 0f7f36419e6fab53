"""The band of a surface EMG."""

import numpy as np

from flowcore import Input, KernelNode, SetupError, Spec
from flowcore._ext.dsp.recursive import Biquads

from ..dsp.filters import settling_time

_LOW_HZ, _HIGH_HZ = 20.0, 450.0
_LOWEST_RATE_HZ, _HIGHEST_RATE_HZ = 450, 100_000


def check_emg_rate(signal: Spec) -> None:
    if signal.rate < _LOWEST_RATE_HZ:
        raise SetupError(
            f"a rate of {signal.rate:g} Hz is too low for an EMG: much of its power lies above {signal.rate / 2:g} Hz",
            f"record at {_LOWEST_RATE_HZ} Hz or more, at best 1 kHz; resampling cannot bring back what is lost",
            "in",
        )
    if signal.rate > _HIGHEST_RATE_HZ:
        raise SetupError(f"a rate of {signal.rate:g} Hz is too high for an EMG", "resample it to 2 kHz first", "in")


def _butterworth(cutoff: float, rate: float, *, high_pass: bool) -> list[list[float]]:
    """Return a fourth-order filter, by the bilinear transform. Importing scipy's design would outlast a short run."""
    k = float(np.tan(np.pi * cutoff / rate))
    zeros = [1.0, -2.0, 1.0] if high_pass else [k * k, 2 * k * k, k * k]
    dampings = 2 * np.cos(np.pi * np.array([1, 3]) / 8)
    return [[*zeros, 1 + damping * k + k * k, 2 * (k * k - 1), 1 - damping * k + k * k] for damping in dampings]


def band_sections(low: float, rate: float) -> list[list[float]]:
    upper = _butterworth(_HIGH_HZ, rate, high_pass=False) if rate > 1000 else []
    return _butterworth(low, rate, high_pass=True) + upper


class EmgBand(KernelNode):
    """Keep the band of a surface EMG, 20 to 450 Hz, which takes off the electrodes' offset and most movement.

    Both edges are Butterworth filters of order 4. Up to a rate of 1 kHz the upper one is left out.
    """

    inputs = {"in": Input(doc="A raw EMG in any unit, at 450 Hz to 100 kHz.")}

    def setup(self, signal: Spec) -> Spec:
        check_emg_rate(signal)
        self._sos, self._channels = band_sections(_LOW_HZ, signal.rate), signal.channels
        self.settling = settling_time(self._sos, signal.rate)
        return signal

    def start(self) -> Biquads:
        return Biquads(self._sos, self._channels, prime=True)
