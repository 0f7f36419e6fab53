"""Kernels over a window of recent samples."""

import numpy as np

from flowcore.kernel import AVX2, struct_dtype

cimport numpy as cnp
from libc.math cimport NAN, isfinite, sqrt
from libc.string cimport memcpy, memmove

from flowcore.kernel cimport Kernel
from flowcore._ext.dsp.tiles cimport rows_in_cache

cnp.import_array()

cdef extern from * nogil:
    """
    #define LOOPS "correlation_loops.h"
    #include "flowcore/include/each_path.h"
    #define correlate(avx2, ...) BY_PATH(avx2, correlate)(__VA_ARGS__)
    """
    Py_ssize_t LAG_TILE
    void correlate(
        bint avx2, const double* frame, Py_ssize_t length, bint centre, double* padded, double* output, Py_ssize_t lags
    )

cdef extern from "windows_median.h" nogil:
    ctypedef struct Pair
    ctypedef struct Match
    size_t median_by_sorting(Pair*, double*, size_t, size_t, const double*, double*, Py_ssize_t, Py_ssize_t)
    size_t median_by_tournament(Match*, double*, size_t, size_t, const double*, double*, Py_ssize_t, Py_ssize_t)

include "windows_level.pxi"

cdef enum:
    LONGEST_SORTED = 20  # samples; as measured, the median's two ways cost the same here

STATISTICS = ("mean", "rms", "std", "min", "max")

cdef enum Statistic:
    MEAN, RMS, STD, MIN, MAX

cdef struct Summary:
    double count
    double level  # the sum, the sum of squares, the mean (for STD), or the extreme
    double spread  # for STD, the sum of squared deviations

cdef object SUMMARY = struct_dtype(sizeof(Summary), lambda raw: (<Summary*><char*>raw)[0])


cdef inline Summary merged(Statistic statistic, Summary a, Summary b) noexcept nogil:
    cdef double apart, share
    if not a.count:
        return b
    if statistic == STD:
        apart, share = b.level - a.level, b.count / (a.count + b.count)
        a.level += apart * share
        a.spread += b.spread + apart * apart * a.count * share
    elif statistic == MIN:
        a.level = min(a.level, b.level)
    elif statistic == MAX:
        a.level = max(a.level, b.level)
    else:
        a.level += b.level
    a.count += b.count
    return a


