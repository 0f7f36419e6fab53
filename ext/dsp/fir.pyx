"""Finite impulse response filters. A missing sample makes missing just the outputs that it is a term of."""

import numpy as np

from flowcore.kernel import AVX2

cimport numpy as cnp
from libc.math cimport INFINITY, NAN, isfinite, log2
from libc.string cimport memcpy, memmove, memset

from flowcore.kernel cimport Kernel, all_finite

cnp.import_array()

cdef extern from "fir.h" nogil:
    void fir_direct(
        bint avx2, bint avx512, const double* taps, Py_ssize_t length, const double* x, double* y, Py_ssize_t count,
        Py_ssize_t channels
    )

cdef extern from "dot.h" nogil:
    double dot(bint avx2, const double* a, const double* b, Py_ssize_t count)

cdef enum:
    TILE = 32  # samples; fir_direct rounds its work up to at most this
    CHUNK = 2048  # values filtered at a time, to stay in the first-level cache
    FFT_VALUES = 65536  # transformed at a time, to stay in the second-level cache

FFT_FROM_TAPS = 768


cdef cnp.ndarray checked_taps(object taps):
    array = np.array(taps, dtype=np.float64)
    if array.ndim != 1 or not array.size:
        raise ValueError("taps must be a list of at least one number")
    return array


