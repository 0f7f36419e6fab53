"""Filters that treat each stretch between gaps as a whole signal, with ends of its own, so that no gap widens."""

import numpy as np

from flowcore._ext.dsp.fir import Fir
from flowcore._ext.dsp.recursive import Biquads
from flowcore.kernel import AVX2

cimport numpy as cnp
from libc.math cimport NAN, isfinite, sqrt
from libc.string cimport memcpy, memmove

from flowcore.kernel cimport Kernel, all_finite

cnp.import_array()

cdef extern from * nogil:
    """
    #define LOOPS "ext/dsp/dot_loops.h"
    #include "flowcore/include/each_path.h"
    #define dot(avx2, ...) BY_PATH(avx2, dot)(__VA_ARGS__)
    """
    double dot(bint avx2, const double* a, const double* b, Py_ssize_t count)

cdef enum:
    CHUNK = 16384  # values; the least room for new input


cdef inline double* data(cnp.ndarray array) noexcept nogil:
    return <double*>cnp.PyArray_DATA(array)


cdef class Stretches(Kernel):
    """The base: an output may use `behind` earlier and `ahead` later samples, and `hop` outputs are made at a time.

    The state is only the recent input. All that lies before the start or after the end counts as a gap.
    """

    cdef cnp.ndarray line
    cdef Py_ssize_t behind, ahead, hop, capacity
    cdef Py_ssize_t oldest, filled  # rows of the line; the next output is for row `oldest + behind`

    def __init__(self, Py_ssize_t channels, Py_ssize_t behind, Py_ssize_t ahead, Py_ssize_t hop):
        super().__init__([channels], channels)
        if behind < 0 or ahead < 0 or hop < 1:
            raise ValueError("behind and ahead must be at least 0, and hop at least 1")
        self.behind, self.ahead, self.hop = behind, ahead, hop
        self.capacity = 3 * (behind + ahead + hop) + CHUNK // channels
        self.line = np.empty((self.capacity, channels))
        self.restore({"recent": np.full((behind, channels), np.nan)})

    def save(self):
        return {"recent": self.line[self.oldest : self.filled].copy()}

    def restore(self, saved):
        recent = np.asarray(saved["recent"], dtype=np.float64)
        if recent.shape[1:] != (self.channels,) or not 0 <= len(recent) - self.behind < self.ahead + self.hop:
            raise ValueError(f"the saved state does not fit {type(self).__name__}")
        self.oldest, self.filled = 0, len(recent)
        self.line[: self.filled] = recent

    def flush(self):
        """Return the outputs that are still owed at the end of the input."""
        owed = self.filled - self.oldest - self.behind
        return self(np.full((self.ahead + self.hop - 1, self.channels), np.nan))[:owed]

    cdef Py_ssize_t most_output(self, Py_ssize_t count) noexcept nogil:
        return count + self.hop - 1

    cdef Py_ssize_t run(self, const double** inputs, double* output, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t width = self.channels, row_size = width * sizeof(double), done = 0, made = 0, size, ready
        cdef double* line = data(self.line)
        while done < count:
            if self.oldest and self.filled + count - done > self.capacity:
                memmove(line, line + self.oldest * width, (self.filled - self.oldest) * row_size)
                self.oldest, self.filled = 0, self.filled - self.oldest
            size = min(count - done, self.capacity - self.filled)
            memcpy(line + self.filled * width, inputs[0] + done * width, size * row_size)
            self.filled += size
            done += size
            ready = self.filled - self.oldest - self.behind - self.ahead
            while ready >= self.hop:
                size = self.hop if self.hop > 1 else ready
                self.filter(line + (self.oldest + self.behind) * width, output + made * width, size)
                self.oldest += size
                made += size
                ready -= size
        return made

    cdef int filter(self, const double* x, double* y, Py_ssize_t count) except -1 nogil:
        """Write the outputs for `count` rows from `x` on. The rows behind and ahead of them can be read."""
        return 0

    cdef int filter_stretch(
        self, const double* x, double* y, Py_ssize_t length, Py_ssize_t first, Py_ssize_t last
    ) except -1 nogil:
        """Write the outputs from `first` to before `last` of one channel's stretch, which starts at `x` and `y`."""
        return 0

    cdef bint is_unbroken(self, const double* x, Py_ssize_t count) noexcept nogil:
        return all_finite(x - self.behind * self.channels, (self.behind + count + self.ahead) * self.channels)

    cdef int filter_each_stretch(self, const double* x, double* y, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t width = self.channels, channel, start, end, at
        for channel in range(width):
            start = -self.behind
            while start < count:
                end = start
                while end < count + self.ahead and isfinite(x[end * width + channel]):
                    end += 1
                if end > max(start, 0):
                    at = start * width + channel
                    self.filter_stretch(x + at, y + at, end - start, max(-start, 0), min(end, count) - start)
                if 0 <= end < count:
                    y[end * width + channel] = NAN
                start = end + 1
        return 0


cdef inline double reflected(const double* x, Py_ssize_t step, Py_ssize_t length, Py_ssize_t i) noexcept nogil:
    """Return sample `i` of a stretch that is continued by turning it about each end point, and then level."""
    cdef Py_ssize_t last = length - 1
    if i < 0:
        return 2 * x[0] - x[min(-i, last) * step]
    if i > last:
        return 2 * x[last * step] - x[max(2 * last - i, 0) * step]
    return x[i * step]


cdef class Convolution(Stretches):
    """Convolution with an odd number of taps. A stretch of fewer than `shortest` samples gives missing outputs.

    If `centred`, the middle tap meets the output's own sample, and stretches are reflected at their ends.
    Otherwise the first tap does, and a stretch has always had its first value.
    """

    cdef Kernel bulk
    cdef cnp.ndarray reversed_taps, padded
    cdef Py_ssize_t length, lead, shortest
    cdef bint centred, avx2, has_history

    def __init__(self, taps, Py_ssize_t channels, bint centred=True, Py_ssize_t shortest=1):
        self.bulk = Fir(taps, channels)
        self.reversed_taps = np.array(taps, dtype=np.float64)[::-1].copy()
        self.length, self.centred, self.shortest, self.avx2 = len(taps), centred, shortest, AVX2
        self.lead = self.length // 2 if centred else 0
        self.padded = np.empty(2 * self.length)
        # To know that a stretch is long enough, its first sample must see that far, and so must its last.
        super().__init__(channels, max(self.length - 1 - self.lead, shortest - 1), max(self.lead, shortest - 1), 1)

    def restore(self, saved):
        Stretches.restore(self, saved)
        self.has_history = False

    cdef int filter(self, const double* x, double* y, Py_ssize_t count) except -1 nogil:
        cdef const double* newest = x + self.lead * self.channels
        cdef Py_ssize_t end = self.oldest + self.behind + self.lead
        if not self.has_history:
            with gil:
                self.bulk.restore({"history": self.line[end - self.length + 1 : end]})
            self.has_history = True
        self.bulk.run(&newest, y, count)
        if not self.is_unbroken(x, count):
            self.filter_each_stretch(x, y, count)
        return 0

    cdef int filter_stretch(
        self, const double* x, double* y, Py_ssize_t length, Py_ssize_t first, Py_ssize_t last
    ) except -1 nogil:
        """Replace the outputs whose taps reached beyond the stretch."""
        cdef Py_ssize_t head = min(self.length - 1 - self.lead, last), tail = max(length - self.lead, head, first), i
        if length < self.shortest:
            for i in range(first, last):
                y[i * self.channels] = NAN
            return 0
        if first < head:
            self.filter_end(x, y, length, first, head)
        if tail < last:
            self.filter_end(x, y, length, tail, last)
        return 0

    cdef void filter_end(
        self, const double* x, double* y, Py_ssize_t length, Py_ssize_t first, Py_ssize_t last
    ) noexcept nogil:
        cdef Py_ssize_t width = self.channels, start = first + self.lead - self.length + 1, i
        cdef double* padded = data(self.padded)
        for i in range(start, last + self.lead):
            padded[i - start] = reflected(x, width, length, i) if self.centred else x[max(i, 0) * width]
        for i in range(first, last):
            y[i * width] = dot(self.avx2, data(self.reversed_taps), padded + i - first, self.length)


cdef class LocalFit(Convolution):
    """A least-squares fit round each sample. Near an end of a stretch, the first or last whole window's fit serves.

    `solve` (terms, window) turns a window into coefficients, and `evaluate` (window, terms) those into outputs.
    """

    cdef cnp.ndarray solve, evaluate, coefficients
    cdef Py_ssize_t terms

    def __init__(self, solve, evaluate, Py_ssize_t channels):
        self.solve, self.evaluate = (np.array(each, np.float64, order="C") for each in (solve, evaluate))
        self.terms, window = np.shape(solve)
        if np.shape(evaluate) != (window, self.terms) or window % 2 == 0:
            raise ValueError("evaluate needs the transposed shape of solve, and the window an odd length")
        self.coefficients = np.empty(self.terms)
        super().__init__(np.flip(self.evaluate[window // 2] @ self.solve), channels, shortest=window)

    cdef void filter_end(
        self, const double* x, double* y, Py_ssize_t length, Py_ssize_t first, Py_ssize_t last
    ) noexcept nogil:
        cdef Py_ssize_t width = self.channels, start = 0 if first < self.lead else length - self.length, i
        cdef double* window = data(self.padded)
        cdef double* coefficients = data(self.coefficients)
        for i in range(self.length):
            window[i] = x[(start + i) * width]
        for i in range(self.terms):
            coefficients[i] = dot(self.avx2, data(self.solve) + i * self.length, window, self.length)
        for i in range(first, last):
            y[i * width] = dot(self.avx2, data(self.evaluate) + (i - start) * self.terms, coefficients, self.terms)


cdef class Magnitude(Convolution):
    """The size of the complex signal whose real part is the input and whose imaginary part is the convolution."""

    cdef int filter(self, const double* x, double* y, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t i
        Convolution.filter(self, x, y, count)
        for i in range(count * self.channels):
            y[i] = sqrt(x[i] * x[i] + y[i] * y[i])
        return 0


cdef class ForwardBackward(Stretches):
    """Second-order sections run forwards and then backwards over each hop, and `reach` samples on either side of it.

    A stretch is first reflected for `padding` samples at each end, as scipy's sosfiltfilt does.
    """

    cdef Kernel all_channels, one_channel
    cdef cnp.ndarray before, after
    cdef Py_ssize_t padding

    def __init__(self, sos, Py_ssize_t channels, Py_ssize_t reach, Py_ssize_t hop, Py_ssize_t padding):
        if hop < 2 or padding < 0:
            raise ValueError("hop must be at least 2, and padding at least 0")
        super().__init__(channels, reach, reach, hop)
        self.all_channels, self.one_channel, self.padding = Biquads(sos, channels), Biquads(sos, 1), padding
        self.before, self.after = np.empty((2, 1 + 2 * (reach + padding) + hop, channels))

    cdef int filter(self, const double* x, double* y, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t back = self.behind * self.channels, length = self.behind + count + self.ahead
        if not self.is_unbroken(x, count):
            return self.filter_each_stretch(x, y, count)
        return self.both_ways(self.all_channels, x - back, y - back, length, self.behind, self.behind + count)

    cdef int filter_stretch(
        self, const double* x, double* y, Py_ssize_t length, Py_ssize_t first, Py_ssize_t last
    ) except -1 nogil:
        return self.both_ways(self.one_channel, x, y, length, first, last)

    cdef int both_ways(
        self, Kernel sections, const double* x, double* y, Py_ssize_t length, Py_ssize_t first, Py_ssize_t last
    ) except -1 nogil:
        cdef Py_ssize_t step = self.channels, width = sections.channels, padding = min(self.padding, length - 1)
        cdef Py_ssize_t end = length + padding, channel, i
        cdef const double* source = data(self.before)
        # Each pass begins with a missing row, so that the sections settle on the row that follows it.
        cdef double* before = data(self.before) + width
        cdef double* after = data(self.after) + width
        for channel in range(width):
            before[channel - width] = NAN
            for i in range(padding):
                before[i * width + channel] = reflected(x + channel, step, length, i - padding)
                before[(end + i) * width + channel] = reflected(x + channel, step, length, length + i)
        copy_rows(before + padding * width, width, x, step, length, width)
        sections.run(&source, after - width, 1 + padding + end)
        copy_rows(before, width, after + (padding + end - 1) * width, -width, end - first, width)
        sections.run(&source, after - width, 1 + end - first)
        copy_rows(y + first * step, step, after + (end - first - 1) * width, -width, last - first, width)
        return 0


cdef inline void copy_rows(
    double* target, Py_ssize_t target_step, const double* source, Py_ssize_t source_step, Py_ssize_t count,
    Py_ssize_t width
) noexcept nogil:
    cdef Py_ssize_t i
    if target_step == source_step == width:
        memcpy(target, source, count * width * sizeof(double))
    elif width == 1:
        for i in range(count):
            target[i * target_step] = source[i * source_step]
    else:
        for i in range(count):
            memcpy(target + i * target_step, source + i * source_step, width * sizeof(double))
