"""Removing spikes from a signal."""

from collections.abc import Iterable
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from flowcore import Example, KernelNode, Spec, param
from flowcore._ext.cleaning.outliers import Hampel
from flowcore.authoring import Count, Samples

from ..dsp.checks import samples_in

# Each sample moves up to a window of others in memory.
_LONGEST_WINDOW = 100_000
_CHANNELS_NAMED = 8


class Outliers(KernelNode):
    """Remove spikes and other outliers by a Hampel filter, and leave all other samples as they are.

    A sample is an outlier if it is further than `threshold` × 1.4826 × MAD from the median of the window centred on
    it, where MAD is the window's median absolute deviation. Missing samples stay missing and are left out of the
    window, which is also shorter at the ends. The output is on the input's time, and comes half a window late. A note
    gives the count, and those that are made missing are listed as gaps. A real wave that is much narrower than the
    window, such as a QRS complex, is an outlier too.

    On a flat or coarsely quantised stretch the MAD is 0. The smallest step so far between samples that were kept then
    stands in for it. Until there has been a step, only a value that is alone in its window is an outlier.
    """

    window: float | Count = param(
        "Length of the window, 3 to 100,000 samples. An even number gets one more.", unit="s", above=0
    )
    threshold: float = param("The limit, in robust standard deviations.", default=3, above=0, live=True)
    replace: Literal["missing", "median"] = param("What an outlier becomes.", default="missing")
    state: Hampel

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [Example({"window": "25 samples"}), Example({"window": "0.1 s", "replace": "median", "threshold": 2})]

    def setup(self, signal: Spec) -> Spec:
        self._signal = signal
        self._half = samples_in(self.window, signal, "window", least=3, most=_LONGEST_WINDOW) // 2
        self.latency = self.settling = self._half / signal.rate
        self.gap_reason = "an outlier" if self.replace == "missing" else ""
        return signal

    def start(self) -> Hampel:
        return Hampel(self._half, self.threshold, self.replace == "median", self._signal.channels)

    def inherited_gaps(self, *blocks: Samples) -> NDArray[np.bool_]:
        return self.state.missing_inputs(blocks[0])

    def finish(self) -> Samples:
        return self.state(np.full((self._half, self._signal.channels), np.nan))

    def notes(self) -> Iterable[str]:
        counts = self.state.counts()
        if total := sum(counts):
            fate = "replaced by the median" if self.replace == "median" else "made missing"
            note = f"{total:,} outlier(s) {fate}"
            found = [f"{count:,} in {name}" for name, count in zip(self._signal.names, counts, strict=True) if count]
            yield f"{note}: {', '.join(found)}" if len(counts) > 1 and len(found) <= _CHANNELS_NAMED else note
