"""Weighted sums of a signal's channels."""

import numpy as np

from flowcore.kernel cimport Kernel

cdef enum:
    TILE = 16  # samples, whose sums fit in registers


cdef class Affine(Kernel):
    """Output channel `i` is `offsets[i]` plus the terms of `rows[i]`, each a pair of an input channel and its weight.

    A missing sample makes missing only the outputs that have a term of its channel.
    """

    cdef double[::1] weights, offsets
    cdef Py_ssize_t[::1] sources, bounds
    cdef double[:, ::1] tile

    def __init__(self, Py_ssize_t width, rows, offsets):
        super().__init__([width], len(rows))
        sources = [source for row in rows for source, _ in row]
        if len(offsets) != len(rows) or not set(sources) <= set(range(width)):
            raise ValueError("each row needs an offset, and each term a channel of the input")
        self.sources = np.array(sources, np.intp)
        self.weights = np.array([weight for row in rows for _, weight in row], np.float64)
        self.bounds = np.cumsum([0, *map(len, rows)], dtype=np.intp)
        self.offsets = np.array(offsets, np.float64)
        self.tile = np.zeros((width, TILE))

    cdef Py_ssize_t run(self, const double** inputs, double* output, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t width = self.tile.shape[0], done = 0, size, channel, row, term, i
        cdef double* tile = &self.tile[0, 0]
        cdef const double* x
        cdef double weight
        cdef double sums[TILE]
        while done < count:
            size = min(count - done, TILE)
            # With each channel's samples side by side, the sums are vectorised across time.
            for channel in range(width):
                for i in range(size):
                    tile[channel * TILE + i] = inputs[0][(done + i) * width + channel]
            for row in range(self.channels):
                for i in range(TILE):
                    sums[i] = self.offsets[row]
                for term in range(self.bounds[row], self.bounds[row + 1]):
                    x, weight = tile + self.sources[term] * TILE, self.weights[term]
                    for i in range(TILE):
                        sums[i] += weight * x[i]
                for i in range(size):
                    output[(done + i) * self.channels + row] = sums[i]
            done += size
        return count
