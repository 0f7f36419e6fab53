"""Filling a signal's short gaps."""

from collections.abc import Iterable
from pathlib import Path
from typing import Literal

import numpy as np

from flowcore import Example, Node, Output, SetupError, Signal, Spec, param
from flowcore._ext.cleaning.gaps import GapFiller
from flowcore.authoring import SAMPLE_SLACK, Count, Samples

from ..dsp.checks import samples_in, seconds_in


class FillGaps(Node):
    """Fill short gaps (dropouts, missing samples) in each channel by interpolation, and mark what was filled.

    A gap's length is that of its missing samples. One that is longer than `longest` stays missing as a whole, and so
    does one at the start or the end. The output is on the input's time, and comes `longest` late. A note gives the
    count.
    """

    outputs = {
        "out": Output(doc="The signal."),
        "filled": Output(doc="1 where a sample was filled, 0 where it was measured, and missing where it still is."),
    }
    longest: float | Count = param("The longest gap to fill.", unit="s", above=0)
    method: Literal["linear", "previous"] = param(
        "A straight line across the gap, or the value before it.", default="linear"
    )
    state: GapFiller

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        wave = np.sin(np.arange(2000) / 20)
        wave[np.arange(2000) % 97 < 3] = np.nan
        inputs = {"in": Signal(wave, 100)}
        return [Example({"longest": "50 ms"}, inputs), Example({"longest": "3 samples", "method": "previous"}, inputs)]

    def setup(self, signal: Spec) -> tuple[Spec, Spec]:
        self._channels = signal.channels
        self._longest = samples_in(self.longest, signal, "longest")
        # The nearest number of samples may be longer than was allowed.
        if self._longest > seconds_in(self.longest, signal) * signal.rate + SAMPLE_SLACK:
            self._longest -= 1
        if not self._longest:
            cause = f"longest {self.longest:g} s is less than a sample at {signal.rate:g} Hz"
            raise SetupError(cause, "give at least '1 sample'", "longest")
        self.latency = self.settling = self._longest / signal.rate
        return signal, signal.replace(unit="1")

    def start(self) -> GapFiller:
        return GapFiller(self._longest, self.method == "linear", self._channels)

    def process(self, block: Samples) -> tuple[Samples, Samples]:
        both = self.state(block)
        return both[:, : self._channels], both[:, self._channels :]

    def finish(self) -> tuple[Samples, Samples]:
        return self.process(np.full((self._longest, self._channels), np.nan))

    def notes(self) -> Iterable[str]:
        gaps, samples = self.state.counts()
        if gaps:
            over = ", counting each channel's apart" if self._channels > 1 else ""
            yield f"filled {samples:,} sample(s) in {gaps:,} gap(s){over}"
