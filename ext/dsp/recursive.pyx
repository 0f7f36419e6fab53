"""Recursive filters. A missing sample gives a missing output and never enters the state."""

import numpy as np

from flowcore.kernel import AVX2

cimport numpy as cnp
from libc.math cimport NAN, isfinite

from flowcore.kernel cimport Kernel, all_finite

cnp.import_array()

cdef extern from * nogil:
    """
    #define LOOPS "biquad_loops.h"
    #include "flowcore/include/each_path.h"
    #define cascade(avx2, ...) BY_PATH(avx2, cascade)(__VA_ARGS__)
    #define LOOPS "integrator_loops.h"
    #include "flowcore/include/each_path.h"
    #define integrate(avx2, ...) BY_PATH(avx2, integrate)(__VA_ARGS__)
    """
    void integrate(
        bint avx2, double retain, double step, double* memory, const double* x, double* y, Py_ssize_t count,
        Py_ssize_t channels, Py_ssize_t width
    )
    void cascade(
        bint avx2, Py_ssize_t sections, const double* terms, double* memory, const double* x, double* y,
        Py_ssize_t count, Py_ssize_t channels, Py_ssize_t width
    )

cdef enum:
    CHUNK = 256  # samples; wide signals are passed over once for each vector, so keep them in cache


def steady_memory(sos):
    """Return each section's memory after an input that has always been 1."""
    memory = np.zeros((len(sos), 2))
    level = 1.0
    for section, (b0, b1, b2, _, a1, a2) in enumerate(sos):
        if 1 + a1 + a2 == 0:
            return np.zeros_like(memory)
        out = level * (b0 + b1 + b2) / (1 + a1 + a2)
        memory[section] = out - b0 * level, b2 * level - a2 * out
        level = out
    return memory


