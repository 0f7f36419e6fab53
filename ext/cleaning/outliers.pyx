"""The Hampel filter."""

import numpy as np

from flowcore.kernel import struct_dtype

from libc.math cimport INFINITY, NAN, fabs, isfinite
from libc.stdint cimport uint64_t
from libc.string cimport memmove

from flowcore.kernel cimport Kernel

cdef double SD_PER_MAD = 1.482602218505602  # of a normal distribution

cdef struct Channel:
    double last_kept
    double step  # the least change between samples that were kept; infinite until there is one
    uint64_t outliers

cdef object CHANNEL = struct_dtype(sizeof(Channel), lambda raw: (<Channel*><char*>raw)[0])


cdef inline Py_ssize_t count_below(const double* ordered, Py_ssize_t length, double value) noexcept nogil:
    cdef Py_ssize_t first = 0, half
    while length > 1:
        half = length // 2
        first += half if ordered[first + half] < value else 0
        length -= half
    return first + (ordered[first] < value)


cdef inline void exchange(double* ordered, Py_ssize_t length, double old, double new) noexcept nogil:
    cdef Py_ssize_t hole = min(count_below(ordered, length, old), length - 1), place = count_below(ordered, length, new)
    if place > hole:
        place -= 1
        memmove(ordered + hole, ordered + hole + 1, (place - hole) * sizeof(double))
    else:
        memmove(ordered + place + 1, ordered + place, (hole - place) * sizeof(double))
    ordered[place] = new


cdef inline double reach(const double* ordered, Py_ssize_t length, double centre, Py_ssize_t count) noexcept nogil:
    """Return how far from `centre` the nearest `count` values reach. They lie side by side."""
    cdef Py_ssize_t first = 0, last = length - count, middle
    while first < last:
        middle = (first + last) // 2
        if centre - ordered[middle] > ordered[middle + count] - centre:
            first = middle + 1
        else:
            last = middle
    return max(centre - ordered[first], ordered[first + count - 1] - centre)


cdef class Hampel(Kernel):
    """It judges each sample by those up to `half` before and after it, and so gives it `half` samples later."""

    cdef Py_ssize_t half, length
    cdef double threshold
    cdef bint gives_median
    # Both hold each channel's window, with infinity for a missing sample, which sorts it last.
    cdef double* rings
    cdef double* ordered
    cdef Channel* memory
    cdef uint64_t* seen
    # No state: how many outputs the latest run gave, and which of the first `half` had a missing input.
    cdef Py_ssize_t given
    cdef unsigned char[:, ::1] was_missing

    def __init__(self, Py_ssize_t half, double threshold, bint gives_median, Py_ssize_t channels):
        super().__init__([channels], channels)
        if half < 1:
            raise ValueError("the window needs a sample on each side")
        self.half, self.length, self.threshold, self.gives_median = half, 2 * half + 1, threshold, gives_median
        self.rings = <double*>self.keep("rings", np.full((channels, self.length), np.inf))
        self.ordered = <double*>self.keep("ordered", np.full((channels, self.length), np.inf))
        self.memory = <Channel*>self.keep("memory", np.array([(np.inf, np.inf, 0)] * channels, CHANNEL))
        self.seen = <uint64_t*>self.keep("seen", np.zeros(1, np.uint64))
        self.was_missing = np.zeros((half, channels), np.uint8)

    def counts(self):
        """Return the number of outliers in each channel so far."""
        return self.arrays["memory"]["outliers"].tolist()

    def missing_inputs(self, block):
        """Tell which outputs of the latest run, which took `block`, are those of a missing input."""
        passed = block[: max(len(block) - self.half, 0)]
        held_before = np.asarray(self.was_missing, bool)[: self.given - len(passed)]
        return np.concatenate([held_before, ~np.isfinite(passed)])

    cdef Py_ssize_t run(self, const double** inputs, double* output, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t width = self.channels, length = self.length, made = 0, sample, channel, newest, centre
        cdef double* ring
        cdef double value
        cdef bint is_due
        for sample in range(count):
            newest = self.seen[0] % length
            centre = newest - self.half + (length if newest < self.half else 0)
            is_due = self.seen[0] >= <uint64_t>self.half
            for channel in range(width):
                ring, value = self.rings + channel * length, inputs[0][sample * width + channel]
                value = value if isfinite(value) else INFINITY
                exchange(self.ordered + channel * length, length, ring[newest], value)
                ring[newest] = value
                if is_due:
                    output[made * width + channel] = self.judged(channel, ring[centre])
                    if made < self.half:
                        self.was_missing[made, channel] = ring[centre] == INFINITY
            made += is_due
            self.seen[0] += 1
        self.given = made
        return made

    cdef double judged(self, Py_ssize_t channel, double value) noexcept nogil:
        cdef const double* ordered = self.ordered + channel * self.length
        cdef Channel* memory = self.memory + channel
        cdef Py_ssize_t held = count_below(ordered, self.length, INFINITY), middle = held // 2
        if value == INFINITY or not held:
            return NAN
        cdef double median = ordered[middle], spread
        if held % 2 == 0:
            median = ordered[middle - 1] / 2 + median / 2
        spread = reach(ordered, held, median, middle + 1)
        if held % 2 == 0:
            spread = reach(ordered, held, median, middle) / 2 + spread / 2
        if spread == 0:
            spread = memory.step
        # With no scale at all, a value that comes twice may be the converter's next level.
        if spread == INFINITY and is_alone(ordered, held, value):
            spread = 0
        if fabs(value - median) > self.threshold * SD_PER_MAD * spread:
            memory.outliers += 1
            return median if self.gives_median else NAN
        if value != memory.last_kept:
            memory.step = min(memory.step, fabs(value - memory.last_kept))
            memory.last_kept = value
        return value


cdef inline bint is_alone(const double* ordered, Py_ssize_t length, double value) noexcept nogil:
    cdef Py_ssize_t after = count_below(ordered, length, value) + 1
    return after >= length or ordered[after] != value
