"""Kernels that move samples in time, or carry them round a loop."""

import numpy as np

cimport numpy as cnp
from libc.math cimport isfinite
from libc.string cimport memcpy

from flowcore.kernel cimport Kernel

cnp.import_array()


cdef class Delay(Kernel):
    """It gives y[n] = x[n - length], and `initial` before that."""

    cdef Py_ssize_t length
    cdef double* ring
    cdef cnp.uint64_t* seen

    def __init__(self, Py_ssize_t length, Py_ssize_t channels, double initial=0):
        super().__init__([channels], channels)
        self.length = length
        self.ring = <double*>self.keep("ring", np.full((length, channels), initial))
        self.seen = <cnp.uint64_t*>self.keep("seen", np.zeros(1, np.uint64))

    cdef Py_ssize_t run(self, const double** inputs, double* output, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t width = self.channels, row = width * sizeof(double), done = 0, oldest, size
        # The ring gives the first `turned` outputs and takes the last `turned` inputs; the rest pass it by.
        cdef Py_ssize_t turned = min(count, self.length)
        memcpy(output + turned * width, inputs[0], (count - turned) * row)
        while done < turned:
            oldest = self.seen[0] % self.length
            size = min(turned - done, self.length - oldest)
            memcpy(output + done * width, self.ring + oldest * width, size * row)
            memcpy(self.ring + oldest * width, inputs[0] + (count - turned + done) * width, size * row)
            self.seen[0] += size
            done += size
        return count


cdef class Skip(Kernel):
    """It drops the first `length` samples."""

    cdef cnp.uint64_t* remaining

    def __init__(self, size_t length, Py_ssize_t channels):
        super().__init__([channels], channels)
        self.remaining = <cnp.uint64_t*>self.keep("remaining", np.array([length], np.uint64))

    cdef Py_ssize_t run(self, const double** inputs, double* output, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t dropped = min(<cnp.uint64_t>count, self.remaining[0]), width = self.channels
        self.remaining[0] -= dropped
        memcpy(output, inputs[0] + dropped * width, (count - dropped) * width * sizeof(double))
        return count - dropped


cdef class Fill(Kernel):
    """It puts `value` in place of each missing sample."""

    cdef double value

    def __init__(self, double value, Py_ssize_t channels):
        super().__init__([channels], channels)
        self.value = value

    cdef Py_ssize_t run(self, const double** inputs, double* output, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(count * self.channels):
            output[i] = inputs[0][i] if isfinite(inputs[0][i]) else self.value
        return count