cdef class Moving(Kernel):
    """A statistic of the last `length` samples, or of those since the start or a gap if they are fewer.

    The stream is cut into spans of `length`; a window is the end of one span and the start of the next.
    Nothing is ever subtracted, so no rounding error builds up and an outlier leaves no trace.
    """

    cdef Statistic statistic
    cdef Py_ssize_t length
    cdef Summary* heads  # for each channel, the current span so far
    cdef Summary* slots  # before the current position, this span's samples; after it, the last span's ends

    def __init__(self, str statistic, Py_ssize_t length, Py_ssize_t channels):
        super().__init__([channels], channels)
        if length < 1:
            raise ValueError("the window needs at least one sample")
        self.statistic = <Statistic><int>STATISTICS.index(statistic)
        self.length = length
        self.heads = <Summary*>self.keep("heads", np.zeros(channels, SUMMARY))
        self.slots = <Summary*>self.keep("slots", np.zeros((channels, length + 1), SUMMARY))

    def can_resume(self, state):
        return all(0 <= count < self.length and count % 1 == 0 for count in state["heads"]["count"])

    cdef Py_ssize_t run(self, const double** inputs, double* output, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t width = self.channels, done = 0, size, channel, at
        while done < count:
            size = min(count - done, rows_in_cache(width))
            for channel in range(width):
                at = done * width + channel
                self.run_channel(channel, inputs[0] + at, output + at, size)
            done += size
        return count

    cdef void run_channel(self, Py_ssize_t channel, const double* x, double* y, Py_ssize_t count) noexcept nogil:
        cdef Statistic statistic = self.statistic
        cdef Py_ssize_t width = self.channels, length = self.length, i, at
        cdef Summary* slots = self.slots + channel * (length + 1)
        # The spare last slot's count says whether a whole span has passed since the start or a gap.
        cdef double* has_span = &slots[length].count
        cdef Summary head = self.heads[channel], window
        cdef double value
        for i in range(count):
            value = x[i * width]
            if not isfinite(value):
                y[i * width] = NAN
                head.count = has_span[0] = 0
                continue
            at = <Py_ssize_t>head.count
            slots[at] = Summary(1, value * value if statistic == RMS else value, 0)
            window = head = merged(statistic, head, slots[at])
            if at + 1 == length:
                for at in range(length - 2, 0, -1):
                    slots[at] = merged(statistic, slots[at], slots[at + 1])
                head.count, has_span[0] = 0, 1
            elif has_span[0]:
                window = merged(statistic, slots[at + 1], head)
            if statistic == MEAN:
                y[i * width] = window.level / window.count
            elif statistic == RMS:
                y[i * width] = sqrt(window.level / window.count)
            elif statistic == STD:
                y[i * width] = sqrt(window.spread / window.count)
            else:
                y[i * width] = window.level
        self.heads[channel] = head


cdef class MovingMedian(Kernel):
    """The median of the last `length` samples, or of those since the start or a gap if they are fewer."""

    cdef size_t length
    cdef double* rings
    cdef cnp.uint64_t* seen
    cdef cnp.ndarray order  # each channel's sorted window or tournaments; no state, since it follows from the ring

    def __init__(self, Py_ssize_t length, Py_ssize_t channels):
        super().__init__([channels], channels)
        if length < 1:
            raise ValueError("the window needs at least one sample")
        self.length = length
        self.rings = <double*>self.keep("rings", np.zeros((channels, length)))
        self.seen = <cnp.uint64_t*>self.keep("seen", np.zeros(channels, np.uint64))
        self.order = np.empty((channels, 2 * (length + 1) if length <= LONGEST_SORTED else 8 * length))
        self.clear()

    cdef clear(self):
        self.arrays["seen"].fill(0)
        self.order.fill(np.inf if self.length <= LONGEST_SORTED else -np.inf)

    def restore(self, saved):
        """Take the saved windows' samples in again, oldest first, which puts them in order."""
        Kernel.restore(self, saved)
        windows = np.full((self.length, self.channels), np.nan)
        for channel, (ring, seen) in enumerate(zip(self.arrays["rings"], self.arrays["seen"].tolist())):
            first = self.length - min(seen, self.length)
            windows[first:, channel] = np.roll(ring, -(seen % self.length))[first:]
        self.clear()
        self(windows)

    cdef Py_ssize_t run(self, const double** inputs, double* output, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t width = self.channels, done = 0, size, channel, at
        while done < count:
            size = min(count - done, rows_in_cache(width))
            for channel in range(width):
                at = done * width + channel
                self.seen[channel] = self.run_channel(channel, inputs[0] + at, output + at, size)
            done += size
        return count

    cdef size_t run_channel(self, Py_ssize_t channel, const double* x, double* y, Py_ssize_t count) noexcept nogil:
        cdef void* order = cnp.PyArray_GETPTR1(self.order, channel)
        cdef double* ring = self.rings + channel * self.length
        if self.length <= LONGEST_SORTED:
            return median_by_sorting(<Pair*>order, ring, self.length, self.seen[channel], x, y, count, self.channels)
        return median_by_tournament(<Match*>order, ring, self.length, self.seen[channel], x, y, count, self.channels)


cdef class Autocorrelation(Kernel):
    """For each frame of `length` samples, `hop` apart, it gives sum(x[n] * x[n + k]) / length for k below `lags`.

    The output has each channel's lags side by side. A frame with a missing sample is missing.
    """

    cdef Py_ssize_t length, hop, lags, width
    cdef bint centre, avx2
    cdef double* frames
    cdef double[::1] padded
    cdef cnp.uint64_t* filled

    def __init__(
        self, Py_ssize_t length, Py_ssize_t hop, Py_ssize_t lags, Py_ssize_t channels, bint centre=True,
        bint avx2=True
    ):
        if not (1 <= hop <= length and 1 <= lags <= length):
            raise ValueError("hop and lags must be from 1 to the frame's length")
        super().__init__([channels], channels * lags)
        self.length, self.hop, self.lags, self.width = length, hop, lags, channels
        self.centre, self.avx2 = centre, avx2 and AVX2
        self.frames = <double*>self.keep("frames", np.zeros((channels, length)))
        self.filled = <cnp.uint64_t*>self.keep("filled", np.zeros(1, np.uint64))
        self.padded = np.zeros(length + 2 * LAG_TILE)

    cdef Py_ssize_t most_output(self, Py_ssize_t count) noexcept nogil:
        return count // self.hop + 1

    cdef Py_ssize_t run(self, const double** inputs, double* output, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t length = self.length, filled = self.filled[0] % length, done = 0, made = 0
        cdef Py_ssize_t width = self.width, size, channel, i
        cdef const double* x = inputs[0]
        cdef double* frame
        cdef double* result
        while done < count:
            size = min(count - done, length - filled)
            for channel in range(width):
                frame = self.frames + channel * length
                if width == 1:
                    memcpy(frame + filled, x + done, size * sizeof(double))
                else:
                    for i in range(size):
                        frame[filled + i] = x[(done + i) * width + channel]
                if filled + size == length:
                    result = output + made * self.channels + channel * self.lags
                    correlate(self.avx2, frame, length, self.centre, &self.padded[0], result, self.lags)
                    memmove(frame, frame + self.hop, (length - self.hop) * sizeof(double))
            done += size
            filled += size
            if filled == length:
                filled -= self.hop
                made += 1
        self.filled[0] = filled
        return made
