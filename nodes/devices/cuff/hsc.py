"""Honeywell's HSCDAND015PG2A3 pressure sensor: 0 to 15 psi, read as one big-endian word of four bytes."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flowcore.authoring import Samples
from flowcore.device import Pieces, with_gaps

from ..reasons import OUT_OF_RANGE

FRAME_BYTES = 4
DIAGNOSTIC_FAULT = 3
_STATUS = {
    1: "the sensor is in command mode",
    2: "the sensor's reading is stale",
    DIAGNOSTIC_FAULT: "the sensor reports a fault",
}
# Transfer function A puts the range between 10 and 90 % of the 14-bit count.
_ZERO_COUNT, _SPAN_COUNTS, _LARGEST_COUNT = 1638, 13108, 0x3FFF
_MMHG_PER_COUNT = 15 * 51.71493 / _SPAN_COUNTS
_ROOM_TEMPERATURE_COUNT = 768


def decode(frames: NDArray[np.uint8]) -> Pieces:
    """Turn frames, a row of bytes each, into mmHg. Any status but 0 is a gap."""
    words = np.ascontiguousarray(frames).view(">u2")[:, 0].astype(np.int64)
    status, counts = words >> 14, words & _LARGEST_COUNT
    faults = {reason: status == code for code, reason in _STATUS.items()}
    # A bus that is stuck low reads as a valid count of 0.
    faults[OUT_OF_RANGE] = (counts == 0) | (counts == _LARGEST_COUNT)
    return with_gaps((counts - _ZERO_COUNT) * _MMHG_PER_COUNT, faults)


def encode(mmHg: Samples, status: ArrayLike = 0) -> bytes:
    counts = np.clip(np.rint(mmHg / _MMHG_PER_COUNT) + _ZERO_COUNT, 0, _LARGEST_COUNT).astype(np.int64)
    words = np.asarray(status, np.int64) << 30 | counts << 16 | _ROOM_TEMPERATURE_COUNT << 5
    return np.asarray(words, ">u4").tobytes()
