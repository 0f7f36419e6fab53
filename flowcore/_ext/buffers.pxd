cimport numpy as cnp
from cpython.ref cimport PyObject


cdef class Stream:
    cdef public str name
    cdef public object spec
    cdef public double frontier
    cdef public bint ended
    cdef public long long written
    cdef readonly list readers
    cdef PyObject** reader_array
    cdef Py_ssize_t reader_count


cdef class SignalStream(Stream):
    cdef double* data
    cdef long long first
    cdef Py_ssize_t capacity, width
    cdef double rate, start
    cdef public object gaps
    cdef public bint gap_open

    cdef long long oldest_unread(self) noexcept nogil
    cdef double* reserve(self, Py_ssize_t count) except NULL nogil
    cdef void commit(self, Py_ssize_t count) noexcept nogil
    cdef bint fits(self, object block) noexcept
    cpdef append(self, cnp.ndarray block, str reason=*)


cdef class Reader:
    cdef readonly Stream stream
    cdef public long long position
    cdef public long long padded
    cdef public bint closed
    cdef long long offset
    cdef double rate, start
    cdef Py_ssize_t width, count
    cdef double* scratch
    cdef Py_ssize_t scratch_capacity

    cdef long long count_before(self, double time) noexcept nogil
    cdef const double* fetch(self) except NULL nogil


cdef class Tap(Reader):
    cdef object spec
    cdef cnp.ndarray pile
    cdef Py_ssize_t piled

    cpdef expect(self, Py_ssize_t count)
    cpdef gather(self)
    cpdef collect(self)


cdef PyObject** borrowed(list items) except NULL
