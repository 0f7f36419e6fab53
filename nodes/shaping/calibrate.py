"""Turns a sensor's readings into what they measure."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from flowcore import Example, InputError, KernelNode, Quantity, SetupError, Spec, param
from flowcore._ext.shaping.affine import Affine
from flowcore.authoring import Samples


def _in_one_unit(written: list[str | float], name: str, unit: str = "") -> tuple[Samples, str]:
    """Return values in `unit`, or else in the first unit that they state, and that unit."""
    try:
        points = [Quantity.parse(each) for each in written]
        unit = unit or next((point.unit for point in points if point.unit), "")
        return np.array([point.to(unit) for point in points]), unit
    except InputError as error:
        raise SetupError(f"parameter '{name}': {error.cause}", error.remedy, name) from None


class Calibrate(KernelNode):
    """Turn counts or volts into a physical unit, by the straight line through two known points (zero and span).

    `raw: [102, 922]` with `actual: [0 mmHg, 200 mmHg]` makes 512 into 100 mmHg. More points are fitted by least
    squares, and the run's notes state the largest error. The line goes on beyond the points, and serves every
    channel. There is no delay.
    """

    raw: list[str | float] = param("What the signal read at each point; in its own unit, if none is given.")
    actual: list[str | float] = param("The true value at each point. The output gets the first unit given here.")

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [Example({"raw": [102, 922], "actual": ["0 mmHg", "200 mmHg"]})]

    def setup(self, signal: Spec) -> Spec:
        if len(self.raw) != len(self.actual) or len(self.raw) < 2:
            cause = f"there are {len(self.raw)} raw and {len(self.actual)} actual values"
            raise SetupError(cause, "give both for each of at least two points", "actual")
        actual, self._unit = _in_one_unit(self.actual, "actual")
        lines = {unit: self._fit(_in_one_unit(self.raw, "raw", unit)[0], actual) for unit in signal.units}
        self._lines = [lines[unit] for unit in signal.units]
        return signal.replace(unit=self._unit)

    def _fit(self, raw: Samples, actual: Samples) -> tuple[float, float]:
        """Return the slope and the offset."""
        for name, values in (("raw", raw), ("actual", actual)):
            if (values == values[0]).all():
                raise SetupError(f"the {name} values are all the same", "give points at different levels", name)
        with np.errstate(all="ignore"):
            spread = raw - raw.mean()
            slope = spread @ (actual - actual.mean()) / (spread @ spread)
            offset = actual.mean() - slope * raw.mean()
        if not (slope and np.isfinite([slope, offset]).all()):
            raise SetupError("no sloping line fits the points", "check their values and their order", "raw")
        self._largest_error = np.abs(slope * raw + offset - actual).max()
        return slope, offset

    def start(self) -> Affine:
        rows = [[(channel, slope)] for channel, (slope, _) in enumerate(self._lines)]
        return Affine(len(rows), rows, [offset for _, offset in self._lines])

    def notes(self) -> Iterable[str]:
        if len(self.raw) > 2:
            yield f"the line misses its {len(self.raw)} points by up to {self._largest_error:.3g} {self._unit}".strip()
