"""The kernel of the `slew_limit` node."""

import numpy as np

from libc.math cimport NAN, copysign, fabs, isfinite

from flowcore.kernel cimport Kernel

from flowcore.kernel import struct_dtype

cdef struct Channel:
    double level  # the last output
    bint has_level  # false at the start and in a gap
    long long limited  # a count of samples

CHANNEL = struct_dtype(sizeof(Channel), lambda raw: (<Channel*><char*>raw)[0])


cdef class SlewLimiter(Kernel):
    """Each channel's output follows its input, by at most `step` a sample."""

    cdef double step
    cdef Channel* memory

    def __init__(self, double step, Py_ssize_t channels):
        super().__init__([channels], channels)
        self.step = step
        self.memory = <Channel*>self.keep("memory", np.zeros(channels, CHANNEL))

    cdef Py_ssize_t run(self, const double** inputs, double* output, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t sample, channel, at
        for sample in range(count):
            for channel in range(self.channels):
                at = sample * self.channels + channel
                output[at] = follow(&self.memory[channel], inputs[0][at], self.step)
        return count

    def count_limited(self):
        """Return how many values have been changed, in all channels."""
        return int(self.arrays["memory"]["limited"].sum())


cdef inline double follow(Channel* channel, double value, double step) noexcept nogil:
    if not isfinite(value):
        channel.has_level = False
        return NAN
    if channel.has_level and fabs(value - channel.level) > step:
        value = channel.level + copysign(step, value - channel.level)
        channel.limited += 1
    channel.level, channel.has_level = value, True
    return value
