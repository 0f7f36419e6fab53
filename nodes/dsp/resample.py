"""Changing a signal's rate."""

from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path

import numpy as np

from flowcore import Example, KernelNode, SetupError, Spec, param
from flowcore._ext.dsp.fir import Polyphase
from flowcore.authoring import Samples

MAX_FACTOR = 20_000
_ZERO_CROSSINGS = 10


class Resample(KernelNode):
    """Change the rate by a ratio of whole numbers, without aliasing and without a shift in time.

    The filter is that of `scipy.signal.resample_poly` with `padtype="edge"`. It looks ahead by 10 samples of
    the lower rate, and a gap widens by as much on each side.
    """

    rate: float = param("The new rate.", unit="Hz", above=0)

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [Example({"rate": "125 Hz"}), Example({"rate": "1200 Hz"})]

    def setup(self, signal: Spec) -> Spec:
        ratio = Fraction(self.rate / signal.rate).limit_denominator(MAX_FACTOR)
        if ratio.numerator > MAX_FACTOR or abs(ratio * signal.rate - self.rate) > 1e-12 * self.rate:
            raise SetupError(
                f"{signal.rate:.12g} Hz to {self.rate:.12g} Hz is no ratio of whole numbers up to {MAX_FACTOR:,}",
                "choose a rate in a simpler ratio, or resample in two steps",
                "rate",
            )
        self._up, self._down, self._channels = ratio.numerator, ratio.denominator, signal.channels
        self._half = 0 if ratio == 1 else _ZERO_CROSSINGS * max(self._up, self._down)
        self.latency = (self._half / self._up + 1) / signal.rate
        self.settling = self.latency + 1 / signal.rate
        return signal.replace(rate=self.rate)

    def start(self) -> Polyphase:
        offsets = np.arange(-self._half, self._half + 1)
        taps = np.sinc(offsets / max(self._up, self._down)) * np.kaiser(len(offsets), 5.0)
        taps *= self._up / taps.sum()
        return Polyphase(taps, self._channels, self._up, self._down, self._half, prime=True)

    def finish(self) -> Samples | None:
        """Return the outputs that still looked ahead, as if the last value had stayed."""
        saved = self.state.save()
        owed = -((int(saved["next_output"][0]) - self._half) // self._down)
        if owed <= 0:
            return None
        last = saved["history"][:, -1]
        return self.state(np.tile(last, (self._half // self._up + 1, 1)))[:owed]
