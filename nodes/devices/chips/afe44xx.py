"""The result registers of TI's AFE4400 and AFE4490: 22-bit codes, each in a 24-bit word."""

import numpy as np
from numpy.typing import NDArray

from flowcore.authoring import Samples
from flowcore.device import Pieces, with_gaps

from ..reasons import OUT_OF_RANGE
from . import words

_BITS = 22
_VOLTS_PER_CODE = 1.2 / 2 ** (_BITS - 1)


def pulse_volts(lit: NDArray[np.int32], ambient: NDArray[np.int32] | None = None) -> Pieces:
    """Return one colour in volts, less any ambient light, and negated: more blood lets less light through."""
    codes = words.signed(lit, _BITS)
    clipped = words.is_clipped(codes, _BITS)
    if ambient is not None:
        dark = words.signed(ambient, _BITS)
        codes, clipped = codes - dark, clipped | words.is_clipped(dark, _BITS)
    return with_gaps(codes * -_VOLTS_PER_CODE, {OUT_OF_RANGE: clipped})


def codes_of(volts: Samples) -> NDArray[np.int32]:
    return words.quantised(volts / _VOLTS_PER_CODE, _BITS)
