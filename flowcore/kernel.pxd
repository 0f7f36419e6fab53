# The declarations that a kernel is compiled against; see docs/writing-kernels.md.
# They are here and not in ext/, because Cython finds declarations by their module's full name.

# Every module that cimports this file looks this name up when it is imported. Raise its number with any change to the
# class below, so that a package built against another layout gets an ImportError and not a crash.
cdef int kernel_abi_1


cdef class Kernel:
    cdef readonly tuple widths
    cdef readonly Py_ssize_t channels
    cdef dict arrays

    cdef void* keep(self, str name, object array) except NULL
    cdef Py_ssize_t most_output(self, Py_ssize_t count) noexcept nogil
    cdef Py_ssize_t run(self, const double** inputs, double* output, Py_ssize_t count) except -1 nogil


cdef extern from "flowcore/include/simd.h" nogil:
    ctypedef unsigned long long FloatMode
    FloatMode flush_denormals()
    void restore_float_mode(FloatMode mode)
    bint cpu_has_avx2()
    bint all_finite(const double* values, Py_ssize_t count)
