"""The shapes of recent QRS complexes. Each is tied to one of its peaks, so like beats are timed on the same point."""

from libc.math cimport sqrt

cdef extern from "qrs.h" nogil:
    double correlation "qrs_correlation"(const float* one, const float* other)

cdef double SAME_SHAPE = 0.8  # a correlation
cdef double PREFERENCE = 0.1  # the most correlation that a common shape may lack against a rare one
cdef double PERFECT = 1.001  # more than any correlation, with its rounding
cdef double FADING = 0.98  # with each beat
cdef int AVERAGED = 10  # beats


cdef Match find_match(const Shapes* shapes, const Burst* burst) noexcept nogil:
    cdef Match match = Match(shape=0, peak=0, likeness=0)
    cdef const Shape* shape
    cdef int turn, index, peak
    cdef double likeness, preference, best = 0
    for turn in range(SHAPES):
        # The usual shape goes first, since a good match with it rules out the rare ones.
        index = (shapes.usual + turn) & (SHAPES - 1)
        shape = &shapes.known[index]
        preference = PREFERENCE * shape.weight / (shape.weight + 4)
        if PERFECT + preference < best:
            continue
        for peak in range(burst.peak_count):
            if burst.peaks[peak].sign == shape.sign:
                likeness = correlation(burst.peaks[peak].contour, shape.contour)
                if likeness + preference > best:
                    match, best = Match(shape=index, peak=peak, likeness=likeness), likeness + preference
    return match


cdef Match assign(Shapes* shapes, const Burst* burst, Match match) noexcept nogil:
    """Return the shape of a beat, given its best match. If it has none yet, the rarest is cleared for it."""
    cdef int index, rarest = 0
    if match.likeness >= SAME_SHAPE:
        return match
    for index in range(SHAPES):
        if shapes.known[index].weight < shapes.known[rarest].weight:
            rarest = index
    cdef Shape* shape = &shapes.known[rarest]
    shape.count, shape.weight, shape.standing, shape.sign = 0, 0, 0, burst.peaks[0].sign
    return Match(shape=rarest, peak=0, likeness=0)


cdef void learn(Shapes* shapes, Match match, const Burst* burst, double offset, bint early) noexcept nogil:
    cdef Shape* shape = &shapes.known[match.shape]
    cdef const Peak* peak = &burst.peaks[match.peak]
    cdef int index
    shape.count = min(shape.count + 1, AVERAGED)
    cdef float share = 1.0 / shape.count
    for index in range(POINTS):
        shape.contour[index] += share * (peak.contour[index] - shape.contour[index])
    cdef float scale = 1 / sqrt(max(correlation(shape.contour, shape.contour), 1e-6))
    for index in range(POINTS):
        shape.contour[index] *= scale
    shape.size += max(share, 0.25) * (burst.size - shape.size)
    shape.offset += share * (offset - shape.offset)
    shape.weight += 1
    # Ectopic beats may be as many as normal ones, but they come early.
    shape.standing += 0.1 if early else 1
    for index in range(SHAPES):
        shapes.known[index].weight *= FADING
        shapes.known[index].standing *= FADING
    if shape.standing > shapes.known[shapes.usual].standing + 0.5:
        shapes.usual = match.shape


cdef double resemblance(const Burst* burst, double sign, const float* contour) noexcept nogil:
    """Return the best correlation of a contour with those of the burst's peaks that point the same way."""
    cdef double best = 0
    cdef int peak
    for peak in range(burst.peak_count):
        if burst.peaks[peak].sign == sign:
            best = max(best, correlation(burst.peaks[peak].contour, contour))
    return best
