"""Finds the peaks of a signal as it arrives. Each decision rests on the samples alone, never on where a block ends."""

import numpy as np

cimport numpy as cnp
from libc.math cimport INFINITY, NAN, isfinite, isnan

from flowcore.kernel cimport Kernel

from flowcore.kernel import struct_dtype

cnp.import_array()

cdef enum:
    CHUNK = 1024  # samples taken in before the waiting maxima are judged

cdef enum Verdict:
    NO, YES, WAIT

cdef struct Maximum:
    long long index  # of the sample, or of the middle of a flat top
    long long since  # the first sample after the gap before it

cdef struct Progress:
    long long seen
    long long since  # the first sample after the latest gap
    long long risen  # where the signal rose to its present level; -1 if it came there otherwise
    long long first, spaced, end  # in the queue, first..spaced are far enough apart, and spaced..end are a chain
    double lowest, lowest_before  # in this page of the ring's length, and in the one before
    double last_place  # of the latest peak given

MAXIMUM = struct_dtype(sizeof(Maximum), lambda raw: (<Maximum*><char*>raw)[0])
PROGRESS = struct_dtype(sizeof(Progress), lambda raw: (<Progress*><char*>raw)[0])


cdef class PeakFinder(Kernel):
    """It gives a row for each peak: its place, its value, the samples since the peak before, and its prominence.

    All lengths are in samples. A peak's bases lie within `reach` of it. The prominence is complete only with
    `measure`. With `scaled`, a second input multiplies both thresholds; it is first read `learning` after a gap.

    Maxima that are each higher than the one before, and within `distance` of it, form a chain. Any other maximum
    that near loses to a link. The last link is a peak, and going back from it settles the others.
    """

    cdef public double prominence, height
    cdef long long reach, distance, learning, mask, queue_mask
    cdef double sign
    cdef bint measure, scaled
    cdef double* values
    cdef double* scales
    cdef Maximum* queue
    cdef Progress* at

    def __init__(
        self, long long reach, long long distance, long long learning, bint troughs, bint measure, bint scaled
    ):
        if reach < 1 or distance < 1 or learning < 0:
            raise ValueError("the reach and the distance must be at least one sample")
        super().__init__([1, 1] if scaled else [1], 4)
        self.reach, self.distance, self.learning = reach, distance, learning
        self.sign, self.measure, self.scaled = -1 if troughs else 1, measure, scaled
        self.prominence, self.height = 0, -INFINITY
        size = 1 << int(longest_wait(reach, distance, learning) + reach + CHUNK).bit_length()
        self.mask, self.queue_mask = size - 1, size // 2 - 1
        self.values = <double*>self.keep("values", np.full(size, np.nan))
        self.scales = <double*>self.keep("scales", np.zeros(size if scaled else 0))
        self.queue = <Maximum*>self.keep("queue", np.zeros(size // 2, MAXIMUM))
        self.at = <Progress*>self.keep("progress", np.zeros((), PROGRESS))
        self.at.risen = self.at.last_place = -1
        self.at.lowest = self.at.lowest_before = INFINITY

    def can_resume(self, state):
        at = state["progress"]
        return 0 <= at["first"] <= at["spaced"] <= at["end"] <= at["first"] + self.queue_mask + 1

    @property
    def until(self):
        """No peak is still to come before this place."""
        if self.at.first < self.at.end:
            return self.waiting(self.at.first).index - 0.5
        return self.next_maximum() - 0.5

    cdef Py_ssize_t most_output(self, Py_ssize_t count) noexcept nogil:
        return self.at.end - self.at.first + count // 2 + 1

    cdef Py_ssize_t run(self, const double** inputs, double* output, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t rows = 0, i
        cdef double value
        cdef Verdict verdict
        for i in range(count):
            value = self.sign * inputs[0][i]
            if self.scaled:
                self.scales[self.at.seen & self.mask] = inputs[1][i]
                if not isfinite(inputs[1][i]):
                    value = NAN
            self.take(value if isfinite(value) else NAN)
            if (i + 1) % CHUNK and i + 1 < count:
                continue
            while self.at.first < self.at.spaced:
                verdict = self.judge(self.waiting(self.at.first)[0], output + 4 * rows)
                if verdict == WAIT:
                    break
                rows += verdict == YES
                self.at.first += 1
        return rows

    cdef inline double value(self, long long index) noexcept nogil:
        # Before the start, this reads a part of the ring that is still NaN.
        return self.values[index & self.mask]

    cdef inline Maximum* waiting(self, long long number) noexcept nogil:
        return &self.queue[number & self.queue_mask]

    cdef inline long long next_maximum(self) noexcept nogil:
        """Return the least index that a maximum not yet in the queue can have."""
        return self.at.seen if self.at.risen < 0 else (self.at.risen + self.at.seen - 1) // 2

    cdef inline void take(self, double value) noexcept nogil:
        cdef Progress* at = self.at
        cdef double previous = self.value(at.seen - 1)
        if not at.seen & self.mask:
            at.lowest_before, at.lowest = at.lowest, INFINITY
        self.values[at.seen & self.mask] = value
        if value < at.lowest:
            at.lowest = value
        if value > previous:
            at.risen = at.seen
        elif value < previous:
            if at.risen >= 0:
                self.link(self.next_maximum())
            at.risen = -1
        elif isnan(value):
            at.risen, at.since = -1, at.seen + 1
        elif at.seen - at.risen >= 2 * self.reach:
            at.risen = -1
        at.seen += 1
        if at.spaced < at.end and self.next_maximum() - self.waiting(at.end - 1).index >= self.distance:
            self.thin_chain()
            at.spaced = at.end

    cdef inline void link(self, long long index) noexcept nogil:
        cdef Progress* at = self.at
        if at.spaced < at.end and self.value(index) <= self.value(self.waiting(at.end - 1).index):
            return
        self.waiting(at.end)[0] = Maximum(index, at.since)
        at.end += 1
        if index - self.waiting(at.spaced).index > self.reach:
            # The chain is too long to wait for. Its last link starts the next, since a higher one may follow.
            self.thin_chain()
            at.spaced = at.end - 1

    cdef void thin_chain(self) noexcept nogil:
        """Keep the last link and, going back, each that is far enough from the one kept before."""
        cdef Progress* at = self.at
        cdef long long kept = at.end - 1, number
        for number in range(at.end - 2, at.spaced - 1, -1):
            if self.waiting(kept).index - self.waiting(number).index >= self.distance:
                kept -= 1
                self.waiting(kept)[0] = self.waiting(number)[0]
        for number in range(at.end - kept):
            self.waiting(at.spaced + number)[0] = self.waiting(kept + number)[0]
        at.end -= kept - at.spaced

    cdef Verdict judge(self, Maximum peak, double* row) noexcept nogil:
        """Say whether a maximum is high and prominent enough. If so, write its row."""
        cdef double top = self.value(peak.index), scale = 1
        cdef long long index = peak.index
        if self.scaled:
            while index < peak.since + self.learning:
                if index + 1 == self.at.seen:
                    return WAIT
                if isnan(self.value(index + 1)):
                    break
                index += 1
            scale = self.scales[index & self.mask]
        cdef double needed = self.prominence * scale
        # The second test spares a nearly flat signal a search of the whole reach for each of its many maxima.
        if (isfinite(self.height) and top < self.height * scale) or (
            top - min(self.at.lowest, self.at.lowest_before) < needed
        ):
            return NO
        cdef double left = self.drop(peak.index, -1, INFINITY if self.measure else needed)
        if left < needed:
            return NO
        cdef double right = self.drop(peak.index, 1, left if self.measure else needed)
        if isnan(right):
            return WAIT
        if right < needed:
            return NO
        cdef double place = self.place(peak.index)
        row[0], row[1], row[3] = place, self.sign * top, min(left, right)
        row[2] = place - self.at.last_place if self.at.last_place >= peak.since else NAN
        self.at.last_place = place
        return YES

    cdef double drop(self, long long index, int step, double enough) noexcept nogil:
        """Return how far the signal falls on one side before it is higher or missing, or NaN if that is not yet known.

        The search ends once the fall is `enough`.
        """
        cdef double top = self.value(index), fall = 0, value
        cdef long long _
        for _ in range(self.reach):
            if fall >= enough:
                break
            index += step
            if index == self.at.seen:
                return NAN
            value = self.value(index)
            if not value <= top:
                break
            fall = max(fall, top - value)
        return fall

    cdef double place(self, long long index) noexcept nogil:
        """Return the middle of a flat top, or else the vertex of the parabola through three samples."""
        cdef double top = self.value(index)
        cdef long long half = 0
        while half < self.reach and self.value(index - half - 1) == top:
            half += 1
        if self.value(index + half + 1) == top:
            return index + 0.5
        cdef double rise = top - self.value(index - 1), fall = top - self.value(index + 1)
        cdef double share = rise / (rise + fall)
        return index + share - 0.5 if half == 0 and isfinite(share) else index


def longest_wait(reach, distance, learning):
    """Return the most samples that can pass before a peak is given."""
    # A chain can be as long as the reach, and so can half of a flat top that follows it.
    return max(reach if distance == 1 else 2 * reach + distance, learning) + 2
