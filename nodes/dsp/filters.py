"""Filters given by their coefficients."""

import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from flowcore import Example, Input, KernelNode, Node, SetupError, Spec, param
from flowcore._ext.dsp import fir, recursive
from flowcore.authoring import SAMPLE_SLACK, Count, Samples, multiply

from .checks import MAX_HELD_VALUES, check_side_input, unrounded_samples

# A transient is over once it has shrunk by e to this power: to 1e-4.
_TIME_CONSTANTS = 9.2
# The work at each end of a gap grows with the square of a designed filter's length.
_MAX_TAPS = 100_001


def pole_radius(sos: ArrayLike) -> float:
    return max(float(np.abs(np.roots(section[3:])).max(initial=0)) for section in np.asarray(sos))


def settling_time(sos: ArrayLike, rate: float) -> float:
    radius = pole_radius(sos)
    if radius >= 1 - 1e-12:
        return math.inf
    return (2 * len(np.asarray(sos)) + (_TIME_CONSTANTS / -math.log(radius) if radius else 0)) / rate


def limit_taps(samples: float, signal: Spec, name: str) -> int:
    """Return the nearest odd number of taps, the greater of two as near, unless there are too many."""
    most = min(_MAX_TAPS, MAX_HELD_VALUES // signal.channels)
    if samples > most:
        cause = f"the filter would be {samples / signal.rate:g} s long, which is more than {most:,} samples"
        raise SetupError(cause, "make it shorter, or resample the signal to a lower rate first", name)
    return int(samples + SAMPLE_SLACK) | 1


def odd_length(length: float | Count, signal: Spec, name: str) -> int:
    """Return the samples in a window that has a middle one. A time is rounded, but a count must be odd."""
    count = limit_taps(unrounded_samples(length, signal.rate), signal, name)
    if count < 3:
        cause = f"{name} is less than 3 samples at {signal.rate:g} Hz"
        raise SetupError(cause, f"give at least {3 / signal.rate:g} s", name)
    if isinstance(length, Count) and length.items != count:
        raise SetupError(f"a {name} of {length} has no middle sample", f"give an odd count, such as {count}", name)
    return count


class Fir(KernelNode):
    """Convolve with taps, from a history of zeros, as `scipy.signal.lfilter(taps, 1, x)` does.

    Symmetric taps delay by half their length, which detectors take off their events' times. From 768 taps on,
    long blocks go by FFT.
    """

    taps: list[float] = param("The impulse response.")
    decimate: int = param("Keep every n-th output, from the first.", default=1, at_least=1, at_most=1_000_000)

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        taps = [np.hanning(31), np.hanning(1023)]
        return [*(Example({"taps": each}) for each in taps), Example({"taps": taps[0], "decimate": 3})]

    def __init__(self, **parameters: object) -> None:
        super().__init__(**parameters)
        if not self.taps:
            raise SetupError("there are no taps", "give at least one number", "taps")

    def setup(self, signal: Spec) -> Spec:
        taps = np.array(self.taps)
        self._channels = signal.channels
        self.settling = len(taps) / signal.rate
        self.exact = self.decimate > 1 or len(taps) < fir.FFT_FROM_TAPS
        near = 1e-12 * np.abs(taps).max()
        is_linear_phase = any(np.abs(taps - sign * taps[::-1]).max() <= near for sign in (1, -1))
        lag = (len(taps) - 1) / 2 / signal.rate if is_linear_phase else 0
        return signal.replace(rate=signal.rate / self.decimate, lag=signal.lag + lag)

    def start(self) -> fir.Fir | fir.Polyphase:
        if self.decimate > 1:
            return fir.Polyphase(self.taps, self._channels, 1, self.decimate)
        return fir.Fir(self.taps, self._channels)


class Iir(KernelNode):
    """Filter through second-order sections, from rest, as `scipy.signal.sosfilt` does.

    After a gap it resumes as if the signal had always had its next value.
    """

    sos: list[list[float]] = param("One row for each section: b0, b1, b2, a0, a1, a2.")

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [Example({"sos": [[0.1, 0.2, 0.1, 1, -1.2, 0.6], [1, 0, 0, 2, -1, 0]]})]

    def __init__(self, **parameters: object) -> None:
        super().__init__(**parameters)
        if not self.sos or any(len(section) != 6 or section[3] == 0 for section in self.sos):
            remedy = "write [[b0, b1, b2, a0, a1, a2], …], as scipy's output='sos' gives"
            raise SetupError("each section needs six numbers, with a0 not zero", remedy, "sos")
        for number, (*_, a0, a1, a2) in enumerate(self.sos, 1):
            if not (abs(a2 / a0) < 1 and abs(a1 / a0) < 1 + a2 / a0):
                radius = pole_radius([self.sos[number - 1]])
                raise SetupError(
                    f"unstable filter: section {number} has a pole at radius {radius:.6g}, not inside the unit circle",
                    "check the signs and digits of a1 and a2; to accumulate, use 'integrator'",
                    "sos",
                )

    def setup(self, signal: Spec) -> Spec:
        self._channels = signal.channels
        self.settling = settling_time(self.sos, signal.rate)
        return signal

    def start(self) -> recursive.Biquads:
        return recursive.Biquads(self.sos, self._channels)


def _fill_memory(node: Node, state: dict[str, Samples]) -> dict[str, Samples]:
    """Convert the earliest states of version 1, which hold only the last outputs."""
    if "totals" not in state:
        return state
    return {"memory": np.tile(state["totals"], (3, 1)), "retain": np.array([math.nan]), "was_high": state["was_high"]}


class Integrator(KernelNode, migrations=[_fill_memory]):
    """Integrate over time: y[n] = exp(−1/(rate·leak))·y[n−1] + x[n]/rate. The total is kept over a gap."""

    inputs = {
        "in": Input(),
        "reset": Input(doc="The total restarts from zero where this rises above 0.5.", optional=True),
    }
    leak: float | None = param("Time constant; none for no leak.", default=None, unit="s", above=0, live=True)

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [Example(), Example({"leak": "0.2 s"})]

    def setup(self, signal: Spec, reset: Spec | None) -> Spec:
        if reset:
            check_side_input(signal, reset, "reset")
        retain = math.exp(-1 / (signal.rate * self.leak)) if self.leak else 1.0
        self._arguments = retain, 1 / signal.rate, signal.channels, reset.channels if reset else 0
        self.settling = _TIME_CONSTANTS * self.leak if self.leak else math.inf
        return signal.replace(unit=[multiply(unit, "s") for unit in signal.units])

    def start(self) -> recursive.Integrator:
        return recursive.Integrator(*self._arguments)
