"""The parts of an analogue peak detector. A missing sample gives a missing output and leaves the state."""

import numpy as np

cimport numpy as cnp
from libc.math cimport NAN, isfinite

from flowcore.kernel cimport Kernel

cnp.import_array()


cdef class PeakStretcher(Kernel):
    """It gives y[n] = max(x[n], retain * y[n-1])."""

    cdef double retain
    cdef double* peaks

    def __init__(self, double retain, Py_ssize_t channels):
        super().__init__([channels], channels)
        self.retain = retain
        self.peaks = <double*>self.keep("peaks", np.zeros(channels))

    cdef Py_ssize_t run(self, const double** inputs, double* output, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t width = self.channels, channel, i
        cdef double retain = self.retain, peak, value
        for channel in range(width):
            peak = self.peaks[channel]
            for i in range(count):
                value = inputs[0][i * width + channel]
                if isfinite(value):
                    peak = max(value, retain * peak)
                    output[i * width + channel] = peak
                else:
                    output[i * width + channel] = NAN
            self.peaks[channel] = peak
        return count


cdef class Comparator(Kernel):
    """It gives 1 from when x - reference exceeds `rise` until it is down to `fall`, else 0.

    Rises are at least `refractory` samples apart. The reference is an optional second input.
    """

    cdef double rise, fall
    cdef Py_ssize_t refractory, reference_channels
    cdef cnp.uint8_t* high
    cdef cnp.int64_t* blocked_for

    def __init__(
        self, double rise, double fall, Py_ssize_t refractory, Py_ssize_t channels,
        Py_ssize_t reference_channels=0
    ):
        if reference_channels not in (0, 1, channels):
            raise ValueError("the reference needs one channel, or one for each of the input's")
        super().__init__([channels, reference_channels] if reference_channels else [channels], channels)
        self.rise, self.fall, self.refractory = rise, fall, refractory
        self.reference_channels = reference_channels
        self.high = <cnp.uint8_t*>self.keep("high", np.zeros(channels, np.uint8))
        self.blocked_for = <cnp.int64_t*>self.keep("blocked_for", np.zeros(channels, np.int64))

    cdef Py_ssize_t run(self, const double** inputs, double* output, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t width = self.channels, references = self.reference_channels, channel, i
        cdef const double* reference
        cdef cnp.int64_t blocked_for
        cdef double value
        cdef bint high
        for channel in range(width):
            high, blocked_for = self.high[channel], self.blocked_for[channel]
            reference = inputs[1] + channel % references if references else NULL
            for i in range(count):
                value = inputs[0][i * width + channel] - (reference[i * references] if references else 0)
                blocked_for -= blocked_for > 0
                if not isfinite(value):
                    output[i * width + channel] = NAN
                    continue
                if high:
                    high = value > self.fall
                elif value > self.rise and not blocked_for:
                    high, blocked_for = True, self.refractory
                output[i * width + channel] = high
            self.high[channel], self.blocked_for[channel] = high, blocked_for
        return count
