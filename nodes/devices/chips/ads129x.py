"""The frames of TI's ADS1291, ADS1292 and ADS1292R: a status word, then a word for each channel."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flowcore.device import Pieces, with_gaps

from ..reasons import LEAD_OFF, OUT_OF_RANGE
from . import words

RATES_HZ = (125, 250, 500, 1000, 2000, 4000, 8000)
GAINS = (1, 2, 3, 4, 6, 8, 12)
_BITS = 24
_LARGEST_CODE = 0x7FFFFF
_STATUS_MARK = 0xC00000
# All but the lead-off and GPIO bits never change.
_STATUS_FIXED = 0xF01FFF
_CHANNEL_1_OFF = 0b11 << 15


def volts_per_code(reference: float, gain: int) -> float:
    return reference / (gain * _LARGEST_CODE)


def decode(frames: NDArray[np.uint8], channel: int, scale: float) -> Pieces:
    """Return the codes of channel 1 or 2 times `scale`. The right-leg electrode alone being off leaves them usable."""
    unpacked = words.unpack(frames)
    status, codes = unpacked[:, 0], words.signed(unpacked[:, channel], _BITS)
    faults = {
        "the chip's status word is wrong": status & _STATUS_FIXED != _STATUS_MARK,
        LEAD_OFF: status & _CHANNEL_1_OFF << 2 * (channel - 1) != 0,
        OUT_OF_RANGE: words.is_clipped(codes, _BITS),
    }
    return with_gaps(codes.astype(np.float64) * scale, faults)


def encode(*channels: ArrayLike) -> NDArray[np.uint8]:
    """Return frames with all electrodes on, a row of bytes each, from each channel's codes."""
    codes = [words.quantised(each, _BITS) for each in channels]
    return words.pack(np.column_stack([np.full_like(codes[0], _STATUS_MARK), *codes]))
