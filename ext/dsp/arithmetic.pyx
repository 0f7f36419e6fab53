"""Kernels without memory. In a sum or product, an input of one channel meets every channel of the others."""

import numpy as np

from flowcore.kernel import AVX2

cimport numpy as cnp

from flowcore.kernel cimport Kernel
from flowcore._ext.dsp.tiles cimport rows_in_cache

cnp.import_array()

cdef extern from * nogil:
    """
    #define LOOPS "scale_loops.h"
    #include "flowcore/include/each_path.h"
    #define scale(avx2, ...) BY_PATH(avx2, scale)(__VA_ARGS__)
    """
    void scale(bint avx2, double factor, const double* x, double* y, Py_ssize_t count)


cdef class Gain(Kernel):
    """It multiplies each channel by its factor."""

    cdef cnp.ndarray factors
    cdef bint uniform, avx2

    def __init__(self, factors):
        self.factors = np.array(factors, dtype=np.float64).ravel()
        super().__init__([len(self.factors)], len(self.factors))
        self.uniform = (self.factors == self.factors[0]).all()
        self.avx2 = AVX2

    cdef Py_ssize_t run(self, const double** inputs, double* output, Py_ssize_t count) except -1 nogil:
        cdef const double* factors = <double*>cnp.PyArray_DATA(self.factors)
        cdef const double* x = inputs[0]
        cdef Py_ssize_t width = self.channels, i, channel
        if self.uniform:
            scale(self.avx2, factors[0], x, output, count * width)
        else:
            for i in range(count):
                for channel in range(width):
                    output[i * width + channel] = factors[channel] * x[i * width + channel]
        return count


cdef class Combiner(Kernel):
    """It folds its weighted inputs into `initial` by addition or, with `multiply`, by multiplication."""

    cdef double[::1] weights
    cdef Py_ssize_t[::1] sizes
    cdef double initial
    cdef bint multiply

    def __init__(self, widths, weights, double initial, bint multiply):
        super().__init__(widths, max(widths))
        if set(widths) - {1, self.channels} or len(weights) != len(widths):
            raise ValueError("each input needs a weight, and one channel or as many as the widest")
        self.weights = np.array(weights, dtype=np.float64)
        self.sizes = np.array(widths, dtype=np.intp)
        self.initial, self.multiply = initial, multiply

    cdef Py_ssize_t run(self, const double** inputs, double* output, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t width = self.channels, port, i, channel
        cdef bint multiply = self.multiply
        cdef const double* x
        cdef double weight
        for i in range(count * width):
            output[i] = self.initial
        for port in range(self.weights.shape[0]):
            x, weight = inputs[port], self.weights[port]
            if self.sizes[port] == width:
                for i in range(count * width):
                    fold(output + i, weight * x[i], multiply)
            else:
                for i in range(count):
                    for channel in range(width):
                        fold(output + i * width + channel, weight * x[i], multiply)
        return count


cdef inline void fold(double* into, double value, bint multiply) noexcept nogil:
    into[0] = into[0] * value if multiply else into[0] + value


cdef class Router(Kernel):
    """Output channel `i` is channel `picks[i][1]` of input `picks[i][0]`."""

    cdef Py_ssize_t[:, ::1] routes

    def __init__(self, widths, picks):
        super().__init__(widths, len(picks))
        if not all(0 <= port < len(widths) and 0 <= channel < widths[port] for port, channel in picks):
            raise ValueError("a pick lies outside the inputs")
        self.routes = np.array([(port, channel, widths[port]) for port, channel in picks], dtype=np.intp)

    cdef Py_ssize_t run(self, const double** inputs, double* output, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t width = self.channels, done = 0, end, channel, i, stride
        cdef const double* x
        while done < count:
            end = min(count, done + rows_in_cache(width))
            for channel in range(width):
                x = inputs[self.routes[channel, 0]] + self.routes[channel, 1]
                stride = self.routes[channel, 2]
                for i in range(done, end):
                    output[i * width + channel] = x[i * stride]
            done = end
        return count
