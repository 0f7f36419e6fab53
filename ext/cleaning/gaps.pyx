"""Fills short gaps."""

import numpy as np

from flowcore.kernel import struct_dtype

from libc.math cimport NAN, isfinite
from libc.stdint cimport uint64_t

from flowcore.kernel cimport Kernel

cdef struct Channel:
    double last  # the latest measured value; missing before the first
    uint64_t missing  # samples since then
    uint64_t gaps_filled
    uint64_t samples_filled

cdef object CHANNEL = struct_dtype(sizeof(Channel), lambda raw: (<Channel*><char*>raw)[0])


cdef class GapFiller(Kernel):
    """It gives each sample `longest` samples later, by when a gap that is short enough has closed.

    The output has the channels' values and then their marks: 1 if filled, 0 if measured, and otherwise missing.
    """

    cdef Py_ssize_t longest
    cdef bint is_linear
    cdef double* ring  # the rows of output that wait; sample n is in row n % longest
    cdef Channel* memory
    cdef uint64_t* seen

    def __init__(self, Py_ssize_t longest, bint is_linear, Py_ssize_t channels):
        super().__init__([channels], 2 * channels)
        if longest < 1:
            raise ValueError("the longest gap needs at least one sample")
        self.longest, self.is_linear = longest, is_linear
        self.ring = <double*>self.keep("ring", np.full((longest, 2 * channels), np.nan))
        self.memory = <Channel*>self.keep("memory", np.array([(np.nan, 0, 0, 0)] * channels, CHANNEL))
        self.seen = <uint64_t*>self.keep("seen", np.zeros(1, np.uint64))

    def counts(self):
        """Return the numbers of gaps and of samples filled so far, in all channels together."""
        memory = self.arrays["memory"]
        return int(memory["gaps_filled"].sum()), int(memory["samples_filled"].sum())

    cdef Py_ssize_t run(self, const double** inputs, double* output, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t width = self.channels // 2, row = self.seen[0] % self.longest, made = 0, sample, channel
        cdef Channel* memory
        cdef double* waiting
        cdef double value
        for sample in range(count):
            for channel in range(width):
                memory, value = self.memory + channel, inputs[0][sample * width + channel]
                if isfinite(value):
                    if 0 < memory.missing <= <uint64_t>self.longest and isfinite(memory.last):
                        self.fill(channel, row, value)
                    memory.last, memory.missing = value, 0
                else:
                    value = NAN
                    memory.missing += 1
                waiting = self.ring + row * self.channels + channel
                output[made * self.channels + channel] = waiting[0]
                output[made * self.channels + width + channel] = waiting[width]
                waiting[0], waiting[width] = value, NAN if memory.missing else 0
            made += self.seen[0] >= <uint64_t>self.longest
            self.seen[0] += 1
            row = row + 1 if row + 1 < self.longest else 0
        return made

    cdef void fill(self, Py_ssize_t channel, Py_ssize_t row, double value) noexcept nogil:
        """Fill the gap that `value`, which is bound for `row`, closes."""
        cdef Channel* memory = self.memory + channel
        cdef Py_ssize_t missing = memory.missing, step
        cdef double slope = (value - memory.last) / (missing + 1) if self.is_linear else 0
        cdef double* waiting
        for step in range(missing):
            waiting = self.ring + (row + self.longest - missing + step) % self.longest * self.channels + channel
            waiting[0], waiting[self.channels // 2] = memory.last + slope * (step + 1), 1
        memory.gaps_filled += 1
        memory.samples_filled += missing
