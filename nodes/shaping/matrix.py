"""Makes channels from weighted sums of others."""

from collections.abc import Iterable
from pathlib import Path

from flowcore import Example, KernelNode, SetupError, Spec, param
from flowcore._ext.shaping.affine import Affine
from flowcore.authoring import conversion, quote


class Matrix(KernelNode):
    """Mix channels by a matrix: derived ECG leads, a bipolar or re-referenced montage, a rotation, a spatial filter.

    Each output channel is a weighted sum of the input's. It has the unit of the first channel that it uses, to which
    the others are converted. It is missing only where a channel is whose weight is not zero. There is no delay.
    """

    weights: list[list[float]] = param("A row for each output channel, with a weight for each input channel.")
    names: list[str] = param("Names for the output's channels; by default ch1, ch2 and so on.", default=[])

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [Example({"weights": [[1, -1], [0.5, 0.5], [0, 2]], "names": ["difference", "mean", "double"]})]

    def setup(self, signal: Spec) -> Spec:
        if not self.weights:
            raise SetupError("there are no weights", "give a row for each output, as in [[1, -1]]", "weights")
        if self.names and not len(self.names) == len(set(self.names)) == len(self.weights):
            cause = f"{len(set(self.names))} different names for {len(self.weights)} rows"
            raise SetupError(cause, "give each row one name of its own", "names")
        self._width = signal.channels
        sums = [self._terms(number, row, signal) for number, row in enumerate(self.weights, 1)]
        self._rows, units = zip(*sums, strict=True)
        return signal.replace(channels=self.names or len(self.weights), unit=units)

    def _terms(self, number: int, row: list[float], signal: Spec) -> tuple[list[tuple[int, float]], str]:
        """Return the channels that a row uses, each with its weight after conversion, and the unit of their sum."""
        if len(row) != signal.channels:
            cause = f"row {number} has {len(row)} weights for {signal.channels} channels"
            raise SetupError(cause, "give one for each input channel, or 'select' channels first", "weights")
        used = [channel for channel, weight in enumerate(row) if weight]
        unit = next((signal.units[channel] for channel in used if signal.units[channel]), "")
        terms = []
        for channel in used:
            factor = conversion(signal.units[channel], unit)
            if factor is None:
                name, other = quote(signal.names[channel]), signal.units[channel]
                cause = f"wrong unit: row {number} adds channel {name}, in {other}, to {unit}"
                raise SetupError(cause, "give it a weight of 0, or convert it first", "weights")
            terms.append((channel, row[channel] * factor))
        return terms, unit

    def start(self) -> Affine:
        return Affine(self._width, self._rows, [0.0] * len(self._rows))
