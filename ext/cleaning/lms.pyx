"""An adaptive canceller, by normalised least mean squares."""

import numpy as np

from flowcore.kernel import struct_dtype

from libc.math cimport NAN, fabs, isfinite
from libc.string cimport memmove

from flowcore.kernel cimport Kernel

cdef double SPIKE = 5  # times a channel's recent peak

cdef struct Channel:
    double level  # the offset: a running mean
    double peak  # the recent greatest distance from it, decaying, that two samples of three have reached
    double last
    double before_last
    double count

cdef object CHANNEL = struct_dtype(sizeof(Channel), lambda raw: (<Channel*><char*>raw)[0])

cdef struct Waits:
    double to_cancel  # samples until a gap has left the taps
    double to_learn  # and a spike too

cdef object WAITS = struct_dtype(sizeof(Waits), lambda raw: (<Waits*><char*>raw)[0])


cdef inline double middle(double a, double b, double c) noexcept nogil:
    return max(min(a, b), min(max(a, b), c))


cdef inline double limited(double value, double limit) noexcept nogil:
    return max(-limit, min(value, limit))


cdef bint follow(Channel* channel, double value, double memory, double* centred) noexcept nogil:
    """Take a sample in, and set `centred` to it without the offset. Return whether it was a spike, and so cut down."""
    cdef double last = channel.last, before_last = channel.before_last
    channel.last, channel.before_last = value, last
    channel.count += 1
    if channel.count <= 3:
        # Any of the first samples may be a spike too.
        channel.level, centred[0] = middle(value, last, before_last), 0
        return True
    cdef double apart = value - channel.level
    cdef double reached = middle(fabs(apart), fabs(last - channel.level), fabs(before_last - channel.level))
    if channel.peak:
        # So a short burst of any size is soon forgotten, and a real rise is followed within a few samples.
        reached = min(reached, 2 * channel.peak)
    channel.peak = max(channel.peak * (1 - 1 / memory), reached)
    centred[0] = limited(apart, SPIKE * channel.peak)
    channel.level += centred[0] / min(channel.count, memory)
    return centred[0] != apart


cdef inline double dot(const double* a, const double* b, Py_ssize_t count) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(count):
        total += a[i] * b[i]
    return total


cdef class Canceller(Kernel):
    """From each channel of the first input it subtracts what `taps` samples of each of the second's predict.

    Offsets and peaks are followed with a time constant of `memory` samples.
    """

    cdef Py_ssize_t taps, references
    cdef double step, memory
    cdef double* weights  # by channel, reference and tap
    cdef double* history  # by reference, without its offset, newest first
    cdef Channel* of_signal
    cdef Channel* of_reference
    cdef Waits* waits
    cdef double* gains  # no state: each reference's share of the step, over its energy
    cdef bytearray gains_memory

    def __init__(self, Py_ssize_t taps, double step, double memory, Py_ssize_t channels, Py_ssize_t references):
        super().__init__([channels, references], channels)
        if taps < 1:
            raise ValueError("the filter needs at least one tap")
        self.taps, self.references, self.step, self.memory = taps, references, step, memory
        self.weights = <double*>self.keep("weights", np.zeros((channels, references, taps)))
        self.history = <double*>self.keep("history", np.zeros((references, taps)))
        self.of_signal = <Channel*>self.keep("signal", np.zeros(channels, CHANNEL))
        self.of_reference = <Channel*>self.keep("reference", np.zeros(references, CHANNEL))
        self.waits = <Waits*>self.keep("waits", np.zeros((), WAITS))
        self.gains_memory = bytearray(references * sizeof(double))
        self.gains = <double*><char*>self.gains_memory

    cdef Py_ssize_t run(self, const double** inputs, double* output, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t sample, channel, at
        for sample in range(count):
            self.take_references(inputs[1] + sample * self.references)
            for channel in range(self.channels):
                at = sample * self.channels + channel
                output[at] = self.cancel(channel, inputs[0][at]) if isfinite(inputs[0][at]) else NAN
        return count

    cdef void take_references(self, const double* values) noexcept nogil:
        cdef Py_ssize_t taps = self.taps, reference
        cdef Waits* waits = self.waits
        cdef Channel* channel
        cdef double* history
        cdef double energy
        waits.to_cancel, waits.to_learn = max(waits.to_cancel - 1, 0), max(waits.to_learn - 1, 0)
        for reference in range(self.references):
            channel, history = self.of_reference + reference, self.history + reference * taps
            memmove(history + 1, history, (taps - 1) * sizeof(double))
            if not isfinite(values[reference]):
                history[0], waits.to_cancel = 0, taps
            elif follow(channel, values[reference], self.memory, history) and channel.peak:
                waits.to_learn = taps
            # The floor keeps the step small while a reference passes through zero, or has just fallen quiet.
            energy = max(dot(history, history, taps), taps * channel.peak * channel.peak / 4)
            self.gains[reference] = self.step / self.references / energy if energy else 0

    cdef double cancel(self, Py_ssize_t index, double value) noexcept nogil:
        cdef Py_ssize_t taps = self.taps, size = self.references * taps, reference, i
        cdef Channel* channel = self.of_signal + index
        cdef double* weights = self.weights + index * size
        cdef double centred, change
        cdef bint is_spike = follow(channel, value, self.memory, &centred)
        if self.waits.to_cancel:
            return NAN
        cdef double estimate = dot(weights, self.history, size), limit = SPIKE * channel.peak
        if is_spike or self.waits.to_learn:
            return value - limited(estimate, limit)
        if not fabs(estimate) <= limit:
            # The signal cannot hold so much. Weights grow like this on a reference that is only noise for a while.
            for i in range(size):
                weights[i] = 0
            return value
        for reference in range(self.references):
            change = (centred - estimate) * self.gains[reference]
            for i in range(reference * taps, (reference + 1) * taps):
                weights[i] += change * self.history[i]
        return value - estimate
