"""Statistics of stretches of rows. Each depends on its own rows alone, to the last bit, so blocks cannot change it."""

import numpy as np

from libc.math cimport NAN, isfinite, isnan, sqrt
from libc.stdlib cimport qsort
from libc.string cimport memcpy, memmove

cdef enum Function:
    COUNT, SUM, MEAN, RMS, STD, FIRST, LAST, MIN, MAX, PERCENTILE, TIME_OF_MIN, TIME_OF_MAX, SLOPE, CORRELATION

FUNCTIONS = "count sum mean rms std first last min max percentile time_of_min time_of_max slope correlation".split()

cdef enum:
    LANES = 8

cdef struct Sorted:
    # It holds the values from place `low` to `high`, in order.
    double* values
    Py_ssize_t low, high


def summarise(
    str name, const double[:, :] first, const double[:, :] second, const long long[:, :] stretches, double fraction
):
    """Return a statistic of each stretch of rows, in the shape (stretches, channels).

    `stretches` has the first rows, the rows after the last, and how many rows with values each needs. Neither end may
    go back. A statistic of one argument gets it twice. Rows where either is missing are passed over.
    """
    cdef Function function = FUNCTIONS.index(name)
    cdef Py_ssize_t width = max(first.shape[1], second.shape[1]), count = stretches.shape[1], covered = 0, each
    cdef bint fits = first.shape[0] == second.shape[0] and stretches.shape[0] == 3 and count > 0
    fits &= first.shape[1] in (1, width) and second.shape[1] in (1, width)
    for each in range(count if fits else 0):
        fits &= 0 <= stretches[0, each] <= stretches[1, each] <= first.shape[0]
        fits &= stretches[0, each] >= stretches[0, max(each - 1, 0)]
        fits &= stretches[1, each] >= stretches[1, max(each - 1, 0)]
        covered += stretches[1, each] - stretches[0, each]
    if not fits:
        raise ValueError("the arguments differ in shape, or the stretches do not move on through their rows")
    cdef Py_ssize_t start = stretches[0, 0], rows = stretches[1, count - 1] - start, channel, row, low, present
    # Windows that move by a few rows are quicker to keep in order than to search anew.
    cdef bint slides = MIN <= function <= PERCENTILE and covered > 16 * rows and rows < 500 * count
    results = np.empty((count, width))
    cdef double[:, ::1] result = results, scratch = np.empty((3, rows + 1))
    cdef Py_ssize_t[::1] places = np.empty(rows + 1, np.intp)
    cdef double* a = &scratch[0, 0]
    cdef double* b = &scratch[1, 0]
    cdef Sorted window
    fraction = 0 if function == MIN else 1 if function == MAX else fraction
    with nogil:
        for channel in range(width):
            window, present, places[0] = Sorted(&scratch[2, 0], 0, 0), 0, 0
            for row in range(rows):
                a[present] = first[start + row, min(channel, first.shape[1] - 1)]
                b[present] = second[start + row, min(channel, second.shape[1] - 1)]
                present += not isnan(a[present] - a[present] + b[present])
                places[row + 1] = present
            for each in range(count):
                low = places[stretches[0, each] - start]
                present = places[stretches[1, each] - start] - low
                if function == COUNT:
                    result[each, channel] = present
                elif present < stretches[2, each]:
                    result[each, channel] = NAN
                elif not present:
                    result[each, channel] = 0 if function == SUM and stretches[0, each] == stretches[1, each] else NAN
                elif slides:
                    slide(&window, a, low, low + present)
                    result[each, channel] = between_ranks(window.values, present, fraction)
                else:
                    result[each, channel] = statistic(function, a + low, b + low, present, fraction, window.values)
    return results


def running_total(const double[:] values, const double[:] restarts, double[:] carried):
    """Return each value added to those since the latest restart. `carried` holds the total so far, and is updated."""
    if values.shape[0] != restarts.shape[0] or carried.shape[0] != 1:
        raise ValueError("each value needs a condition, and the total is one number")
    totals = np.empty(values.shape[0])
    cdef double[::1] result = totals
    cdef Py_ssize_t i
    for i in range(values.shape[0]):
        if restarts[i] < 0 or restarts[i] > 0:
            carried[0] = 0
        result[i] = carried[0] + values[i] if isfinite(values[i]) else NAN
        carried[0] = carried[0] if isnan(result[i]) else result[i]
    return totals


cdef double statistic(
    Function function, const double* a, const double* b, Py_ssize_t count, double fraction, double* spare
) noexcept nogil:
    cdef Py_ssize_t i, best = 0, rank = <Py_ssize_t>(fraction * (count - 1))
    if function == SUM or function == MEAN:
        return total(a, 0, count) / (count if function == MEAN else 1)
    if function == FIRST or function == LAST:
        return a[0 if function == FIRST else count - 1]
    if function == RMS:
        return sqrt(products(a, 0, a, 0, count) / count)
    if function == PERCENTILE:
        memcpy(spare, a, count * sizeof(double))
        select(spare, count, rank)
        for i in range(rank + 2, count):
            spare[rank + 1] = min(spare[rank + 1], spare[i])
        return between_ranks(spare, count, fraction)
    if function == MIN or function == TIME_OF_MIN:
        for i in range(count):
            best = i if a[i] < a[best] else best
        return b[best]
    if function == MAX or function == TIME_OF_MAX:
        for i in range(count):
            best = i if a[i] > a[best] else best
        return b[best]
    # Summed about the first value, equal values have exactly that mean, and no spread.
    cdef double mean_a = a[0] + total(a, a[0], count) / count
    if function == STD:
        return sqrt(products(a, mean_a, a, mean_a, count) / (count - 1))
    cdef double mean_b = b[0] + total(b, b[0], count) / count, spread = products(b, mean_b, b, mean_b, count)
    if function == CORRELATION:
        spread = sqrt(spread * products(a, mean_a, a, mean_a, count))
    return products(a, mean_a, b, mean_b, count) / spread


cdef inline double total(const double* values, double level, Py_ssize_t count) noexcept nogil:
    cdef double[LANES] sums = [0, 0, 0, 0, 0, 0, 0, 0]
    cdef Py_ssize_t i, lane
    for i in range(count // LANES):
        for lane in range(LANES):
            sums[lane] += values[i * LANES + lane] - level
    cdef double result = ((sums[0] + sums[1]) + (sums[2] + sums[3])) + ((sums[4] + sums[5]) + (sums[6] + sums[7]))
    for i in range(count - count % LANES, count):
        result += values[i] - level
    return result


cdef double products(const double* a, double level_a, const double* b, double level_b, Py_ssize_t count) noexcept nogil:
    cdef double[LANES] sums = [0, 0, 0, 0, 0, 0, 0, 0]
    cdef Py_ssize_t i, lane
    for i in range(count // LANES):
        for lane in range(LANES):
            sums[lane] += (a[i * LANES + lane] - level_a) * (b[i * LANES + lane] - level_b)
    cdef double result = total(sums, 0, LANES)
    for i in range(count - count % LANES, count):
        result += (a[i] - level_a) * (b[i] - level_b)
    return result


include "ranks.pxi"