cdef class Fir(Kernel):
    """Direct convolution. From FFT_FROM_TAPS taps on, blocks long enough to repay it go by FFT."""

    cdef cnp.ndarray taps, line, spill
    cdef OverlapSave by_fft
    cdef Py_ssize_t length, chunk, fft_from, oldest
    cdef bint avx2, avx512

    def __init__(self, taps, Py_ssize_t channels, bint avx2=True, bint avx512=True):
        super().__init__([channels], channels)
        self.avx2 = avx2 and AVX2
        self.avx512 = avx512 and self.avx2
        self.taps = checked_taps(taps)
        self.length = len(self.taps)
        self.chunk = max(CHUNK // channels // TILE, 1) * TILE
        # The history from sample `oldest` on, then the block in hand. It slides, so as to be moved seldom.
        self.line = np.zeros((self.length - 1 + self.chunk + TILE, channels))
        self.spill = np.empty((TILE, channels))
        self.keep("history", self.line[: self.length - 1])
        self.by_fft = OverlapSave(self.taps)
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
                self.by_fft.filter(<double*>cnp.PyArray_DATA(self.line), inputs[0], output, count, self.channels)
            return count
        cdef Py_ssize_t width = self.channels, kept = (self.length - 1) * width, done = 0, size, whole
        cdef double* line
        cdef double* spill = <double*>cnp.PyArray_DATA(self.spill)
        while done < count:
            size = min(count - done, self.chunk)
            whole = size - size % TILE
            if self.oldest + size > self.chunk:
                self.rewind()
            line = <double*>cnp.PyArray_DATA(self.line) + self.oldest * width
            memcpy(line + kept, inputs[0] + done * width, size * width * sizeof(double))
            self.convolve(line + kept, output + done * width, whole)
            if whole < size:
                self.convolve(line + kept + whole * width, spill, size - whole)
                memcpy(output + (done + whole) * width, spill, (size - whole) * width * sizeof(double))
            self.oldest += size
            done += size
        return count

    cdef inline void convolve(self, const double* x, double* y, Py_ssize_t count) noexcept nogil:
        cdef const double* taps = <double*>cnp.PyArray_DATA(self.taps)
        fir_direct(self.avx2, self.avx512, taps, self.length, x, y, count, self.channels)


cdef class OverlapSave:
    """Convolution by numpy's FFT, which is twice as fast on pairs of rows as on one."""

    cdef cnp.ndarray taps
    cdef dict plans

    def __init__(self, taps):
        self.taps, self.plans = taps, {}

    cdef Py_ssize_t best_size(self, Py_ssize_t count, Py_ssize_t width):
        """Return 4, 5 or 6 times a power of two. Such sizes transform quickly, and are few enough to keep buffers."""
        cdef Py_ssize_t length = len(self.taps), power = 1, size, best = 0, rows
        cdef double cost, least = INFINITY
        while power < 3 * length:
            for size in range(4 * power, 7 * power, power):
                if size > length + length // 4:
                    rows = width * ((count - 1) // (size - length + 1) + 1)
                    cost = (rows + rows % 2) * size * log2(size)
                    if cost < least:
                        best, least = size, cost
            power *= 2
        return best

    cdef filter(self, double* history, const double* x, double* y, Py_ssize_t count, Py_ssize_t width):
        cdef Py_ssize_t kept = len(self.taps) - 1, size = self.best_size(count, width), hop = size - kept
        cdef Py_ssize_t total = width * ((count - 1) // hop + 1), first, rows, row, start, channel, old, new
        cdef double* frame
        cdef bint has_gaps = False
        if size not in self.plans:
            rows = max(min(FFT_VALUES // size, 8) // 2, 1) * 2
            spectrum = np.fft.rfft(self.taps, size, norm="forward")
            self.plans[size] = spectrum, np.empty((rows, size)), np.empty((rows, len(spectrum)), complex)
        spectrum, frames, spectra = self.plans[size]
        cdef double* buffer = <double*>cnp.PyArray_DATA(frames)
        for first in range(0, total, len(frames)):
            rows = min(total - first, len(frames))
            for row in range(rows):
                frame, start, channel = buffer + row * size, (first + row) // width * hop, (first + row) % width
                old, new = max(kept - start, 0), min(hop, count - start)
                copy_strided(frame, 1, history + (kept - old) * width + channel, width, old)
                copy_strided(frame + old, 1, x + (start - kept + old) * width + channel, width, kept - old + new)
                memset(frame + kept + new, 0, (hop - new) * sizeof(double))
            if not all_finite(buffer, rows * size):
                has_gaps = True
                frames[:rows][~np.isfinite(frames[:rows])] = 0
            transformed = np.fft.rfft(frames[:rows], out=spectra[:rows])
            transformed *= spectrum
            np.fft.irfft(transformed, size, norm="forward", out=frames[:rows])
            for row in range(rows):
                start, channel = (first + row) // width * hop, (first + row) % width
                copy_strided(y + start * width + channel, width, buffer + row * size + kept, 1, min(hop, count - start))
        if has_gaps:
            spread_gaps(history, kept, x, y, count, width)
        old = max(kept - count, 0)
        memmove(history, history + (kept - old) * width, old * width * sizeof(double))
        memcpy(history + old * width, x + (count - kept + old) * width, (kept - old) * width * sizeof(double))


cdef inline void copy_strided(
    double* target, Py_ssize_t target_step, const double* source, Py_ssize_t source_step, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t i
    if target_step == source_step == 1:
        memcpy(target, source, count * sizeof(double))
    else:
        for i in range(count):
            target[i * target_step] = source[i * source_step]


cdef void spread_gaps(
    const double* history, Py_ssize_t kept, const double* x, double* y, Py_ssize_t count, Py_ssize_t width
) noexcept nogil:
    cdef Py_ssize_t channel, i, spoilt_until
    for channel in range(width):
        spoilt_until = -1
        for i in range(-kept, count):
            if not isfinite(history[(kept + i) * width + channel] if i < 0 else x[i * width + channel]):
                spoilt_until = i + kept
            if 0 <= i <= spoilt_until:
                y[i * width + channel] = NAN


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

    def can_resume(self, state):
        return state["next_output"][0] >= 0

    cdef Py_ssize_t most_output(self, Py_ssize_t count) noexcept nogil:
        return count * self.up // self.down + 1

    cdef Py_ssize_t run(self, const double** inputs, double* output, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t width = self.channels, kept = self.length - 1, done = 0, made = 0
        cdef Py_ssize_t size, channel, i, row = 0, at = 0, phase = 0
        cdef Py_ssize_t up = self.up, stride = self.down // up, turn = self.down % up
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
                # The input sample and the phase are stepped, since a division would cost as much as a short filter.
                at, phase, row = self.next_output[0] // up, self.next_output[0] % up, made
                while at < size:
                    output[row * width + channel] = dot(self.avx2, phases + phase * self.length, line + at, self.length)
                    at, phase, row = at + stride, phase + turn, row + 1
                    if phase >= up:
                        at, phase = at + 1, phase - up
                memmove(line, line + size, kept * sizeof(double))
            self.unprimed[0] = False
            self.next_output[0] = (at - size) * up + phase
            made = row
            done += size
        return made
