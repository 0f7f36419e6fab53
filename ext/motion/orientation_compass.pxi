# Heading, from the magnetic field.

# Standard deviations in SI units; that of noise is for a mean over 1 s.
cdef double HEADING_WALK = 3e-3, FIRST_DRIFT = 5e-3, DRIFT_WALK = 1e-4, HEADING_NOISE = 0.015
# An undisturbed field keeps this near to the known one: as a share of its strength, and in radians of heading.
cdef double FIELD_WITHIN = 0.15, HEADING_WITHIN = 0.25
cdef double LEARNS_FIELD_S = 2, ADOPTS_FIELD_S = 8, TURNING_RAD_S = 0.2

ctypedef struct Bearing:
    # The turn about the vertical, how fast it changes, and their covariance.
    Quaternion turn
    double heading, drift, heading_variance, shared_variance, drift_variance
    # The known field's horizontal and upward parts, and for how long it has been seen.
    double level, upward, age
    # Another field, and for how long it has held while the sensor turned.
    Vector candidate
    double candidate_age
    Quaternion last_attitude
    Vector field_sum
    double steps, readings, missed, heard, disturbed

cdef object BEARING = struct_dtype(sizeof(Bearing), lambda raw: (<Bearing*><char*>raw)[0])


cdef class Compass(Kernel):
    """It takes a quaternion and the magnetic field, and turns the quaternion about z so that y points north.

    The field is missing wherever there is no new reading. A Kalman filter follows the turn and its drift.
    """

    cdef Bearing* bearing
    cdef double step
    cdef Py_ssize_t steps_an_update

    def __init__(self, double rate):
        super().__init__([4, 3], 4)
        self.step, self.steps_an_update = 1 / rate, max(round(rate / UPDATE_HZ), 1)
        self.bearing = <Bearing*>self.keep("bearing", np.zeros((), BEARING))
        self.bearing.turn.w, self.bearing.drift_variance = 1, FIRST_DRIFT ** 2

    @property
    def disturbed_share(self):
        """This share of the field's readings was disturbed. It is NaN without any."""
        return self.bearing.disturbed / self.bearing.heard if self.bearing.heard else NAN

    cdef Py_ssize_t run(self, const double** inputs, double* output, Py_ssize_t count) except -1 nogil:
        cdef const Quaternion* attitudes = <const Quaternion*>inputs[0]
        cdef const Vector* fields = <const Vector*>inputs[1]
        cdef Quaternion* results = <Quaternion*>output
        cdef Bearing* b = self.bearing
        cdef Py_ssize_t i
        for i in range(count):
            if not is_present(attitudes[i]):
                results[i] = quaternion(NAN, NAN, NAN, NAN)
                b.missed += 1
                continue
            if b.missed:
                # The sensor may have turned unseen.
                b.heading_variance += min(10 * (b.missed * self.step) ** 2, M_PI) ** 2
                b.missed, b.readings, b.field_sum = 0, 0, vector(0, 0, 0)
            b.steps += 1
            if 0 < square(fields[i]) < LARGEST * LARGEST:
                b.readings, b.field_sum = b.readings + 1, plus(b.field_sum, rotated(attitudes[i], fields[i]))
                if b.steps >= self.steps_an_update or not b.heard:
                    self.update(attitudes[i])
            results[i] = product(b.turn, attitudes[i])
        return count

    cdef void update(self, Quaternion attitude) noexcept nogil:
        cdef Bearing* b = self.bearing
        cdef double span = b.steps * self.step, weight = min(span, 0.5)
        cdef Vector field = scaled(b.field_sum, 1 / b.readings)
        cdef double level = hypot(field.x, field.y), surprise, noise
        cdef Quaternion change = product(attitude, inverse(b.last_attitude))
        cdef double turning = 2 * sqrt(square(vector(change.x, change.y, change.z))) / span
        b.heading += span * b.drift
        b.heading_variance += span * (2 * b.shared_variance + span * b.drift_variance + HEADING_WALK ** 2)
        b.shared_variance += span * b.drift_variance
        b.drift_variance += span * DRIFT_WALK ** 2
        if not b.heard or b.candidate_age > ADOPTS_FIELD_S:
            b.age, b.heading_variance, b.shared_variance = 0, M_PI ** 2, 0
        surprise = remainder(atan2(field.x, field.y) - b.heading, 2 * M_PI)
        if b.age < LEARNS_FIELD_S or (
            hypot(level - b.level, field.z - b.upward) < FIELD_WITHIN * hypot(b.level, b.upward)
            and fabs(surprise) < HEADING_WITHIN + 3 * sqrt(b.heading_variance)
        ):
            b.age, b.candidate_age = b.age + weight, 0
            b.level += (level - b.level) * weight / min(b.age, 30.0)
            b.upward += (field.z - b.upward) * weight / min(b.age, 30.0)
            # A steep field says little of the heading, and a magnetometer lags in a fast turn.
            noise = HEADING_NOISE * (1 + turning) * sqrt(square(field)) / max(level, 1 / LARGEST)
            self.observe(surprise, noise * noise / weight)
        else:
            b.disturbed += 1
            self.consider(field, turning, weight)
        b.turn, b.last_attitude = rotation(vector(0, 0, b.heading)), attitude
        b.heard, b.steps, b.readings, b.field_sum = b.heard + 1, 0, 0, vector(0, 0, 0)

    cdef void observe(self, double surprise, double variance) noexcept nogil:
        cdef Bearing* b = self.bearing
        cdef double total = b.heading_variance + variance
        b.heading += surprise * b.heading_variance / total
        b.drift += surprise * b.shared_variance / total
        b.drift_variance -= b.shared_variance ** 2 / total
        b.shared_variance *= variance / total
        b.heading_variance *= variance / total

    cdef void consider(self, Vector field, double turning, double span) noexcept nogil:
        """A field that holds still while the sensor turns is the place's own, and not that of a magnet it carries."""
        cdef Bearing* b = self.bearing
        if square(minus(field, b.candidate)) > FIELD_WITHIN ** 2 * square(field):
            b.candidate, b.candidate_age = field, 0
        elif turning > TURNING_RAD_S:
            b.candidate_age += span