cdef class Biquads(Kernel):
    """A cascade of second-order sections, laid out as scipy does.

    After a gap, and at the start with `prime`, a channel resumes as if it had always had its next value.
    """

    cdef cnp.ndarray terms, steady
    cdef double* memory
    cdef cnp.uint8_t* unprimed
    cdef Py_ssize_t sections
    cdef bint avx2

    def __init__(self, sos, Py_ssize_t channels, bint prime=False, bint avx2=True):
        super().__init__([channels], channels)
        sos = np.array(sos, dtype=np.float64)
        if sos.ndim != 2 or sos.shape[1] != 6 or not len(sos) or not sos[:, 3].all():
            raise ValueError("sos must have the shape (sections, 6), with no a0 of zero")
        sos /= sos[:, 3:4].copy()
        self.avx2 = avx2 and AVX2
        self.sections = len(sos)
        self.terms = np.repeat(np.hstack([sos[:, :3], -sos[:, 4:]]), 4)
        self.steady = steady_memory(sos)
        self.memory = <double*>self.keep("memory", np.zeros((self.sections, 2, channels)))
        self.unprimed = <cnp.uint8_t*>self.keep("unprimed", np.full(channels, prime, np.uint8))

    cdef Py_ssize_t run(self, const double** inputs, double* output, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t width = self.channels, done = 0, size, channel
        cdef const double* x
        cdef bint plain
        while done < count:
            size = min(count - done, CHUNK)
            x = inputs[0] + done * width
            plain = all_finite(x, size * width)
            for channel in range(width):
                plain &= not self.unprimed[channel]
            if plain:
                self.filter(0, width, x, output + done * width, size)
            else:
                for channel in range(width):
                    self.filter_around_gaps(channel, x + channel, output + done * width + channel, size)
            done += size
        return count

    cdef inline void filter(
        self, Py_ssize_t first, Py_ssize_t width, const double* x, double* y, Py_ssize_t count
    ) noexcept nogil:
        cascade(
            self.avx2, self.sections, <double*>cnp.PyArray_DATA(self.terms), self.memory + first, x, y, count,
            self.channels, width
        )

    cdef void filter_around_gaps(
        self, Py_ssize_t channel, const double* x, double* y, Py_ssize_t count
    ) noexcept nogil:
        cdef Py_ssize_t width = self.channels, start = 0, end, i
        cdef const double* steady = <double*>cnp.PyArray_DATA(self.steady)
        while start < count:
            end = start
            while end < count and isfinite(x[end * width]):
                end += 1
            if end > start:
                if self.unprimed[channel]:
                    for i in range(2 * self.sections):
                        self.memory[i * width + channel] = steady[i] * x[start * width]
                    self.unprimed[channel] = False
                self.filter(channel, 1, x + start * width, y + start * width, end - start)
            if end < count:
                y[end * width] = NAN
                self.unprimed[channel] = True
            start = end + 1


cdef class Integrator(Kernel):
    """It gives y[n] = retain * y[n-1] + step * x[n]. The total is kept over a gap.

    A second input, of `reset_channels` channels, clears y[n-1] where it rises above 0.5.
    """

    cdef double retain, step
    cdef double* memory
    cdef double* retained  # the `retain` under which the memory was filled
    cdef cnp.uint8_t* was_high
    cdef Py_ssize_t reset_channels
    cdef bint avx2

    def __init__(self, double retain, double step, Py_ssize_t channels, Py_ssize_t reset_channels=0, bint avx2=True):
        if reset_channels not in (0, 1, channels):
            raise ValueError("the reset needs one channel, or one for each of the input's")
        super().__init__([channels, reset_channels] if reset_channels else [channels], channels)
        self.retain, self.step, self.reset_channels, self.avx2 = retain, step, reset_channels, avx2 and AVX2
        self.memory = <double*>self.keep("memory", np.zeros((3, channels)))
        self.retained = <double*>self.keep("retain", np.array([retain]))
        self.was_high = <cnp.uint8_t*>self.keep("was_high", np.zeros(channels, np.uint8))

    def restore(self, saved):
        Kernel.restore(self, saved)
        if self.retained[0] != self.retain:
            # As if the whole total had come with the last sample.
            memory = self.arrays["memory"]
            memory[1], memory[2], self.retained[0] = 0, memory[0], self.retain

    cdef Py_ssize_t run(self, const double** inputs, double* output, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t width = self.channels, done = 0, size, channel, chunk = CHUNK if width > 1 else count
        cdef const double* x
        cdef const double* reset
        while done < count:
            size = min(count - done, chunk)
            x = inputs[0] + done * width
            if not self.reset_channels and all_finite(x, size * width):
                self.add_up(0, width, x, output + done * width, size)
            else:
                for channel in range(width):
                    reset = NULL
                    if self.reset_channels:
                        reset = inputs[1] + done * self.reset_channels + channel % self.reset_channels
                    self.add_up_between_breaks(channel, x + channel, reset, output + done * width + channel, size)
            done += size
        return count

    cdef inline void add_up(
        self, Py_ssize_t first, Py_ssize_t width, const double* x, double* y, Py_ssize_t count
    ) noexcept nogil:
        integrate(self.avx2, self.retain, self.step, self.memory + first, x, y, count, self.channels, width)

    cdef void add_up_between_breaks(
        self, Py_ssize_t channel, const double* x, const double* reset, double* y, Py_ssize_t count
    ) noexcept nogil:
        cdef Py_ssize_t width = self.channels, start = 0, i
        cdef double* memory = self.memory + channel
        cdef bint high = self.was_high[channel], was_high, is_missing
        for i in range(count):
            was_high, high = high, reset != NULL and reset[i * self.reset_channels] > 0.5
            is_missing = not isfinite(x[i * width])
            if is_missing or high > was_high:
                self.add_up(channel, 1, x + start * width, y + start * width, i - start)
                start = i + is_missing
                y[i * width] = NAN
                if high > was_high:
                    memory[0] = memory[width] = memory[2 * width] = 0
        self.add_up(channel, 1, x + start * width, y + start * width, count - start)
        self.was_high[channel] = high
