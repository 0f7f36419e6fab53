# Here and not in ext/, because Cython finds declarations by their module's full name.

cdef class Kernel:
    cdef readonly tuple widths
    cdef readonly Py_ssize_t channels
    cdef dict arrays

    cdef void* keep(self, str name, object array) except NULL
    cdef Py_ssize_t most_output(self, Py_ssize_t count) noexcept nogil
    cdef Py_ssize_t run(self, const double** inputs, double* output, Py_ssize_t count) except -1 nogil


cdef extern from "simd.h" nogil:
    ctypedef unsigned long long FloatMode
    FloatMode flush_denormals()
    void restore_float_mode(FloatMode mode)
    bint cpu_has_avx2()
    bint all_finite(const double* values, Py_ssize_t count)
