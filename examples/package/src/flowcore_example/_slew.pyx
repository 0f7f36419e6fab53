"""The kernel of the `slew_limit` node."""

import numpy as np

from libc.math cimport NAN, fabs, isfinite

from flowcore.kernel cimport Kernel


cdef class SlewLimiter(Kernel):
    """Each channel's output follows its input by at most `step` a sample."""

    cdef double step
    cdef double* levels

    def __init__(self, double step, Py_ssize_t channels):
        super().__init__([channels], channels)
        self.step = step
        self.levels = <double*>self.keep("levels", np.full(channels, NAN))

    cdef Py_ssize_t run(self, const double** inputs, double* output, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t sample, channel, at
        cdef double value, level
        for sample in range(count):
            for channel in range(self.channels):
                at = sample * self.channels + channel
                value, level = inputs[0][at], self.levels[channel]
                if not isfinite(value):
                    value = NAN
                elif fabs(value - level) > self.step:
                    value = level + (self.step if value > level else -self.step)
                output[at] = self.levels[channel] = value
        return count
