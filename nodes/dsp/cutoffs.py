"""Filters given by their frequencies. They start, and resume after a gap, settled on the first value."""

from collections.abc import Iterable
from pathlib import Path
from typing import Literal

import numpy as np

from flowcore import Example, KernelNode, SetupError, Spec, param
from flowcore._ext.dsp.recursive import Biquads
from flowcore.authoring import Samples

from .checks import below_nyquist
from .filters import settling_time

_ORDER = param("Order of the Butterworth design.", default=4, at_least=1, at_most=24)


def _butterworth(
    order: int, edges: float | list[float], kind: Literal["lowpass", "highpass", "bandpass"], rate: float
) -> Samples:
    from scipy.signal import butter

    return np.asarray(butter(order, edges, kind, fs=rate, output="sos"))


def _delay_at(sos: Samples, frequency: float, rate: float) -> float:
    """Return the group delay in seconds."""
    powers = np.arange(3)
    phasors = np.exp(-2j * np.pi * frequency / rate * powers)
    above, below = ((terms @ (powers * phasors) / (terms @ phasors)).real.sum() for terms in (sos[:, :3], sos[:, 3:]))
    return float(above - below) / rate


class _Designed(KernelNode):
    _lag: float | None = None
    _lag_error = 0.0

    def design(self, rate: float) -> Samples:
        raise NotImplementedError

    def passband_frequency(self) -> float | None:
        """Return where, in Hz, to measure the delay that detectors take off, or None if it is negligible."""
        return None

    def setup(self, signal: Spec) -> Spec:
        self._sos, self._channels = self.design(signal.rate), signal.channels
        self.settling = settling_time(self._sos, signal.rate)
        if self.settling == np.inf:
            cause = f"unstable filter: its frequencies lie too near to 0 or to half of {signal.rate:g} Hz"
            raise SetupError(cause, "move them, or resample the signal first")
        # A stream's description is fixed for the run, so the lag stays that of the first design.
        frequency = self.passband_frequency()
        delay = 0.0 if frequency is None else _delay_at(self._sos, frequency, signal.rate)
        self._lag = delay if self._lag is None else self._lag
        self._lag_error = max(self._lag_error, abs(delay - self._lag))
        return signal.replace(lag=signal.lag + self._lag)

    def notes(self) -> Iterable[str]:
        if self._lag_error:
            yield f"its delay changed, so later event times are off by up to {self._lag_error:.3g} s"

    def start(self) -> Biquads:
        return Biquads(self._sos, self._channels, prime=True)

    def retune(self) -> None:
        # The old sections' memory means nothing to the new ones, and would kick the output far off.
        self.state = self.start()


class Lowpass(_Designed):
    """Pass frequencies below a cutoff (Butterworth). Detectors take off its delay at 0 Hz."""

    cutoff: float = param("The −3 dB frequency.", unit="Hz", above=0, live=True)
    order: int = _ORDER

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [Example({"cutoff": "20 Hz"})]

    def design(self, rate: float) -> Samples:
        below_nyquist(self.cutoff, rate, "cutoff")
        return _butterworth(self.order, self.cutoff, "lowpass", rate)

    def passband_frequency(self) -> float:
        return 0.0


class Highpass(_Designed):
    """Pass frequencies above a cutoff (Butterworth)."""

    cutoff: float = param("The −3 dB frequency.", unit="Hz", above=0, live=True)
    order: int = _ORDER

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [Example({"cutoff": "1 Hz", "order": 2})]

    def design(self, rate: float) -> Samples:
        below_nyquist(self.cutoff, rate, "cutoff")
        return _butterworth(self.order, self.cutoff, "highpass", rate)


class Bandpass(_Designed):
    """Pass frequencies between two cutoffs (Butterworth). Detectors take off its delay midway between them."""

    low: float = param("The lower −3 dB frequency.", unit="Hz", above=0, live=True)
    high: float = param("The upper −3 dB frequency.", unit="Hz", above=0, live=True)
    order: int = _ORDER

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [Example({"low": "2 Hz", "high": "40 Hz", "order": 2})]

    def design(self, rate: float) -> Samples:
        below_nyquist(self.high, rate, "high")
        if self.low >= self.high:
            raise SetupError(f"low, {self.low:g} Hz, is not below high, {self.high:g} Hz", "swap them", "low")
        return _butterworth(self.order, [self.low, self.high], "bandpass", rate)

    def passband_frequency(self) -> float:
        return (self.low + self.high) / 2


class Notch(_Designed):
    """Remove one frequency, such as that of the mains."""

    frequency: float = param("The frequency to remove.", unit="Hz", above=0, live=True)
    q: float = param("The frequency over the −3 dB width.", default=30, at_least=1, live=True)

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [Example({"frequency": "50 Hz"})]

    def design(self, rate: float) -> Samples:
        from scipy.signal import iirnotch

        below_nyquist(self.frequency, rate, "frequency")
        return np.hstack(iirnotch(self.frequency, self.q, fs=rate))[None]
