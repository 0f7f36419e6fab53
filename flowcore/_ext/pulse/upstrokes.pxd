cdef enum:
    MOST_POINTS = 384  # more than a cutting has at 500 Hz

# Places are in samples from the cutting's first.

cdef struct Cutting:
    double rate
    double guess  # the foot, as the beat detector placed it
    double height  # systolic less diastolic
    int points
    int reach  # `level` is not valid this near to either end
    double raw[MOST_POINTS]
    double level[MOST_POINTS]


cdef double width_for_noise(const Cutting* cutting) noexcept nogil
cdef void smooth(Cutting* cutting, double width) noexcept nogil
cdef double tangent_foot(const Cutting* cutting) noexcept nogil
cdef double matching_shift(const Cutting* one, const Cutting* other) noexcept nogil
