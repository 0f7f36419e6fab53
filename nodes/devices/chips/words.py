"""The 24-bit big-endian words in which TI's front ends give their results."""

import numpy as np
from numpy.typing import ArrayLike, NDArray


def unpack(frames: NDArray[np.uint8]) -> NDArray[np.int32]:
    """Turn rows of bytes into rows of unsigned words."""
    high, middle, low = (frames[:, place::3].astype(np.int32) for place in range(3))
    return high << 16 | middle << 8 | low


def pack(words: ArrayLike) -> NDArray[np.uint8]:
    """Turn rows of words into rows of bytes, with negative words in two's complement."""
    wide = np.ascontiguousarray(words, ">i4")
    return wide.view(np.uint8).reshape(*wide.shape, 4)[..., 1:].reshape(len(wide), 3 * wide.shape[1])


def signed(words: NDArray[np.int32], bits: int) -> NDArray[np.int32]:
    """Read the low `bits` as two's complement."""
    return words << (32 - bits) >> (32 - bits)


def quantised(codes: ArrayLike, bits: int) -> NDArray[np.int32]:
    """Round and clip codes, as a converter does."""
    return np.asarray(np.clip(np.rint(codes), -(2 ** (bits - 1)), 2 ** (bits - 1) - 1), np.int32)


def is_clipped(codes: NDArray[np.integer], bits: int) -> NDArray[np.bool_]:
    return np.asarray((codes <= -(2 ** (bits - 1))) | (codes >= 2 ** (bits - 1) - 1))
