# Vectors and rotations, all inline. A quaternion is (w, x, y, z).

from libc.math cimport atan2, cos, hypot, isfinite, sin, sqrt

ctypedef struct Vector:
    double x, y, z

ctypedef struct Quaternion:
    double w, x, y, z


cdef inline Vector vector(double x, double y, double z) noexcept nogil:
    cdef Vector made
    made.x, made.y, made.z = x, y, z
    return made


cdef inline Quaternion quaternion(double w, double x, double y, double z) noexcept nogil:
    cdef Quaternion made
    made.w, made.x, made.y, made.z = w, x, y, z
    return made


cdef inline Vector scaled(Vector a, double factor) noexcept nogil:
    return vector(a.x * factor, a.y * factor, a.z * factor)


cdef inline Vector plus(Vector a, Vector b) noexcept nogil:
    return vector(a.x + b.x, a.y + b.y, a.z + b.z)


cdef inline Vector minus(Vector a, Vector b) noexcept nogil:
    return vector(a.x - b.x, a.y - b.y, a.z - b.z)


cdef inline Vector moved(Vector a, Vector b, double factor) noexcept nogil:
    return vector(a.x + factor * b.x, a.y + factor * b.y, a.z + factor * b.z)


cdef inline Vector towards(Vector a, Vector b, double share) noexcept nogil:
    return moved(a, minus(b, a), share)


cdef inline double dot(Vector a, Vector b) noexcept nogil:
    return a.x * b.x + a.y * b.y + a.z * b.z


cdef inline double square(Vector a) noexcept nogil:
    return dot(a, a)


cdef inline Vector cross(Vector a, Vector b) noexcept nogil:
    return vector(a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x)


cdef inline Quaternion product(Quaternion a, Quaternion b) noexcept nogil:
    return quaternion(
        a.w * b.w - a.x * b.x - a.y * b.y - a.z * b.z,
        a.w * b.x + a.x * b.w + a.y * b.z - a.z * b.y,
        a.w * b.y - a.x * b.z + a.y * b.w + a.z * b.x,
        a.w * b.z + a.x * b.y - a.y * b.x + a.z * b.w,
    )


cdef inline Quaternion inverse(Quaternion q) noexcept nogil:
    return quaternion(q.w, -q.x, -q.y, -q.z)


cdef inline bint is_present(Quaternion q) noexcept nogil:
    return isfinite(q.w + q.x + q.y + q.z) and (q.w != 0 or q.x != 0 or q.y != 0 or q.z != 0)


cdef inline Vector rotated(Quaternion q, Vector a) noexcept nogil:
    cdef Vector axis = vector(q.x, q.y, q.z), twice = scaled(cross(axis, a), 2)
    return plus(moved(a, twice, q.w), cross(axis, twice))


cdef inline Quaternion rotation(Vector turn) noexcept nogil:
    """Return the rotation about a vector, by its length in radians."""
    cdef double squared = square(turn), real, factor
    if squared < 0.01:
        real = 1 - squared * (1 / 8.0 - squared * (1 / 384.0 - squared * (1 / 46080.0)))
        factor = 0.5 - squared * (1 / 48.0 - squared * (1 / 3840.0 - squared * (1 / 645120.0)))
    else:
        real, factor = cos(sqrt(squared) / 2), sin(sqrt(squared) / 2) / sqrt(squared)
    return quaternion(real, factor * turn.x, factor * turn.y, factor * turn.z)


cdef inline Quaternion normalised(Quaternion q) noexcept nogil:
    cdef double factor = 1 / sqrt(q.w * q.w + q.x * q.x + q.y * q.y + q.z * q.z)
    return quaternion(q.w * factor, q.x * factor, q.y * factor, q.z * factor)


cdef inline Quaternion levelling(Vector up) noexcept nogil:
    """Return the shortest rotation that makes a vector point up."""
    cdef double level = hypot(up.x, up.y), angle = atan2(level, up.z)
    return rotation(vector(up.y * angle / level, -up.x * angle / level, 0) if level else vector(angle, 0, 0))
