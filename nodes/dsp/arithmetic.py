"""Scaling, adding and multiplying signals."""

from collections.abc import Iterable
from pathlib import Path

from flowcore import Example, Input, KernelNode, Quantity, SetupError, Spec, param
from flowcore._ext.dsp import arithmetic
from flowcore.authoring import calibrated, conversion, multiply

from .checks import common_unit, in_unit, widest


class Gain(KernelNode):
    """Multiply by a factor. One with a unit calibrates: `100 mmHg/V` turns V, or mV, into mmHg.

    A signal in counts, or without a unit, takes the factor's: `5 V/1023` gives V, and `200 mmHg/800 counts` mmHg.
    """

    factor: Quantity = param("The factor, with or without a unit.", live=True)

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [Example({"factor": -2.5})]

    def setup(self, signal: Spec) -> Spec:
        self._factors, units = zip(*map(self._scaled, signal.units), strict=True)
        return signal.replace(unit=units)

    def _scaled(self, unit: str) -> tuple[float, str]:
        if self.factor.unit in ("", "%"):
            return self.factor.to("1"), unit
        for result, per, divisor in (self.factor.unit.rpartition("/"), self.factor.unit.partition("/")):
            if unit and per and (ratio := conversion(unit, divisor)) is not None:
                return self.factor.value * ratio, result.strip()
        # Times are put in seconds, so that `5 ms` times a signal can be added to its integral.
        if conversion(self.factor.unit, "s") is not None:
            return self.factor.to("s"), multiply(unit, "s")
        return self.factor.value, calibrated(unit, self.factor.unit)

    def start(self) -> arithmetic.Gain:
        return arithmetic.Gain(self._factors)


class Sum(KernelNode):
    """Add signals of one rate, in the unit of the first. A signal of one channel is added to every channel."""

    inputs = {"in": Input(doc="The signals, as a list.", many=True)}
    weights: list[float] = param("A factor for each input; `[1, -1]` subtracts.", default=[], live=True)
    offset: Quantity = param("A constant to add.", default=0, live=True)

    def setup(self, *signals: Spec) -> Spec:
        weights = self.weights or [1.0] * len(signals)
        if len(weights) != len(signals):
            raise SetupError(f"{len(weights)} weights for {len(signals)} inputs", "give one for each", "weights")
        output = widest(signals).replace(lag=signals[0].lag)
        unit, ratios = common_unit(signals)
        self._widths = [signal.channels for signal in signals]
        self._weights = [weight * ratio for weight, ratio in zip(weights, ratios, strict=True)]
        self._offset = in_unit(self.offset, output.replace(unit=unit), "offset")
        return output.replace(unit=unit)

    def start(self) -> arithmetic.Combiner:
        return arithmetic.Combiner(self._widths, self._weights, self._offset, multiply=False)


class Product(KernelNode):
    """Multiply signals of one rate. A signal of one channel multiplies every channel."""

    inputs = {"in": Input(doc="The signals, as a list.", many=True)}

    def setup(self, *signals: Spec) -> Spec:
        output = widest(signals)
        self._widths = [signal.channels for signal in signals]
        units = [
            multiply(*(signal.units[channel % signal.channels] for signal in signals))
            for channel in range(output.channels)
        ]
        return output.replace(unit=units, lag=signals[0].lag)

    def start(self) -> arithmetic.Combiner:
        return arithmetic.Combiner(self._widths, [1.0] * len(self._widths), 1.0, multiply=True)
