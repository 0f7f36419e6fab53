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
    cdef double* own
    cdef object lender
    cdef long long first
    cdef Py_ssize_t capacity, own_capacity, width
    cdef double rate, start
    cdef public object gaps
    cdef public bint gap_open

    cdef long long oldest_unread(self) noexcept nogil
    cdef double* reserve(self, Py_ssize_t count) except NULL nogil
    cdef int make_room(self, Py_ssize_t count) except -1 nogil
    cdef bint borrow(self, double* data, Py_ssize_t capacity) noexcept
    cdef int give_back(self) except -1 nogil
    cdef void commit(self, Py_ssize_t count) noexcept nogil
    cdef bint fits(self, object block) noexcept
    cdef int view(self, cnp.ndarray block, str reason=*) except -1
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
    cdef Py_ssize_t piled, last_count

    cdef int expect_as_before(self) except -1
    cpdef expect(self, Py_ssize_t count)
    cpdef gather(self)
    cpdef collect(self)


cdef PyObject** borrowed(list items) except NULL
cdef cnp.ndarray copy_of(const double* data, Py_ssize_t count, Py_ssize_t width)
