"""Turns the ADS1292's codes into pressure, by two known points for each strain gauge."""

import math
from collections.abc import Sequence
from typing import TypeAlias

from flowcore import Missing, SetupError
from flowcore._ext.devices import codes as kernels
from flowcore.device import Pieces, with_gaps
from flowcore.formats.wfdb import Scale

from ..chips import ads129x, words
from ..codes.queue import Stretches
from ..reasons import OUT_OF_RANGE

#: A row of mV, mmHg, mV, mmHg for each channel, or one for both.
GaugeCalibration: TypeAlias = Sequence[Sequence[float]]

BITS = 24
_REFERENCE_V = 2.42
_FORM = "give [[mV, mmHg, mV, mmHg]] for both channels, or a row like that for each"


def scales(gain: int, calibration: GaugeCalibration | None) -> list[Scale]:
    """Return each channel's scale to mmHg, or without a calibration to mV at the chip's input."""
    codes_per_mv = 1 / (1000 * ads129x.volts_per_code(_REFERENCE_V, gain))
    if calibration is None:
        return [Scale(0, codes_per_mv)] * 2
    if len(calibration) not in (1, 2) or any(len(row) != 4 for row in calibration):
        raise SetupError("the calibration is not two points for each channel", _FORM, "calibration")
    return [_through(row, codes_per_mv) for row in (calibration[0], calibration[-1])]


def converted(stretches: Stretches, channel: int, scale: Scale) -> Pieces:
    pieces: Pieces = []
    for stretch in stretches:
        if isinstance(stretch, Missing):
            pieces.append(stretch)
        else:
            values, is_clipped = kernels.scale(stretch, channel, scale.zero, scale.gain)
            pieces += with_gaps(
                values, {OUT_OF_RANGE: words.is_clipped(stretch[:, channel], BITS)} if is_clipped else {}
            )
    return pieces


def _through(points: Sequence[float], codes_per_mv: float) -> Scale:
    first_mv, first_mmhg, second_mv, second_mmhg = points
    if abs(second_mv - first_mv) * codes_per_mv < 1 or first_mmhg == second_mmhg:
        raise SetupError("the calibration's two points must differ in both mV and mmHg", _FORM, "calibration")
    gain = codes_per_mv * (second_mv - first_mv) / (second_mmhg - first_mmhg)
    zero = codes_per_mv * first_mv - gain * first_mmhg
    largest_code = max(abs(first_mv), abs(second_mv)) * codes_per_mv
    if not (largest_code < 2 ** (BITS - 1) and 0 < abs(gain) < math.inf and abs(zero) < 2**30):
        cause = f"the calibration lies beyond the converter's range of ±{2 ** (BITS - 1) / codes_per_mv:.0f} mV"
        raise SetupError(cause, _FORM, "calibration")
    # WFDB keeps the zero as a whole code. Rounding it here too makes a recording give the same values as the run.
    return Scale(round(zero), gain)
