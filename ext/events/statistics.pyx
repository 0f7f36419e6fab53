"""Statistics of stretches of rows. Each is worked out from its own rows alone, so blocks cannot change it."""

import numpy as np

from libc.math cimport NAN, floor, isnan, sqrt

cdef enum Function:
    COUNT, SUM, MEAN, RMS, STD, MIN, MAX, FIRST, LAST, PERCENTILE, TIME_OF_MIN, TIME_OF_MAX, SLOPE, CORRELATION

FUNCTIONS = "count sum mean rms std min max first last percentile time_of_min time_of_max slope correlation".split()


def summarise(
    str name, const double[:, :] first, const double[:, :] second, const long long[:] lows, const long long[:] highs,
    double fraction,
):
    """Return a statistic of rows `lows` to `highs`, and how many rows had values, each of shape (stretches, channels).

    A statistic of one argument gets it twice. Rows where either is missing are passed over.
    """
    cdef Function function = FUNCTIONS.index(name)
    cdef Py_ssize_t stretch, channel, row, count, width = first.shape[1]
    lengths = np.subtract(highs, lows)
    if (first.shape[0], width) != (second.shape[0], second.shape[1]) or lengths.min(initial=0) < 0:
        raise ValueError("the arguments differ in shape, or a stretch ends before it begins")
    if np.min(lows, initial=0) < 0 or np.max(highs, initial=0) > first.shape[0]:
        raise ValueError("a stretch lies outside the rows")
    results, counts = np.empty((2, len(lows), width))
    cdef double[:, ::1] result = results, present = counts, scratch = np.empty((2, lengths.max(initial=0) + 1))
    cdef double* a = &scratch[0, 0]
    cdef double* b = &scratch[1, 0]
    cdef double one, other
    cdef bint is_zero
    with nogil:
        for stretch in range(lows.shape[0]):
            for channel in range(width):
                count = 0
                for row in range(lows[stretch], highs[stretch]):
                    one, other = first[row, channel], second[row, channel]
                    a[count], b[count] = one, other
                    count += not isnan(one - one + other)
                present[stretch, channel] = count
                if count:
                    result[stretch, channel] = statistic(function, a, b, count, fraction)
                else:
                    is_zero = function == COUNT or (function == SUM and lows[stretch] == highs[stretch])
                    result[stretch, channel] = 0 if is_zero else NAN
    return results, counts


cdef double statistic(Function function, double* a, double* b, Py_ssize_t count, double fraction) noexcept nogil:
    cdef Py_ssize_t i, best = 0
    cdef double squares = 0
    if function == COUNT:
        return count
    if function == SUM or function == MEAN:
        return total(a, count) / (count if function == MEAN else 1)
    if function == FIRST or function == LAST:
        return a[0 if function == FIRST else count - 1]
    if function == PERCENTILE:
        return percentile(a, count, fraction)
    if function == RMS:
        return sqrt(dot(a, a, count) / count)
    if function == MIN or function == TIME_OF_MIN:
        for i in range(count):
            best = i if a[i] < a[best] else best
        return b[best]
    if function == MAX or function == TIME_OF_MAX:
        for i in range(count):
            best = i if a[i] > a[best] else best
        return b[best]
    centre(a, count)
    if function == STD:
        return sqrt(dot(a, a, count) / (count - 1))
    centre(b, count)
    squares = dot(b, b, count)
    if function == SLOPE:
        return dot(a, b, count) / squares
    return dot(a, b, count) / sqrt(squares * dot(a, a, count))


cdef inline double total(const double* values, Py_ssize_t count) noexcept nogil:
    cdef double result = 0
    cdef Py_ssize_t i
    for i in range(count):
        result += values[i]
    return result


cdef inline double dot(const double* a, const double* b, Py_ssize_t count) noexcept nogil:
    cdef double result = 0
    cdef Py_ssize_t i
    for i in range(count):
        result += a[i] * b[i]
    return result


cdef void centre(double* values, Py_ssize_t count) noexcept nogil:
    """Take the mean off. Taking the first value off beforehand leaves equal values exactly zero."""
    cdef double level = values[0]
    cdef Py_ssize_t i
    for i in range(count):
        values[i] -= level
    level = total(values, count) / count
    for i in range(count):
        values[i] -= level


cdef double percentile(double* values, Py_ssize_t count, double fraction) noexcept nogil:
    """Interpolate between the two nearest ranks, as numpy does."""
    cdef double place = fraction * (count - 1), above
    cdef Py_ssize_t rank = <Py_ssize_t>floor(place), i
    select(values, count, rank)
    if place == rank:
        return values[rank]
    above = values[rank + 1]
    for i in range(rank + 2, count):
        above = min(above, values[i])
    return values[rank] + (above - values[rank]) * (place - rank)


cdef void select(double* values, Py_ssize_t count, Py_ssize_t rank) noexcept nogil:
    """Put the value of a rank in its place, with none larger before it and none smaller after it."""
    cdef Py_ssize_t low = 0, high = count, below, equal
    cdef unsigned long long random = count
    cdef double pivot
    while high - low > 1:
        # A pivot at a fixed place would take quadratic time on some shapes of wave.
        random = random * 6364136223846793005ULL + 1
        pivot = values[low + <Py_ssize_t>((random >> 32) * (high - low) >> 32)]
        below = partition(values, low, high, pivot, False)
        if rank < below:
            high = below
        elif below > low:
            low = below
        else:
            equal = partition(values, low, high, pivot, True)
            if rank < equal:
                return
            low = equal


cdef inline Py_ssize_t partition(
    double* values, Py_ssize_t low, Py_ssize_t high, double pivot, bint takes_equal
) noexcept nogil:
    """Move the values below the pivot to the front, without a branch, and return where they end."""
    cdef Py_ssize_t i
    cdef double value
    for i in range(low, high):
        value = values[i]
        values[i] = values[low]
        values[low] = value
        low += value <= pivot if takes_equal else value < pivot
    return low
