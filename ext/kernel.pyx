"""The base of the streaming kernels, which take blocks of interleaved float64 and give one block."""

import os
from collections.abc import Mapping

import numpy as np

cimport numpy as cnp
from libc.stdlib cimport free, malloc

cnp.import_array()

__all__ = ["AVX2", "Kernel", "struct_dtype"]

#: Whether kernels should take their AVX2 path.
AVX2 = cpu_has_avx2() and os.environ.get("FLOWCORE_SIMD") != "portable"


cdef class Kernel:
    """A compiled step from one or more signals to one.

    `widths` holds each input's number of channels, and `channels` the output's.
    All state lies in the arrays given to `keep`, so saving and restoring are the same for every kernel.
    """

    def __init__(self, widths, Py_ssize_t channels):
        if not widths or min(widths) < 1 or channels < 1:
            raise ValueError("a kernel needs at least one input, and a channel in each input and the output")
        self.widths = tuple(widths)
        self.channels = channels
        self.arrays = {}

    cdef void* keep(self, str name, object array) except NULL:
        """Make an array part of the state, and return the address of its first item."""
        if self.arrays is None:
            raise TypeError("a kernel must call super().__init__ before keep")
        if not isinstance(array, np.ndarray) or array.dtype.hasobject or not array.flags.writeable:
            raise TypeError(f"the state '{name}' must be a writable numpy array of numbers or structs")
        if name in self.arrays:
            raise ValueError(f"the kernel already keeps a state named '{name}'")
        self.arrays[name] = array
        return cnp.PyArray_DATA(array)

    cdef Py_ssize_t most_output(self, Py_ssize_t count) noexcept nogil:
        """Return the most samples that `run` can write for `count` samples of input."""
        return count

    cdef Py_ssize_t run(self, const double** inputs, double* output, Py_ssize_t count) except -1 nogil:
        """Take `count` > 0 samples of each input; return how many were written."""
        with gil:
            raise NotImplementedError(f"{type(self).__name__} needs a cdef method `run`")

    def __call__(self, *blocks):
        """Take an array of shape (samples, channels) for each input, and return the output in that form."""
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
        """Return the state by name. A struct becomes a dict, and an array of structs a dict of arrays."""
        return {name: to_plain(array) for name, array in self.arrays.items()}

    def restore(self, saved):
        """Continue from what `save` gave. If that does not fit, raise ValueError and change nothing."""
        place = type(self).__name__
        check_names(saved, self.arrays, place)
        state = {name: from_plain(array, saved[name], f"{place}.{name}") for name, array in self.arrays.items()}
        if not self.can_resume(state):
            raise ValueError(f"the saved state does not fit {place}: a count or an index is out of range")
        for name, array in self.arrays.items():
            array[...] = state[name]

    def can_resume(self, state):
        """Return whether every index in `state` is in range. It holds arrays just like those given to `keep`."""
        return True


def struct_dtype(Py_ssize_t size, read):
    """Return the numpy dtype of a struct of numbers, arrays and further structs.

    Call it as `struct_dtype(sizeof(Name), lambda raw: (<Name*><char*>raw)[0])`.
    """
    # A typed memoryview would describe an array of structs as one struct. Cython's conversion to a dict gives all
    # names and shapes, and each type of number reads these bytes as a different value.
    raw = b"\xc1" * max(size, 16)
    types = {np.frombuffer(raw, code, 1).item(): code for code in "i1 i2 i4 i8 u1 u2 u4 u8 f4 f8 c8 c16".split()}
    dtype = dtype_of(read(raw), types | {True: np.intc}, "struct")
    if dtype.itemsize != size:
        raise TypeError(f"the struct has {size} bytes and its fields need {dtype.itemsize}; it must not be packed")
    return dtype


cdef dtype_of(value, dict types, str name):
    if isinstance(value, dict):
        return np.dtype([(field, dtype_of(each, types, field)) for field, each in value.items()], align=True)
    if isinstance(value, list):
        item = dtype_of(value[0], types, name)
        return np.dtype((item.base, (len(value), *item.shape)))
    if value not in types:
        raise TypeError(f"the field '{name}' has a type that cannot be saved, such as an array of char")
    return np.dtype(types[value])


cdef to_plain(array):
    if array.dtype.names:
        return {name: to_plain(array[name]) for name in array.dtype.names}
    return array.copy() if array.ndim else array.item()


cdef from_plain(array, saved, str place):
    """Return the saved values with the shape and the type of `array`."""
    if array.dtype.names:
        check_names(saved, array.dtype.names, place)
        result = np.zeros_like(array)
        for name in array.dtype.names:
            result[name] = from_plain(array[name], saved[name], f"{place}.{name}")
        return result
    values = np.asarray(saved)
    if values.shape != array.shape or not np.can_cast(values.dtype, np.result_type(array.dtype, float)):
        raise ValueError(f"the saved state does not fit {place}, which needs numbers of shape {array.shape}")
    with np.errstate(all="ignore"):
        result = values.astype(array.dtype, copy=False)
    if array.dtype.kind in "biu" and not np.array_equal(result, values):
        raise ValueError(f"the saved state does not fit {place}, which needs numbers of type {array.dtype}")
    return result


cdef check_names(saved, names, str place):
    if not isinstance(saved, Mapping) or set(saved) != set(names):
        raise ValueError(f"the saved state does not fit {place}, which needs a dict of {list(names)}")
