# The arithmetic of the `baseline` node. Anything that is not finite counts as missing.


def cell_means(const double[:, :] samples, Py_ssize_t cell):
    """Return the mean of every `cell` samples. A cell that lacks only some counts, so brief losses spare the taper."""
    if cell < 1:
        raise ValueError("a cell needs at least one sample")
    cdef Py_ssize_t count = samples.shape[0], number, channel, i
    cdef double total, present
    result = np.empty(((count + cell - 1) // cell, samples.shape[1]))
    cdef double[:, ::1] means = result
    for number in range(means.shape[0]):
        for channel in range(means.shape[1]):
            total = present = 0
            for i in range(number * cell, min((number + 1) * cell, count)):
                if isfinite(samples[i, channel]):
                    total += samples[i, channel]
                    present += 1
            means[number, channel] = total / present if present and isfinite(total) else NAN
    return result


def tapered_level(const double[:, :] cells, double ahead, double window):
    """Return each channel's tapered mean, carried along the drift to `ahead` cells past the last."""
    result = np.full(cells.shape[1], NAN)
    cdef double[::1] levels = result
    cdef Py_ssize_t channel
    for channel in range(cells.shape[1]):
        levels[channel] = channel_level(cells[:, channel], ahead, window)
    return result


cdef double channel_level(const double[:] cells, double ahead, double window) noexcept nogil:
    cdef Py_ssize_t count = cells.shape[0], first = 0, end, i
    cdef double origin = NAN, centre = 0, weight, height, place
    cdef double total = 0, heights = 0, places = 0, products = 0, squares = 0
    while first < count:
        end = first
        while end < count and isfinite(cells[end]):
            end += 1
        if end > first and not total:
            # Measured from one of the cells, so that a constant input leaves no rounding error that varies.
            centre, origin = (first + end - 1) / 2.0, cells[(first + end) // 2]
        # Each stretch between gaps has a bell of its own, and a long one far outweighs a short one.
        for i in range(first, end):
            weight = (i - first + 1) * (end - i)
            weight *= weight
            height, place = cells[i] - origin, i - centre
            total += weight
            heights += weight * height
            places += weight * place
            products += weight * place * height
            squares += weight * place * place
        first = end + 1
    cdef double mean = heights / total, middle = places / total
    cdef double drift = (products / total - middle * mean) / (squares / total - middle * middle + 1e-9)
    # Over a short stretch, pulses and breathing pass for drift. A bell of n cells weighs n⁵/30.
    cdef double trust = min(1.0, 30 * total / (0.75 * window) ** 5)
    return origin + mean + trust * drift * (count + ahead - centre - middle)
