"""A two-channel converter's 24-bit words: finding their frames, unpacking them and scaling them."""

import numpy as np

from libc.stdint cimport int32_t, uint32_t

cdef enum:
    CHIP_FRAME = 9


def unpack(const unsigned char[::1] data, Py_ssize_t frame_bytes, bint little):
    """The last two words of each whole frame, as rows of signed codes."""
    if frame_bytes < 6:
        raise ValueError("a frame holds two words")
    cdef Py_ssize_t count = data.shape[0] // frame_bytes, i
    codes = np.empty((count, 2), np.int32)
    if not count:
        return codes
    cdef int32_t[:, ::1] view = codes
    cdef int32_t* out = &view[0, 0]
    cdef const unsigned char* words = &data[frame_bytes - 6]
    cdef const unsigned char* at
    # Each word is read with a byte of the other, since four bytes are one load and three are not.
    with nogil:
        if little:
            for i in range(count):
                at = words + i * frame_bytes
                out[2 * i] = <int32_t>(little_32(at) << 8) >> 8
                out[2 * i + 1] = <int32_t>little_32(at + 2) >> 8
        else:
            for i in range(count):
                at = words + i * frame_bytes
                out[2 * i] = <int32_t>big_32(at) >> 8
                out[2 * i + 1] = <int32_t>(big_32(at + 2) << 8) >> 8
    return codes


def scale(const int32_t[:, ::1] codes, Py_ssize_t channel, double zero, double gain):
    """One channel's (code - zero) / gain, and whether any of its codes lies on a rail."""
    if codes.shape[1] != 2 or not 0 <= channel < 2:
        raise ValueError("there are two channels")
    cdef Py_ssize_t count = codes.shape[0], i
    values = np.empty(count)
    if not count:
        return values, False
    cdef double[::1] view = values
    cdef double* out = &view[0]
    cdef const int32_t* column = &codes[0, channel]
    cdef int32_t code, inside = 0
    with nogil:
        for i in range(count):
            code = column[2 * i]
            # Negative from the first code on a rail; without a branch, so that the loop is vectorised.
            inside |= (0x7FFFFE - code) | (code + 0x7FFFFF)
            # A division, as WFDB readers do it, so that a recording gives the same bits.
            out[i] = (code - zero) / gain
    return values, inside < 0


def count_frames(const unsigned char[::1] data, Py_ssize_t start, bint little):
    """How many of the chip's status words follow one another from `start`, a frame apart."""
    if start < 0:
        raise ValueError("the start lies before the data")
    cdef Py_ssize_t at = start
    while at + 3 <= data.shape[0] and is_status(&data[at], little):
        at += CHIP_FRAME
    return (at - start) // CHIP_FRAME


def find_frames(const unsigned char[::1] data, Py_ssize_t start, bint little, Py_ssize_t wanted):
    """The first place from `start` where `wanted` status words follow one another, or might with more data."""
    if start < 0:
        raise ValueError("the start lies before the data")
    cdef Py_ssize_t at = start
    while at + 3 <= data.shape[0] and at < start + wanted * CHIP_FRAME:
        if is_status(&data[at], little):
            at += CHIP_FRAME
        else:
            start += 1
            at = start
    return start


cdef inline bint is_status(const unsigned char* word, bint little) noexcept nogil:
    # A status word read one byte off has C0 in the middle, and would pass for one time in sixteen.
    if word[1] == 0xC0:
        return False
    return word[2 if little else 0] & 0xF0 == 0xC0 and word[1] & 0x1F == 0 and word[0 if little else 2] == 0


cdef inline uint32_t big_32(const unsigned char* at) noexcept nogil:
    return <uint32_t>at[0] << 24 | <uint32_t>at[1] << 16 | <uint32_t>at[2] << 8 | <uint32_t>at[3]


cdef inline uint32_t little_32(const unsigned char* at) noexcept nogil:
    return <uint32_t>at[3] << 24 | <uint32_t>at[2] << 16 | <uint32_t>at[1] << 8 | <uint32_t>at[0]
