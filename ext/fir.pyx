"""Finite impulse response filters. A missing sample makes missing just the outputs that it is a term of."""

import numpy as np

from flowcore._ext.kernel import AVX2

cimport numpy as cnp
from libc.string cimport memcpy, memmove

from flowcore._ext.kernel cimport Kernel

cnp.import_array()

cdef extern from * nogil:
    """
    #define LOOPS "fir_loops.h"
    #include "each_path.h"
    #define fir_direct(avx2, ...) BY_PATH(avx2, fir_direct)(__VA_ARGS__)
    """
    void fir_direct(
        bint avx2, const double* taps, Py_ssize_t length, const double* x, double* y, Py_ssize_t count,
        Py_ssize_t channels
    )

cdef extern from "dot.h" nogil:
    double dot(bint avx2, const double* a, const double* b, Py_ssize_t count)

cdef enum:
    TILE = 32  # samples; fir_direct rounds its work up to at most this
    CHUNK = 2048  # values filtered at a time, to stay in the first-level cache

FFT_FROM_TAPS = 768


cdef cnp.ndarray checked_taps(object taps):
    array = np.array(taps, dtype=np.float64)
    if array.ndim != 1 or not array.size:
        raise ValueError("taps must be a list of at least one number")
    return array


cdef class Fir(Kernel):
    """Direct convolution. From FFT_FROM_TAPS taps on, blocks long enough to repay it go by FFT."""

    cdef cnp.ndarray taps, line, spill
    cdef dict spectra
    cdef Py_ssize_t length, chunk, fft_from, oldest
    cdef bint avx2

    def __init__(self, taps, Py_ssize_t channels, bint avx2=True):
        super().__init__([channels], channels)
        self.avx2 = avx2 and AVX2
        self.taps = checked_taps(taps)
        self.length = len(self.taps)
        self.chunk = max(CHUNK // channels // TILE, 1) * TILE
        # The history from sample `oldest` on, then the block in hand. It slides, so as to be moved seldom.
        self.line = np.zeros((self.length - 1 + self.chunk + TILE, channels))
        self.spill = np.empty((TILE, channels))
        self.keep("history", self.line[: self.length - 1])
        self.spectra = {}
        self.fft_from = 0
        if self.length >= FFT_FROM_TAPS:
            # Where the costs meet. As measured, an FFT's calls cost 5e5 products, and each of its samples 600.
            self.fft_from = int((5e5 / channels + 600 * self.length) / (self.length - 600))

    def save(self):
        self.rewind()
        return Kernel.save(self)

    def restore(self, saved):
        self.rewind()
        Kernel.restore(self, saved)

    cdef void rewind(self) noexcept nogil:
        cdef double* line = <double*>cnp.PyArray_DATA(self.line)
        memmove(line, line + self.oldest * self.channels, (self.length - 1) * self.channels * sizeof(double))
        self.oldest = 0

    cdef Py_ssize_t run(self, const double** inputs, double* output, Py_ssize_t count) except -1 nogil:
        if 0 < self.fft_from <= count:
            self.rewind()
            with gil:
                self.overlap_save(<double[:count, :self.channels]><double*>inputs[0],
                                  <double[:count, :self.channels]>output)
            return count
        cdef Py_ssize_t width = self.channels, kept = (self.length - 1) * width, done = 0, size, whole
        cdef const double* taps = <double*>cnp.PyArray_DATA(self.taps)
        cdef double* line
        cdef double* spill = <double*>cnp.PyArray_DATA(self.spill)
        while done < count:
            size = min(count - done, self.chunk)
            whole = size - size % TILE
            if self.oldest + size > self.chunk:
                self.rewind()
            line = <double*>cnp.PyArray_DATA(self.line) + self.oldest * width
            memcpy(line + kept, inputs[0] + done * width, size * width * sizeof(double))
            fir_direct(self.avx2, taps, self.length, line + kept, output + done * width, whole, width)
            if whole < size:
                fir_direct(self.avx2, taps, self.length, line + kept + whole * width, spill, size - whole, width)
                memcpy(output + (done + whole) * width, spill, (size - whole) * width * sizeof(double))
            self.oldest += size
            done += size
        return count

    cdef overlap_save(self, block, output):
        cdef Py_ssize_t kept = self.length - 1, count = len(block), size, done
        history = self.arrays["history"]
        series = np.empty((self.channels, kept + count))
        series[:, :kept] = history.T
        series[:, kept:] = np.asarray(block).T
        history[...] = series[:, count:].T
        missing = ~np.isfinite(series)
        series[missing] = 0
        result = np.asarray(output).T
        for done in range(0, count, 7 * self.length):
            piece = series[:, done: done + kept + 7 * self.length]
            size = fast_size(piece.shape[1])
            if size not in self.spectra:
                self.spectra[size] = np.fft.rfft(self.taps, size)
            filtered = np.fft.irfft(np.fft.rfft(piece, size) * self.spectra[size], size)
            result[:, done: done + 7 * self.length] = filtered[:, kept: piece.shape[1]]
        if missing.any():
            so_far = np.pad(np.cumsum(missing, axis=1), ((0, 0), (1, 0)))
            result[so_far[:, self.length:] > so_far[:, :count]] = np.nan


cdef Py_ssize_t fast_size(Py_ssize_t least):
    """The next 4, 5 or 6 times a power of two: quick to transform, and few enough to keep their spectra."""
    cdef Py_ssize_t power = 1
    while 6 * power < least:
        power *= 2
    return max((least + power - 1) // power, 4) * power


cdef class Polyphase(Kernel):
    """Upsample by `up`, filter, and keep every `down`-th sample from `offset` on; only those are computed.

    With `prime`, the input is taken to have always had its first value.
    """

    cdef cnp.ndarray phases, lines
    cdef Py_ssize_t up, down, length
    cdef cnp.int64_t* next_output  # in upsampled samples, from the start of the next block
    cdef cnp.int64_t* unprimed
    cdef bint avx2

    def __init__(
        self, taps, Py_ssize_t channels, Py_ssize_t up, Py_ssize_t down, Py_ssize_t offset=0,
        bint prime=False, bint avx2=True
    ):
        super().__init__([channels], channels)
        if up < 1 or down < 1 or offset < 0:
            raise ValueError("up and down must be at least 1, and offset at least 0")
        taps = checked_taps(taps)
        self.avx2, self.up, self.down = avx2 and AVX2, up, down
        self.length = (len(taps) + up - 1) // up
        padded = np.pad(taps, (0, self.length * up - len(taps)))
        self.phases = np.ascontiguousarray(padded.reshape(self.length, up).T[:, ::-1])
        self.lines = np.zeros((channels, self.length - 1 + CHUNK))
        self.keep("history", self.lines[:, : self.length - 1])
        self.next_output = <cnp.int64_t*>self.keep("next_output", np.array([offset], np.int64))
        self.unprimed = <cnp.int64_t*>self.keep("unprimed", np.array([prime], np.int64))

    def restore(self, saved):
        if np.min(saved["next_output"]) < 0:
            raise ValueError("the saved state is damaged")
        Kernel.restore(self, saved)

    cdef Py_ssize_t most_output(self, Py_ssize_t count) noexcept nogil:
        return count * self.up // self.down + 1

    cdef Py_ssize_t run(self, const double** inputs, double* output, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t width = self.channels, kept = self.length - 1, done = 0, made = 0
        cdef Py_ssize_t size, channel, i, at = 0, row = 0
        cdef const double* phases = <double*>cnp.PyArray_DATA(self.phases)
        cdef double* line
        while done < count:
            size = min(count - done, CHUNK)
            for channel in range(width):
                line = <double*>cnp.PyArray_DATA(self.lines) + channel * (kept + CHUNK)
                for i in range(size):
                    line[kept + i] = inputs[0][(done + i) * width + channel]
                if self.unprimed[0]:
                    for i in range(kept):
                        line[i] = line[kept]
                at, row = self.next_output[0], made
                while at < size * self.up:
                    output[row * width + channel] = dot(
                        self.avx2, phases + at % self.up * self.length, line + at // self.up, self.length
                    )
                    at += self.down
                    row += 1
                memmove(line, line + size, kept * sizeof(double))
            self.unprimed[0] = False
            self.next_output[0] = at - size * self.up
            made = row
            done += size
        return made
