"""Times the upstroke in a short cutting of a pulse wave, between samples. NaN means that it cannot be timed."""

from libc.math cimport NAN, ceil, exp, llround, sqrt

from flowcore._ext.pulse.cycles cimport vertex

# Times, in seconds. A width is a Gaussian's standard deviation.
cdef double NARROWEST = 0.008  # it leaves 4 % of mains hum
cdef double WIDEST = 0.02
cdef double TOLERATED_JITTER = 0.0003  # noise over slope, at 250 Hz
cdef double EARLY_RISE = 0.04
cdef double LONGEST_TROUGH = 0.15
cdef double LONGEST_RISE = 0.28
cdef double MATCHED_LEAD = 0.06
cdef double LARGEST_SHIFT = 0.04

# Shares of the pulse's height.
cdef double TOP_OF_RISE = 0.85
cdef double TOP_OF_MATCH = 0.5  # reflected waves reshape what follows
cdef double RIPPLE = 0.04

# Shares of a rise's greatest slope.
cdef double LIKE_SLOPE = 0.7
cdef double EASED_SLOPE = 0.9

cdef double LEAST_CORRELATION = 0.9

#: The seconds that a cutting needs on either side of its guess.
BEFORE = LONGEST_TROUGH + 3 * WIDEST + 0.02
AFTER = LONGEST_RISE + LARGEST_SHIFT + 3 * WIDEST + 0.02


cdef double width_for_noise(const Cutting* cutting) noexcept nogil:
    """Return the least smoothing, in seconds, that steadies the foot, since more would also move it."""
    cdef const double* raw = &cutting.raw[0]
    cdef int at, foot = <int>cutting.guess, span = <int>ceil(EARLY_RISE * cutting.rate)
    cdef double difference, squares = 0
    # Fourth differences hold next to none of the pulse, and 70 times the power of white noise.
    for at in range(2, cutting.points - 2):
        difference = raw[at - 2] + raw[at + 2] - 4 * (raw[at - 1] + raw[at + 1]) + 6 * raw[at]
        squares += difference * difference
    cdef double noise = sqrt(squares / (70 * (cutting.points - 4)) * 250 / cutting.rate)
    cdef double slope = max((raw[foot + span] - raw[foot]) * cutting.rate / span, cutting.height / LONGEST_RISE)
    cdef double width = NARROWEST * sqrt(noise / slope / TOLERATED_JITTER)
    return max(min(width, WIDEST) if width > NARROWEST else NARROWEST, 0.8 / cutting.rate)


cdef void smooth(Cutting* cutting, double width) noexcept nogil:
    cdef double spread = width * cutting.rate, weight, total = 1
    cdef int at, offset, reach = <int>ceil(3 * spread), end = cutting.points - reach
    cutting.reach = reach
    for at in range(reach, end):
        cutting.level[at] = cutting.raw[at]
    for offset in range(1, reach + 1):
        weight = exp(-0.5 * (offset / spread) * (offset / spread))
        total += 2 * weight
        for at in range(reach, end):
            cutting.level[at] += weight * (cutting.raw[at - offset] + cutting.raw[at + offset])
    for at in range(reach, end):
        cutting.level[at] /= total


cdef double tangent_foot(const Cutting* cutting) noexcept nogil:
    """Return where the tangent at the steepest point meets the level of the minimum before it."""
    cdef const double* level = &cutting.level[0]
    cdef int at, steepest = steepest_point(cutting)
    cdef double before = slope_at(level, steepest - 1), slope = slope_at(level, steepest)
    cdef double after = slope_at(level, steepest + 1), past = vertex(before, slope, after)
    cdef double touching = level[steepest] + past * slope
    slope += 0.25 * (after - before) * past
    cdef int lowest = steepest, earliest = <int>(cutting.guess - LONGEST_TROUGH * cutting.rate)
    for at in range(steepest, max(earliest, cutting.reach), -1):
        if level[at] < level[lowest]:
            lowest = at
        elif level[at] > level[lowest] + RIPPLE * cutting.height:
            break
    cdef double low = level[lowest]
    if min(level[lowest - 1], level[lowest + 1]) >= low:
        low += 0.5 * slope_at(level, lowest) * vertex(level[lowest - 1], low, level[lowest + 1])
    return steepest + past - (touching - low) / slope if slope > 0 and touching > low else NAN


cdef double matching_shift(const Cutting* one, const Cutting* other) noexcept nogil:
    """Return by how many samples one's foot and early upstroke must move to correlate best with the other's."""
    cdef int first = <int>(one.guess - MATCHED_LEAD * one.rate), count = end_of_rise(one, TOP_OF_MATCH) + 1 - first
    cdef int guess = llround(other.guess - one.guess), shift, best = guess
    cdef int largest = min(<int>ceil(LARGEST_SHIFT * one.rate), other.points - other.reach - first - count - guess)
    cdef double likeness, greatest = -1
    for shift in range(guess - largest, guess + largest + 1):
        likeness = correlation(one.level + first, other.level + first + shift, count)
        if likeness > greatest:
            best, greatest = shift, likeness
    if greatest < LEAST_CORRELATION or not guess - largest < best < guess + largest:
        return NAN
    return best + vertex(
        correlation(one.level + first, other.level + first + best - 1, count),
        greatest,
        correlation(one.level + first, other.level + first + best + 1, count),
    )


cdef int steepest_point(const Cutting* cutting) noexcept nogil:
    """Return the steepest sample. Of two rises of like slope it takes the first: the second is a reflection."""
    cdef const double* level = &cutting.level[0]
    cdef int at, steepest = <int>cutting.guess, last = end_of_rise(cutting, TOP_OF_RISE)
    cdef double greatest = 0, slope = slope_at(level, steepest)
    for at in range(steepest, last + 1):
        greatest = max(greatest, slope_at(level, at))
    for at in range(steepest, last + 1):
        if slope_at(level, at) > slope:
            steepest, slope = at, slope_at(level, at)
        elif slope > LIKE_SLOPE * greatest and slope_at(level, at) < EASED_SLOPE * slope:
            break
    return steepest


cdef int end_of_rise(const Cutting* cutting, double share) noexcept nogil:
    """Return where the wave has gained a share of its height, or has turned short of that."""
    cdef int at = <int>cutting.guess
    cdef int last = min(at + <int>(LONGEST_RISE * cutting.rate), cutting.points - cutting.reach - 3)
    cdef double start = cutting.level[at], gained = 0
    while at < last and gained < share * cutting.height:
        at += 1
        gained = max(gained, cutting.level[at] - start)
        if cutting.level[at] - start < gained - 0.25 * cutting.height:
            break
    return at


cdef inline double slope_at(const double* level, int at) noexcept nogil:
    return 0.5 * (level[at + 1] - level[at - 1])


cdef double correlation(const double* one, const double* other, int count) noexcept nogil:
    cdef double x, y, sum_x = 0, sum_y = 0, xx = 0, yy = 0, xy = 0
    cdef int at
    for at in range(count):
        x, y = one[at] - one[0], other[at] - other[0]
        sum_x, sum_y, xx, yy, xy = sum_x + x, sum_y + y, xx + x * x, yy + y * y, xy + x * y
    cdef double spread = (count * xx - sum_x * sum_x) * (count * yy - sum_y * sum_y)
    return (count * xy - sum_x * sum_y) / sqrt(spread) if spread > 0 else 0
