# Percentiles, for statistics.pyx.

cdef inline double between_ranks(const double* values, Py_ssize_t count, double fraction) noexcept nogil:
    """Interpolate as numpy does. The values of the two nearest ranks must be in their places."""
    cdef double place = fraction * (count - 1)
    cdef Py_ssize_t rank = <Py_ssize_t>place
    return values[rank] if place == rank else values[rank] + (values[rank + 1] - values[rank]) * (place - rank)


cdef int compare(const void* one, const void* other) noexcept nogil:
    return ((<double*>one)[0] > (<double*>other)[0]) - ((<double*>one)[0] < (<double*>other)[0])


cdef void slide(Sorted* window, const double* values, Py_ssize_t low, Py_ssize_t high) noexcept nogil:
    cdef double* ordered = window.values
    cdef Py_ssize_t i, at, count = window.high - window.low
    if low >= window.high:
        memcpy(ordered, values + low, (high - low) * sizeof(double))
        qsort(ordered, high - low, sizeof(double), compare)
    else:
        for i in range(window.low, low):
            at, count = count_below(ordered, count, values[i]), count - 1
            memmove(ordered + at, ordered + at + 1, (count - at) * sizeof(double))
        for i in range(window.high, high):
            at = count_below(ordered, count, values[i])
            memmove(ordered + at + 1, ordered + at, (count - at) * sizeof(double))
            ordered[at], count = values[i], count + 1
    window.low, window.high = low, high


cdef inline Py_ssize_t count_below(const double* ordered, Py_ssize_t count, double value) noexcept nogil:
    cdef Py_ssize_t low = 0, half
    while count > 1:
        half = count // 2
        low += half * (ordered[low + half - 1] < value)
        count -= half
    return low + (count == 1 and ordered[low] < value)


cdef void select(double* values, Py_ssize_t count, Py_ssize_t rank) noexcept nogil:
    """Put the value of a rank in its place, with none larger before it and none smaller after it."""
    cdef Py_ssize_t low = 0, high = count, below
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
            low = partition(values, low, high, pivot, True)
            if rank < low:
                return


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
