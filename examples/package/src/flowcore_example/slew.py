"""A compiled node. Python checks the parameters and describes the output, and the kernel does the work."""

import math
from collections.abc import Iterable
from pathlib import Path

from flowcore import Example, KernelNode, Spec, param

from ._slew import SlewLimiter


class SlewLimit(KernelNode):
    """Limit how fast a signal may change, which blunts spikes and leaves slower waves as they are."""

    limit: float = param("The fastest change, in the signal's unit a second.", above=0, live=True)
    # After a gap it starts at the input, which the unbroken output may never have caught up with.
    settling = math.inf
    state: SlewLimiter

    def setup(self, signal: Spec) -> Spec:
        self._step, self._channels = self.limit / signal.rate, signal.channels
        return signal

    def start(self) -> SlewLimiter:
        return SlewLimiter(self._step, self._channels)

    def notes(self) -> Iterable[str]:
        if limited := self.state.count_limited():
            yield f"it limited {limited:,} value(s)"

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [Example({"limit": 200})]
