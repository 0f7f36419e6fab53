"""Filters that look as far ahead as back, so that they shift nothing in time."""

import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.polynomial import legendre

from flowcore import Example, KernelNode, SetupError, Spec, param
from flowcore._ext.dsp.fir import FFT_FROM_TAPS
from flowcore._ext.shaping.stretches import Convolution, LocalFit, Magnitude, Stretches
from flowcore.authoring import Count, Samples, multiply

from ..dsp.filters import limit_taps, odd_length

# A Kaiser window of this shape, over this many periods of the lowest frequency, keeps the ripple under 0.1 %.
_HILBERT_BETA = 7.2
_HILBERT_PERIODS = 2.4


class _Centred(KernelNode):
    state: Stretches

    def use_length(self, length: int, signal: Spec) -> None:
        self._length, self._signal = length, signal
        self.exact = length < FFT_FROM_TAPS
        self.latency = self.settling = length // 2 / signal.rate

    def finish(self) -> Samples:
        return self.state.flush()


def _per_second(signal: Spec, times: int) -> Spec:
    return signal.replace(unit=[multiply(unit, *["1/s"] * times) for unit in signal.units]) if times else signal


class Derivative(_Centred):
    """Give the slope, or rate of change, per second: dP/dt of a pressure, or the velocity of a position.

    It is the central difference, as `numpy.gradient` gives it, so it is not shifted in time and comes one sample
    late. At the ends, and beside a gap, the difference is one-sided; a lone sample has none. Differences magnify
    noise: `savgol` gives smoothed and higher derivatives.
    """

    def setup(self, signal: Spec) -> Spec:
        self.use_length(3, signal)
        return _per_second(signal, 1)

    def start(self) -> Convolution:
        return Convolution(np.array([0.5, 0, -0.5]) * self._signal.rate, self._signal.channels, shortest=2)


class Savgol(_Centred):
    """Smooth or differentiate by a polynomial fitted round each sample (Savitzky–Golay), which keeps peaks' heights.

    Each stretch between gaps equals `scipy.signal.savgol_filter`: near its ends, the fit of its first or last whole
    window serves. A stretch that is shorter than the window comes out missing. The output is not shifted in time,
    and comes one window late.
    """

    window: float | Count = param("A time, rounded to an odd number of samples, or an odd count.", unit="s", above=0)
    order: int = param("Degree of the polynomial.", default=2, at_least=0, at_most=10)
    derivative: int = param("0 smooths, 1 gives the slope per second, 2 its slope, and so on.", default=0, at_least=0)

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [Example({"window": "11 samples", "order": 3, "derivative": 1})]

    def setup(self, signal: Spec) -> Spec:
        length = odd_length(self.window, signal, "window")
        if self.order >= length:
            cause = f"a window of {length} samples is too short to fit a polynomial of order {self.order}"
            raise SetupError(cause, "lengthen the window, or lower the order", "window")
        if self.derivative > self.order:
            cause = f"derivative {self.derivative} of a polynomial of order {self.order} is always zero"
            raise SetupError(cause, "raise the order, or lower the derivative", "derivative")
        self.use_length(length, signal)
        # A stretch's first sample waits for its first whole window.
        self.latency = (length - 1) / signal.rate
        return _per_second(signal, self.derivative)

    def start(self) -> LocalFit:
        # Legendre polynomials keep a long window's fit well conditioned, which plain powers do not.
        places = np.linspace(-1, 1, self._length)
        solve = np.linalg.pinv(legendre.legvander(places, self.order))
        per_second = self._signal.rate / (self._length // 2)
        derivatives = legendre.legder(np.eye(self.order + 1), self.derivative, per_second)
        return LocalFit(solve, legendre.legval(places, derivatives).T, self._signal.channels)


class Envelope(_Centred):
    """Give an oscillation's instantaneous amplitude: the Hilbert envelope, or magnitude of the analytic signal.

    It is within 0.1 % of the amplitude of `abs(scipy.signal.hilbert(x))` for content from `lowest` up to as far
    below half the rate. An offset counts towards it, as in scipy, so put a `highpass` or `bandpass` first. The
    output is not shifted in time, and comes 1.2 / `lowest` seconds late. Within that time of an end or a gap it is
    rougher, since the signal is reflected there.
    """

    lowest: float = param("The lowest frequency in the signal.", unit="Hz", above=0)

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [Example({"lowest": "20 Hz"})]

    def setup(self, signal: Spec) -> Spec:
        if self.lowest >= signal.rate / 4:
            cause = f"lowest {self.lowest:g} Hz leaves no band to measure at a rate of {signal.rate:g} Hz"
            raise SetupError(cause, f"give less than {signal.rate / 4:g} Hz", "lowest")
        self.use_length(limit_taps(_HILBERT_PERIODS * signal.rate / self.lowest + 2, signal, "lowest"), signal)
        return signal

    def start(self) -> Magnitude:
        offsets = np.arange(self._length) - self._length // 2
        ideal = np.divide(2 / math.pi, offsets, out=np.zeros(self._length), where=offsets % 2 == 1)
        return Magnitude(ideal * np.kaiser(self._length, _HILBERT_BETA), self._signal.channels, shortest=2)
