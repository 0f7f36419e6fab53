"""The buffers between nodes. A stream has one writer, and keeps what its slowest reader has not taken."""

import numpy as np

from flowcore.errors import FlowcoreError
from flowcore.streams import SAMPLE_SLACK, Signal

cimport cython
cimport numpy as cnp
from cpython.ref cimport PyObject
from libc.math cimport INFINITY, NAN, ceil, isfinite
from libc.stdlib cimport free, malloc, realloc
from libc.string cimport memcpy, memmove

from flowcore._ext.kernel cimport all_finite

cnp.import_array()

cdef double SLACK = SAMPLE_SLACK
cdef Py_ssize_t MAX_BACKLOG_BYTES = 256 << 20
cdef object new_signal = Signal.__new__
cdef object signal_class = Signal


cdef PyObject** borrowed(list items) except NULL:
    """The items as a C array, to walk without the GIL. The list must outlive it."""
    cdef PyObject** array = <PyObject**>malloc((len(items) + 1) * sizeof(PyObject*))
    if array == NULL:
        raise MemoryError
    for index, item in enumerate(items):
        array[index] = <PyObject*>item
    return array


cdef double* resized(double* data, Py_ssize_t values) except NULL nogil:
    data = <double*>realloc(data, values * sizeof(double))
    if data == NULL:
        with gil:
            raise MemoryError
    return data


cdef cnp.ndarray copy_of(const double* data, Py_ssize_t count, Py_ssize_t width):
    cdef cnp.npy_intp[2] shape = [count, width]
    cdef cnp.ndarray array = cnp.PyArray_EMPTY(2, shape, cnp.NPY_DOUBLE, 0)
    memcpy(cnp.PyArray_DATA(array), data, count * width * sizeof(double))
    return array


cdef class Stream:
    """Everything before the time `frontier` has been written: `written` samples or events in all."""

    def __init__(self, str name, spec):
        self.name, self.spec, self.frontier, self.readers = name, spec, -INFINITY, []

    def __dealloc__(self):
        free(self.reader_array)

    def overflow(self):
        return FlowcoreError(
            f"'{self.name}' has run too far ahead of a stream that it is joined with, and its queue is full"
        )


