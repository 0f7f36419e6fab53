from flowcore._ext.ecg.qrs_bursts cimport POINTS, Burst, Peak

cdef enum:
    SHAPES = 8

cdef struct Shape:
    float contour[POINTS]
    double sign, size
    double offset  # from the smoothed peak to the input's own, in seconds
    double weight  # a fading count of its beats
    double standing  # the same, of those that were not early
    int count

cdef struct Shapes:
    Shape known[SHAPES]
    int usual

cdef struct Match:
    int shape, peak
    double likeness  # a correlation; 0 if nothing matches

cdef Match find_match(const Shapes* shapes, const Burst* burst) noexcept nogil
cdef Match assign(Shapes* shapes, const Burst* burst, Match match) noexcept nogil
cdef void learn(Shapes* shapes, Match match, const Burst* burst, double offset, bint early) noexcept nogil
cdef double resemblance(const Burst* burst, double sign, const float* contour) noexcept nogil
