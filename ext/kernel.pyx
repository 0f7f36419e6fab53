"""The base of the streaming kernels: blocks of interleaved float64 in, one block out."""

import os

import numpy as np

cimport numpy as cnp
from libc.stdlib cimport free, malloc

cnp.import_array()

AVX2 = cpu_has_avx2() and os.environ.get("FLOWCORE_SIMD") != "portable"


cdef class Kernel:
    """`widths` holds each input's number of channels, and `channels` the output's.

    All state lies in the arrays given to `keep`, so saving and restoring are the same for every kernel.
    """

    def __init__(self, widths, Py_ssize_t channels):
        if not widths or min(widths) < 1 or channels < 1:
            raise ValueError("a kernel needs at least one input, and a channel in each input and the output")
        self.widths = tuple(widths)
        self.channels = channels
        self.arrays = {}

    cdef void* keep(self, str name, object array) except NULL:
        self.arrays[name] = array
        return cnp.PyArray_DATA(array)

    cdef Py_ssize_t most_output(self, Py_ssize_t count) noexcept nogil:
        return count

    cdef Py_ssize_t run(self, const double** inputs, double* output, Py_ssize_t count) except -1 nogil:
        """Take `count` > 0 samples of each input; return how many were written."""
        with gil:
            raise NotImplementedError

    def __call__(self, *blocks):
        arrays = [np.ascontiguousarray(block, dtype=np.float64) for block in blocks]
        cdef Py_ssize_t count = len(arrays[0]) if arrays else 0
        shapes = [array.shape for array in arrays]
        if not shapes or shapes != [(count, width) for width in self.widths]:
            raise ValueError(f"blocks of shapes {shapes} for a kernel whose inputs have {self.widths} channels")
        if count == 0:
            return np.empty((0, self.channels))
        output = np.empty((self.most_output(count), self.channels))
        cdef double* target = <double*>cnp.PyArray_DATA(output)
        cdef const double** inputs = <const double**>malloc(len(arrays) * sizeof(double*))
        if inputs == NULL:
            raise MemoryError
        for index, array in enumerate(arrays):
            inputs[index] = <double*>cnp.PyArray_DATA(array)
        cdef FloatMode mode = flush_denormals()
        try:
            with nogil:
                count = self.run(inputs, target, count)
        finally:
            restore_float_mode(mode)
            free(inputs)
        return output[:count]

    def save(self):
        return {name: array.copy() for name, array in self.arrays.items()}

    def restore(self, saved):
        if {name: np.shape(array) for name, array in saved.items()} != {
            name: array.shape for name, array in self.arrays.items()
        }:
            raise ValueError(f"the saved state does not fit this {type(self).__name__} kernel")
        for name, array in self.arrays.items():
            array[...] = saved[name]