@cython.final
cdef class SignalStream(Stream):
    """Samples from index `first` on lie in `data`, which grows only while a join keeps them waiting.

    Where `gaps` is set, it is shown each appended block that has missing samples, and the one after.
    """

    def __init__(self, str name, spec, Py_ssize_t block):
        Stream.__init__(self, name, spec)
        self.width, self.rate, self.start = spec.channels, spec.rate, spec.start
        self.frontier = self.start
        self.capacity = max(min(2 * block, 65536 // self.width), 1)
        self.data = resized(self.data, self.capacity * self.width)

    def __dealloc__(self):
        free(self.data)

    cdef long long oldest_unread(self) noexcept nogil:
        cdef long long oldest = self.written
        cdef PyObject* reader
        for reader in self.reader_array[:self.reader_count]:
            if not (<Reader>reader).closed:
                oldest = min(oldest, (<Reader>reader).position - (<Reader>reader).offset)
        return max(oldest, self.first)

    cdef double* reserve(self, Py_ssize_t count) except NULL nogil:
        """Room for `count` more samples, which `commit` then makes visible."""
        cdef long long oldest = self.oldest_unread()
        cdef Py_ssize_t unread = self.written - oldest, row = self.width * sizeof(double)
        if not unread:
            self.first = oldest
        elif unread * row > MAX_BACKLOG_BYTES:
            with gil:
                raise self.overflow()
        if self.written - self.first + count > self.capacity:
            memmove(self.data, self.data + (oldest - self.first) * self.width, unread * row)
            self.first = oldest
            # Twice the backlog, or it would be moved again for every block.
            if 2 * unread + count > self.capacity:
                self.data = resized(self.data, (2 * unread + count) * self.width)
                self.capacity = 2 * unread + count
        return self.data + (self.written - self.first) * self.width

    cdef void commit(self, Py_ssize_t count) noexcept nogil:
        self.written += count
        self.frontier = self.start + self.written / self.rate

    cdef bint fits(self, object block) noexcept:
        """Whether a block can be appended as it is."""
        if not cnp.PyArray_CheckExact(block):
            return False
        cdef cnp.ndarray array = <cnp.ndarray>block
        if cnp.PyArray_TYPE(array) != cnp.NPY_DOUBLE or not cnp.PyArray_ISCARRAY_RO(array):
            return False
        if cnp.PyArray_NDIM(array) == 1:
            return self.width == 1
        return cnp.PyArray_NDIM(array) == 2 and cnp.PyArray_DIM(array, 1) == self.width

    cpdef append(self, cnp.ndarray block, str reason="missing in the input"):
        if not self.fits(block):
            raise ValueError(f"a block of shape {np.shape(block)} for a signal of {self.width} channel(s)")
        cdef Py_ssize_t count = cnp.PyArray_DIM(block, 0), i
        cdef double* target = self.reserve(count)
        memcpy(target, cnp.PyArray_DATA(block), count * self.width * sizeof(double))
        if self.gaps is not None and count and (self.gap_open or not all_finite(target, count * self.width)):
            for i in range(count * self.width):
                if not isfinite(target[i]):
                    target[i] = NAN
            self.gap_open = self.gaps.scan(copy_of(target, count, self.width), self.written, reason)
        self.commit(count)

    def backlog(self):
        """The samples that some reader has yet to take."""
        cdef long long oldest = self.oldest_unread()
        return copy_of(self.data + (oldest - self.first) * self.width, self.written - oldest, self.width)

    def refill(self, long long written, cnp.ndarray backlog):
        """Continue a saved stream; its readers' positions must have been restored."""
        gaps, self.gaps = self.gaps, None
        self.first = self.written = written - len(backlog)
        self.append(backlog)
        self.gaps = gaps


cdef class Reader:
    """One consumer's place in a stream. `width` is 0 for events, which a Python subclass holds.

    A signal is read on a grid that begins at `start`, perhaps before the stream does. Samples before its
    beginning and after its end read as NaN, and are counted in `padded`. The step sets `count`.
    """

    def __init__(self, Stream stream, start=None):
        self.stream = stream
        if isinstance(stream, SignalStream):
            self.width, self.rate = stream.spec.channels, stream.spec.rate
            self.start = stream.spec.start if start is None else start
            self.offset = round((stream.spec.start - self.start) * self.rate)
        stream.readers.append(self)
        cdef PyObject** array = borrowed(stream.readers)
        free(stream.reader_array)
        stream.reader_array, stream.reader_count = array, len(stream.readers)

    def __dealloc__(self):
        free(self.scratch)

    cdef long long count_before(self, double time) noexcept nogil:
        """As Spec.count_before."""
        cdef long long count = <long long>ceil(min(max((time - self.start) * self.rate - SLACK, 0), 2.0 ** 62))
        return count - (count > 0 and self.start + (count - 1) / self.rate >= time)

    cdef const double* fetch(self) except NULL nogil:
        """The next `count` samples, valid until the stream is next written."""
        cdef long long begin = self.position - self.offset, first = (<SignalStream>self.stream).first
        cdef const double* data = (<SignalStream>self.stream).data
        self.position += self.count
        if begin >= first and begin + self.count <= self.stream.written:
            return data + (begin - first) * self.width
        if self.count >= self.scratch_capacity:
            self.scratch = resized(self.scratch, (self.count + 1) * self.width)
            self.scratch_capacity = self.count + 1
        cdef Py_ssize_t i
        for i in range(self.count * self.width):
            self.scratch[i] = NAN
        cdef long long low = max(begin, first), high = min(begin + self.count, self.stream.written)
        if high > low:
            memcpy(
                self.scratch + (low - begin) * self.width, data + (low - first) * self.width,
                (high - low) * self.width * sizeof(double)
            )
        self.padded += self.count - max(high - low, 0)
        return self.scratch

    def take(self, double until):
        """The step's next block, as a read-only copy that a node may keep."""
        cdef cnp.ndarray block = copy_of(self.fetch(), self.count, self.width)
        cnp.PyArray_CLEARFLAGS(block, cnp.NPY_ARRAY_WRITEABLE)
        self.count = 0
        return block


@cython.final
cdef class Tap(Reader):
    """Reads a signal for a graph's output. `gather` moves samples aside, to be collected later as one."""

    def __init__(self, SignalStream stream, spec):
        Reader.__init__(self, stream)
        self.spec = spec

    cpdef expect(self, Py_ssize_t count):
        """Make room to gather `count` samples in all."""
        if self.pile is None or count > len(self.pile):
            larger = np.empty((count, self.width))
            if self.piled:
                larger[:self.piled] = self.pile[:self.piled]
            self.pile = larger

    cpdef gather(self):
        self.count = self.stream.written - self.position
        if self.pile is None or self.piled + self.count > len(self.pile):
            self.expect(2 * self.piled + self.count)
        memcpy(
            <double*>cnp.PyArray_DATA(self.pile) + self.piled * self.width, self.fetch(),
            self.count * self.width * sizeof(double)
        )
        self.piled += self.count

    cpdef collect(self):
        """All samples since the last call, as a Signal that the caller owns."""
        signal = new_signal(signal_class)
        signal.spec = self.spec
        signal.index = self.position - self.piled
        if self.pile is None:
            self.count = self.stream.written - self.position
            signal.values = copy_of(self.fetch(), self.count, self.width)
        else:
            self.gather()
            signal.values = self.pile[:self.piled]
            self.pile, self.piled = None, 0
        return signal
