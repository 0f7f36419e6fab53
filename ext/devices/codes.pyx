"""The 24-bit words of a two-channel converter or a daisy chain: finding their frames, unpacking and scaling them."""

import numpy as np

from libc.stdint cimport INT32_MIN, int32_t, uint32_t

cdef enum:
    CHIP_FRAME = 9
    # An ADS1294's status word and four samples, and the bit that separates it from the next in a chain.
    SLAVE_BITS = 121

# What `unpack_chain` gives in place of a code. No converter reaches them.
LEAD_OFF = INT32_MIN
NO_STATUS = INT32_MIN + 1


def unpack(const unsigned char[::1] data, Py_ssize_t frame_bytes, bint little):
    """Return the last two words of each whole frame, as rows of signed codes."""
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
    """Return one channel's (code - zero) / gain, and whether any of its codes lies on a rail."""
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
    """Return how many of the chip's status words follow one another from `start`, a frame apart."""
    if start < 0:
        raise ValueError("the start lies before the data")
    cdef Py_ssize_t at = start
    while at + 3 <= data.shape[0] and is_status(&data[at], little):
        at += CHIP_FRAME
    return (at - start) // CHIP_FRAME


def find_frames(const unsigned char[::1] data, Py_ssize_t start, bint little, Py_ssize_t wanted):
    """Return the first place from `start` where `wanted` status words follow one another, or might with more data."""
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


def unpack_chain(const unsigned char[::1] data, Py_ssize_t slaves, const int32_t[::1] channels, bint senses_leads):
    """Return a row of codes for each whole frame of a chain of ADS1294s. `channels` are 4 × slave + channel, from 0."""
    cdef Py_ssize_t frame_bytes = chain_bytes(slaves), count = data.shape[0] // frame_bytes
    cdef Py_ssize_t width = channels.shape[0], row, column, first, last
    check_columns(channels, 4 * slaves)
    codes = np.empty((count, width), np.int32)
    cdef int32_t[:, ::1] out = codes
    cdef const unsigned char* frame
    cdef uint32_t status, channel, leads = 0x1010 * senses_leads
    with nogil:
        for row in range(count):
            frame = &data[row * frame_bytes]
            for column in range(width):
                channel = channels[column]
                first = SLAVE_BITS * (channel >> 2)
                status = big_32(frame + (first >> 3)) << (first & 7) >> 8
                # Read back from the word's last bit, since a byte after it may lie outside the data.
                last = first + 24 * (channel & 3) + 47
                if status >> 20 != 0xC:
                    out[row, column] = INT32_MIN + 1
                elif status & leads << (channel & 3):
                    out[row, column] = INT32_MIN
                else:
                    out[row, column] = <int32_t>(big_32(frame + (last >> 3) - 3) << ((last & 7) + 1)) >> 8
    return codes


def pack_chain(const int32_t[:, :, ::1] words):
    """Return the frames of a chain of ADS1294s, from words of shape (frames, slaves, 5). Spare bits are zero."""
    if words.shape[2] != 5:
        raise ValueError("a slave sends a status word and four samples")
    frames = np.zeros((words.shape[0], chain_bytes(words.shape[1])), np.uint8)
    cdef unsigned char[:, ::1] out = frames
    cdef Py_ssize_t row, slave, place, first, byte
    cdef uint32_t shifted
    with nogil:
        for row in range(words.shape[0]):
            for slave in range(words.shape[1]):
                for place in range(5):
                    first = SLAVE_BITS * slave + 24 * place
                    shifted = <uint32_t>words[row, slave, place] << 8 >> (first & 7)
                    for byte in range(4 if first & 7 else 3):
                        out[row, (first >> 3) + byte] |= shifted >> (24 - 8 * byte) & 0xFF
    return frames


def scale_columns(const int32_t[:, ::1] codes, const int32_t[::1] columns, const double[::1] gains):
    """Return these columns' code / gain, and whether any of their codes lies on or beyond a rail."""
    check_columns(columns, codes.shape[1])
    if gains.shape[0] != columns.shape[0]:
        raise ValueError("each column has a gain")
    values = np.empty((codes.shape[0], columns.shape[0]))
    cdef double[:, ::1] out = values
    cdef Py_ssize_t row, column
    cdef int32_t code
    cdef bint is_outside = False
    with nogil:
        for row in range(codes.shape[0]):
            for column in range(columns.shape[0]):
                code = codes[row, columns[column]]
                is_outside |= (code > 0x7FFFFE) | (code < -0x7FFFFF)
                out[row, column] = code / gains[column]
    return values, is_outside


cpdef Py_ssize_t chain_bytes(Py_ssize_t slaves) except -1:
    """Return the bytes in a chain's frame. No bit follows the last slave, and the last byte is filled up."""
    if slaves < 1:
        raise ValueError("a chain has a slave")
    return (SLAVE_BITS * slaves + 6) // 8


cdef check_columns(const int32_t[::1] columns, Py_ssize_t count):
    cdef Py_ssize_t i
    for i in range(columns.shape[0]):
        if not 0 <= columns[i] < count:
            raise ValueError("no such channel")


cdef inline bint is_status(const unsigned char* word, bint little) noexcept nogil:
    # A status word read one byte off has C0 in the middle, and would pass for one time in sixteen.
    if word[1] == 0xC0:
        return False
    return word[2 if little else 0] & 0xF0 == 0xC0 and word[1] & 0x1F == 0 and word[0 if little else 2] == 0


cdef inline uint32_t big_32(const unsigned char* at) noexcept nogil:
    return <uint32_t>at[0] << 24 | <uint32_t>at[1] << 16 | <uint32_t>at[2] << 8 | <uint32_t>at[3]


cdef inline uint32_t little_32(const unsigned char* at) noexcept nogil:
    return <uint32_t>at[3] << 24 | <uint32_t>at[2] << 16 | <uint32_t>at[1] << 8 | <uint32_t>at[0]
