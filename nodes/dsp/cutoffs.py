"""Filters given by their frequencies. A causal one starts, and resumes after a gap, settled on the first value."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np

from flowcore import Example, KernelNode, SetupError, Spec, param
from flowcore._ext.dsp.fir import FFT_FROM_TAPS
from flowcore._ext.dsp.recursive import Biquads
from flowcore._ext.shaping.stretches import Convolution, ForwardBackward, Stretches
from flowcore.authoring import Count, Samples
from flowcore.kernel import Kernel

from .checks import MAX_HELD_VALUES, below_nyquist
from .filters import limit_taps, odd_length, settling_time

_USUAL_ORDER = 4
# The width of a Hamming design's transition in Hz, times its length in seconds.
_HAMMING_WIDTH = 3.3
# A zero-phase filter looks as far as leaves out this much of the impulse response's absolute sum.
_NEGLECTED = 5e-7


def _delay_at(sos: Samples, frequency: float, rate: float) -> float:
    """Return the group delay in seconds."""
    powers = np.arange(3)
    phasors = np.exp(-2j * np.pi * frequency / rate * powers)
    above, below = ((terms @ (powers * phasors) / (terms @ phasors)).real.sum() for terms in (sos[:, :3], sos[:, 3:]))
    return float(above - below) / rate


def _stable_settling(sos: Samples, rate: float) -> float:
    settling = settling_time(sos, rate)
    if settling == np.inf:
        cause = f"unstable filter: its frequencies lie too near to 0 or to half of {rate:g} Hz"
        raise SetupError(cause, "move them, or resample the signal first")
    return settling


def _reach(sos: Samples, signal: Spec) -> int:
    """Return the number of samples after which the impulse response is negligible."""
    ample = round(3 * _stable_settling(sos, signal.rate) * signal.rate)
    if ample * signal.channels > MAX_HELD_VALUES:
        cause = f"this filter rings for so long that zero phase would hold more than {MAX_HELD_VALUES:,} values"
        raise SetupError(cause, "lower the order, or resample the signal first", "zero_phase")
    response = Biquads(sos, 1)(np.eye(ample, 1))
    remainders = np.cumsum(np.abs(response[::-1]))
    return int(np.count_nonzero(remainders > _NEGLECTED))


class _Designed(KernelNode):
    _lag: float | None = None
    _lag_error = 0.0

    def design(self, rate: float) -> Samples:
        raise NotImplementedError

    def passband_frequency(self) -> float | None:
        """Return where, in Hz, to measure the delay that detectors take off, or None if it is negligible."""
        return None

    def setup(self, signal: Spec) -> Spec:
        sos = self.design(signal.rate)
        self.settling = _stable_settling(sos, signal.rate)
        self._new_kernel: Callable[[], Kernel] = partial(Biquads, sos, signal.channels, prime=True)
        # A stream's description is fixed for the run, so the lag stays that of the first design.
        frequency = self.passband_frequency()
        delay = 0.0 if frequency is None else _delay_at(sos, frequency, signal.rate)
        self._lag = delay if self._lag is None else self._lag
        self._lag_error = max(self._lag_error, abs(delay - self._lag))
        return signal.replace(lag=signal.lag + self._lag)

    def notes(self) -> Iterable[str]:
        if self._lag_error:
            yield f"its delay changed, so later event times are off by up to {self._lag_error:.3g} s"

    def start(self) -> Kernel:
        return self._new_kernel()

    def retune(self) -> None:
        if isinstance(self.state, Stretches):
            super().retune()
        else:
            # The old sections' memory means nothing to the new ones, and would kick the output far off.
            self.state = self.start()


class _Edges(_Designed):
    def edges(self, rate: float) -> list[float]:
        """Return the cutoffs in Hz, checked and in rising order."""
        raise NotImplementedError


class _OneEdge(_Edges):
    cutoff: float = param("The −3 dB frequency; −6 dB with `fir` or `zero_phase`.", unit="Hz", above=0, live=True)

    def edges(self, rate: float) -> list[float]:
        below_nyquist(self.cutoff, rate, "cutoff")
        return [self.cutoff]


class _TwoEdges(_Edges):
    low: float = param("The lower −3 dB frequency; −6 dB with `fir` or `zero_phase`.", unit="Hz", above=0, live=True)
    high: float = param("The upper one.", unit="Hz", above=0, live=True)

    def edges(self, rate: float) -> list[float]:
        below_nyquist(self.high, rate, "high")
        if self.low >= self.high:
            raise SetupError(f"low, {self.low:g} Hz, is not below high, {self.high:g} Hz", "swap them", "low")
        return [self.low, self.high]


class _AnyMethod(_Edges):
    """The choice of design and phase. As the first base, it has its parameters listed after the frequencies."""

    order: int = param("Order of the Butterworth design.", default=_USUAL_ORDER, at_least=1, at_most=24)
    method: Literal["butterworth", "fir"] = param(
        "`fir` is the linear-phase windowed sinc of `scipy.signal.firwin`. It delays every frequency by half its "
        "length, which detectors take off, and lets up to about 0.2 % through where it stops, of an offset too.",
        default="butterworth",
    )
    length: float | Count | None = param(
        "Length of the `fir` design, as a time or an odd count of taps (`101 samples`). Each transition is 3.3 / "
        "length wide; by default, half as wide as the narrowest band that it passes or stops.",
        default=None,
        unit="s",
        above=0,
    )
    zero_phase: bool = param(
        "Shift nothing in time, at the price of a latency, which `flowcore check` shows. Butterworth then runs "
        "forwards and backwards (filtfilt): each stretch between gaps equals `scipy.signal.sosfiltfilt` within 1e-6 "
        "of the input's range. A `fir` is centred, with each stretch reflected about its end points. During a run, "
        "a change of frequency that would lengthen the latency is refused.",
        default=False,
    )
    _kind: ClassVar[Literal["lowpass", "highpass", "bandpass", "bandstop"]]
    _first_span: tuple[Spec, int] | None = None

    def __init__(self, **parameters: object) -> None:
        super().__init__(**parameters)
        if self.method == "fir" and self.order != _USUAL_ORDER:
            raise SetupError("the 'fir' design has no order", "give its 'length' instead", "order")
        if self.method != "fir" and self.length is not None:
            raise SetupError("only the 'fir' design has a length", "add 'method: fir', or leave it out", "length")

    def design(self, rate: float) -> Samples:
        from scipy.signal import butter

        return np.asarray(butter(self.order, np.squeeze(self.edges(rate)), self._kind, fs=rate, output="sos"))

    def setup(self, signal: Spec) -> Spec:
        if self.method == "fir":
            return self._set_up_fir(signal)
        return self._set_up_both_ways(signal) if self.zero_phase else super().setup(signal)

    def _set_up_fir(self, signal: Spec) -> Spec:
        from scipy.signal import firwin

        edges = self.edges(signal.rate)
        if self.length is None:
            transition = float(np.diff([0, *edges, signal.rate / 2]).min()) / 2
            needed = limit_taps(_HAMMING_WIDTH / transition * signal.rate, signal, "method")
        else:
            needed = odd_length(self.length, signal, "length")
        count = self._fixed_span(needed, signal)
        taps = firwin(count, edges, pass_zero=self._kind, fs=signal.rate)
        self._new_kernel = partial(Convolution, taps, signal.channels, centred=self.zero_phase)
        self.exact, self.settling = count < FFT_FROM_TAPS, count / signal.rate
        delay = count // 2 / signal.rate
        self.latency = delay if self.zero_phase else 0.0
        return signal if self.zero_phase else signal.replace(lag=signal.lag + delay)

    def _set_up_both_ways(self, signal: Spec) -> Spec:
        sos = self.design(signal.rate)
        # As sosfiltfilt pads: by three times the length of the filter's polynomials.
        padding = 3 * (self.order * len(self.edges(signal.rate)) + 1)
        reach = self._fixed_span(max(_reach(sos, signal), padding), signal)
        # Each hop is filtered with a reach on either side, so a shorter one trades work for latency.
        hop = reach // 2
        self._new_kernel = partial(ForwardBackward, sos, signal.channels, reach, hop, padding)
        self.settling, self.latency = reach / signal.rate, (reach + hop) / signal.rate
        return signal

    def _fixed_span(self, needed: int, signal: Spec) -> int:
        """Return the samples that the first design spans, since lag and latency are fixed for the run."""
        if self._first_span is None or self._first_span[0] != signal:
            self._first_span = signal, needed
        span = self._first_span[1]
        if needed > span:
            cause = f"that needs a filter of {needed / signal.rate:.3g} s, and this one has {span / signal.rate:.3g} s"
            raise SetupError(cause, "start the run with these frequencies, or use 'method: fir' with a 'length'")
        return span

    def finish(self) -> Samples | None:
        return self.state.flush() if isinstance(self.state, Stretches) else None

    def notes(self) -> Iterable[str]:
        yield from super().notes()
        if self.zero_phase:
            yield f"zero phase has a latency of {self.latency:.3g} s: the output comes that late, but is not shifted"


class Lowpass(_AnyMethod, _OneEdge):
    """Pass frequencies below a cutoff (Butterworth or FIR). Detectors take off its delay at 0 Hz.

    Unless it has zero phase, it starts, and resumes after a gap, as if the signal had always had its next value.
    """

    _kind = "lowpass"

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [Example({"cutoff": "20 Hz"}), Example({"cutoff": "20 Hz", "method": "fir", "zero_phase": True})]

    def passband_frequency(self) -> float:
        return 0.0


class Highpass(_AnyMethod, _OneEdge):
    """Pass frequencies above a cutoff (Butterworth or FIR), which removes an offset, drift or baseline wander.

    Unless it has zero phase, it starts, and resumes after a gap, as if the signal had always had its next value.
    """

    _kind = "highpass"

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [Example({"cutoff": "1 Hz", "order": 2, "zero_phase": each}) for each in (False, True)]


class Bandpass(_AnyMethod, _TwoEdges):
    """Pass frequencies between two cutoffs (Butterworth or FIR). Detectors take off its delay midway between them.

    Unless it has zero phase, it starts, and resumes after a gap, as if the signal had always had its next value.
    """

    _kind = "bandpass"

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        band = {"low": "2 Hz", "high": "40 Hz"}
        return [Example({**band, "order": 2}), Example({**band, "method": "fir", "length": "0.5 s"})]

    def passband_frequency(self) -> float:
        return (self.low + self.high) / 2


class Bandstop(_AnyMethod, _TwoEdges):
    """Remove frequencies between two cutoffs (band-reject; Butterworth or FIR). For a single one, see `notch`.

    Unless it has zero phase, it starts, and resumes after a gap, as if the signal had always had its next value.
    The Butterworth design's delay differs below and above the band, so detectors take none off.
    """

    _kind = "bandstop"

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [Example({"low": "45 Hz", "high": "55 Hz"})]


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
