"""Cancelling interference for which there is a reference."""

import math
from collections.abc import Iterable
from pathlib import Path

from flowcore import Example, Input, KernelNode, SetupError, Spec, param
from flowcore._ext.cleaning.lms import Canceller

from ..dsp.checks import MAX_HELD_VALUES

# Offsets and peaks are followed over this time, or this many samples if that is longer.
_MEMORY_S = 10
_LEAST_MEMORY = 1000


class Lms(KernelNode):
    """Subtract whatever a reference predicts, by an adaptive filter: noise cancelling by normalised LMS.

    The reference is a measure of the interference alone, such as the mains, or an accelerometer for motion artefact.
    Each channel of the signal has its own FIR filter over all channels of the reference, which may differ in unit and
    size. The filter starts at zero and adds no delay. It sees only the reference's present and past, so `delay` the
    signal if the interference reaches it first. Offsets, such as gravity, play no part, and the signal keeps its own.
    They are running means over 10 s, or 1,000 samples if that is longer, so slower drift is not cancelled.

    A gap in either input leaves the weights as they are. After one in the reference, the output is missing until
    all taps are filled again. Nothing is learnt from a spike of over 5 times its channel's recent peak. If the
    weights ever predict over 5 times the signal's peak, they start again from zero.
    """

    inputs = {"in": Input(), "reference": Input(doc="What the interference follows.")}
    taps: int = param(
        "How many of the reference's latest samples the filter weighs.", default=16, at_least=1, at_most=4096
    )
    step: float = param(
        "The step size μ. A larger one adapts sooner, in about taps × reference channels / μ samples for a broadband "
        "reference, but distorts the signal more. Try 0.001 for one that is slow for its rate, such as motion. "
        "0 stops the learning.",
        default=0.01,
        at_least=0,
        at_most=1,
        live=True,
    )
    # What a gap has kept it from learning stays in the weights for as long as they adapt.
    settling = math.inf

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [Example({"taps": 4})]

    def setup(self, signal: Spec, reference: Spec) -> Spec:
        if self.taps * reference.channels * signal.channels > MAX_HELD_VALUES:
            cause = f"the filters would have more than {MAX_HELD_VALUES:,} weights"
            raise SetupError(cause, "give fewer taps, or select fewer channels", "taps")
        self._signal, self._reference = signal, reference
        return signal

    def start(self) -> Canceller:
        memory = max(_MEMORY_S * self._signal.rate, _LEAST_MEMORY)
        return Canceller(self.taps, self.step, memory, self._signal.channels, self._reference.channels)

    def notes(self) -> Iterable[str]:
        behind = self._reference.lag - self._signal.lag
        if behind * self._signal.rate >= 1:
            yield (
                f"filters have delayed the reference {behind:g} s more than the signal, so only steady tones can be "
                "cancelled; pass the reference through 'align'"
            )
