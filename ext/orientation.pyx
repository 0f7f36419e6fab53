"""Orientation from inertial sensors, as a quaternion that turns the sensor's frame into the earth's."""

import numpy as np

from libc.math cimport M_PI, NAN, atan2, copysign, fabs, hypot, isfinite, remainder, sqrt
from libc.string cimport memset

from flowcore._ext.kernel cimport Kernel
from flowcore._ext.quaternions cimport (
    Quaternion, Vector, cross, dot, inverse, is_present, levelling, minus, moved, normalised, plus, product,
    quaternion, rotated, rotation, scaled, square, towards, vector,
)

# The attitude filter's errors: in tilt about the earth's x and y, in velocity along them, and in the gyroscope's bias.
cdef enum:
    TILT = 0
    VELOCITY = 2
    BIAS = 4
    ERRORS = 7

cdef double GRAVITY = 9.80665
cdef double UPDATE_HZ = 25
cdef double FASTEST_RAD_S = 80  # above any wearable gyroscope's range
cdef double LARGEST = 1e12
cdef double LEVELS_FOR_S = 1.5
cdef double LONGEST_BRIDGE_S = 0.3
cdef double LOST_BELOW = 0.85  # the cosine of a tilt error that a linear filter should not be left to mend
# Standard deviations in SI units; those of noise are for a mean over 1 s.
cdef double FIRST_BIAS = 0.02, BIAS_WALK = 1e-4, RESTING_NOISE = 1e-3
cdef double RATE_NOISE = 5e-4, RATE_NOISE_SHARE = 1.2e-3
cdef double SWAY = 0.1, SWAY_PER_ACCELERATION = 0.05, FIRST_TILT_PER_ACCELERATION = 0.02
cdef double HEADING_WALK = 3e-3, FIRST_DRIFT = 5e-3, DRIFT_WALK = 1e-4, HEADING_NOISE = 0.015
# At rest, readings keep this near to their means: in rad/s, and as a share of gravity.
cdef double STILL_WITHIN = 0.02
# An undisturbed field keeps this near to the known one: as a share of its strength, and in radians of heading.
cdef double FIELD_WITHIN = 0.15, HEADING_WITHIN = 0.25
cdef double LEARNS_FIELD_S = 2, ADOPTS_FIELD_S = 8, TURNING_RAD_S = 0.2
# A joint's twist about the vertical that is much larger than this is movement, and not drift.
cdef double DRIFT_WITHIN = 0.17

ctypedef struct Motion:
    Quaternion attitude
    Vector bias, velocity
    double covariance[ERRORS][ERRORS]
    # The last two angular rates, and the samples without one since.
    Vector rate, earlier_rate
    double missed
    # Sums since the last update.
    double steps, readings, spin
    Vector earth_sum, acc_sum, rate_sum
    # Time since levelling began; the acceleration in the earth's frame, smoothed once and twice; its variance.
    double age
    Vector up, slow_up
    double unrest
    # How long the readings have stayed near these means.
    double still
    Vector still_acc, still_rate
    # Gravity's direction in the sensor's frame, and the square of how fast it turns by each sensor.
    Vector direction
    double turning_by_acc, turning_by_gyro
    double started, updates, gravity_sum, implausible, relevelled


cdef class Attitude(Kernel):
    """Acceleration and angular rate in rad/s in; a quaternion out, `lead` seconds ahead, whose heading is arbitrary.

    The gyroscope is integrated at every sample. About 25 times a second an error-state Kalman filter corrects the
    tilt and the bias, from the knowledge that a body's velocity stays small: a tilt leaks gravity into the
    horizontal, where it integrates to a runaway. Acceleration counts in proportion to gravity, so its unit is free.
    """

    cdef Motion* motion
    cdef double step, lead
    cdef Py_ssize_t steps_an_update

    def __init__(self, double rate, double lead):
        super().__init__([3, 3], 4)
        self.step, self.lead, self.steps_an_update = 1 / rate, lead, max(round(rate / UPDATE_HZ), 1)
        self.motion = <Motion*>self.keep("motion", np.zeros(sizeof(Motion) // sizeof(double)))
        for index in range(BIAS, ERRORS):
            self.motion.covariance[index][index] = FIRST_BIAS ** 2

    @property
    def bias(self):
        return self.motion.bias.x, self.motion.bias.y, self.motion.bias.z

    @property
    def gravity(self):
        """Its mean size as measured; NaN if it is too early to say."""
        return self.motion.gravity_sum / self.motion.updates if self.motion.updates else NAN

    @property
    def implausible_s(self):
        """For how long the gyroscope read more than can be true."""
        return self.motion.implausible * self.step

    @property
    def relevelled(self):
        """How often the vertical was lost."""
        return int(self.motion.relevelled)

    cdef Py_ssize_t run(self, const double** inputs, double* output, Py_ssize_t count) except -1 nogil:
        cdef const Vector* accs = <const Vector*>inputs[0]
        cdef const Vector* rates = <const Vector*>inputs[1]
        cdef Quaternion* results = <Quaternion*>output
        cdef Motion* m = self.motion
        cdef Py_ssize_t i
        cdef bint has_acc
        for i in range(count):
            results[i] = quaternion(NAN, NAN, NAN, NAN)
            has_acc = 0 < square(accs[i]) < LARGEST * LARGEST
            if not square(rates[i]) < FASTEST_RAD_S * FASTEST_RAD_S:
                m.implausible += isfinite(square(rates[i])) != 0
                m.missed += 1
                continue
            if m.started:
                self.turn(rates[i])
            elif has_acc:
                m.attitude, m.rate, m.earlier_rate = levelling(accs[i]), rates[i], rates[i]
                m.started, m.missed = True, 0
            else:
                continue
            self.gather(accs[i], has_acc)
            if m.steps >= self.steps_an_update:
                self.update()
            # Acceleration can add to the accelerometer's figure, but can hardly hide nine tenths of a turn.
            if m.turning_by_gyro > 0.25 + 100 * m.turning_by_acc:
                m.implausible += 1
            elif has_acc:
                results[i] = product(m.attitude, rotation(scaled(minus(m.rate, m.bias), self.lead)))
        return count

    cdef inline void turn(self, Vector rate) noexcept nogil:
        """Integrate the parabola through the last three rates, with the term for an axis that moves."""
        cdef Motion* m = self.motion
        cdef Vector before = minus(m.rate, m.bias), after = minus(rate, m.bias)
        cdef Vector mean = scaled(plus(before, after), 0.5)
        if m.missed:
            self.bridge(mean, sqrt(square(before) + square(after)))
            m.earlier_rate = rate
        else:
            mean = moved(mean, moved(plus(rate, m.earlier_rate), m.rate, -2), -1 / 12.0)
            mean = moved(mean, cross(before, after), self.step / 12)
            m.attitude = product(m.attitude, rotation(scaled(mean, self.step)))
            m.earlier_rate = m.rate
        m.rate = rate

    cdef void bridge(self, Vector mean_rate, double speed) noexcept nogil:
        """Cross a gap: a short one on the rates at its ends, any other by levelling afresh."""
        cdef Motion* m = self.motion
        cdef double span = (m.missed + 1) * self.step, doubt = span * span * (0.5 + speed)
        cdef Py_ssize_t axis
        if span < LONGEST_BRIDGE_S:
            m.attitude = product(m.attitude, rotation(scaled(mean_rate, span)))
            for axis in range(2):
                m.covariance[TILT + axis][TILT + axis] += doubt * doubt
                m.covariance[VELOCITY + axis][VELOCITY + axis] += m.unrest * span * span
        else:
            m.age = 0
            self.clear_sums()
        m.missed = m.still = 0
        m.direction = vector(0, 0, 0)

    cdef inline void gather(self, Vector acc, bint has_acc) noexcept nogil:
        cdef Motion* m = self.motion
        m.steps += 1
        m.rate_sum = plus(m.rate_sum, m.rate)
        m.spin += square(m.rate)
        if has_acc:
            m.readings += 1
            m.acc_sum, m.earth_sum = plus(m.acc_sum, acc), plus(m.earth_sum, rotated(m.attitude, acc))
            if m.age == 0:
                self.correct(levelling(m.earth_sum))

    cdef void clear_sums(self) noexcept nogil:
        cdef Motion* m = self.motion
        m.steps = m.readings = m.spin = 0
        m.earth_sum = m.acc_sum = m.rate_sum = vector(0, 0, 0)

    cdef void correct(self, Quaternion change) noexcept nogil:
        cdef Motion* m = self.motion
        m.attitude = normalised(product(change, m.attitude))
        m.earth_sum, m.up, m.slow_up = rotated(change, m.earth_sum), rotated(change, m.up), rotated(change, m.slow_up)

    cdef void update(self) noexcept nogil:
        cdef Motion* m = self.motion
        cdef double span = m.steps * self.step, gravity
        cdef Vector acc
        self.predict(span)
        if m.readings:
            self.compare_sensors(span)
            m.age += span
            acc = scaled(m.earth_sum, 1 / m.readings)
            m.up = towards(m.up, acc, span / min(m.age, 3.0))
            m.slow_up = m.up if m.age <= LEVELS_FOR_S else towards(m.slow_up, m.up, span)
            gravity = max(sqrt(square(m.slow_up)), 1 / LARGEST)
            m.unrest += (square(minus(acc, m.up)) * (GRAVITY / gravity) ** 2 - m.unrest) * span / min(m.age, 1.5)
            if m.age <= LEVELS_FOR_S:
                self.level()
            elif m.slow_up.z < LOST_BELOW * gravity:
                m.age, m.relevelled = 0, m.relevelled + 1
            else:
                m.updates, m.gravity_sum = m.updates + 1, m.gravity_sum + gravity
                m.velocity = moved(m.velocity, vector(acc.x, acc.y, 0), span * GRAVITY / gravity)
                self.measure(span)
        self.clear_sums()

    cdef void level(self) noexcept nogil:
        """Take the mean acceleration as the vertical, which holds from any attitude, and forget all but the bias."""
        cdef Motion* m = self.motion
        cdef Py_ssize_t row, column
        self.correct(levelling(m.up))
        m.velocity = vector(0, 0, 0)
        for row in range(BIAS):
            for column in range(ERRORS):
                m.covariance[row][column] = m.covariance[column][row] = 0
        for row in range(2):
            m.covariance[TILT + row][TILT + row] = FIRST_TILT_PER_ACCELERATION ** 2 * (1 + m.unrest)
            m.covariance[VELOCITY + row][VELOCITY + row] = SWAY ** 2 * (1 + 10 * m.unrest)

    cdef void predict(self, double span) noexcept nogil:
        """P = F P F' + Q: F is applied to the rows, and then to the columns."""
        cdef Motion* m = self.motion
        cdef Quaternion back = inverse(m.attitude)
        cdef Vector east = rotated(back, vector(span, 0, 0)), north = rotated(back, vector(0, span, 0))
        cdef Py_ssize_t i, j
        for i in range(ERRORS):
            carry(&m.covariance[0][i], ERRORS, east, north, span)
        for i in range(ERRORS):
            carry(&m.covariance[i][0], 1, east, north, span)
            for j in range(i):
                m.covariance[j][i] = m.covariance[i][j]
        for i in range(TILT, VELOCITY):
            m.covariance[i][i] += span * (RATE_NOISE ** 2 + RATE_NOISE_SHARE ** 2 * m.spin / m.steps)
        for i in range(BIAS, ERRORS):
            m.covariance[i][i] += span * BIAS_WALK ** 2 * (m.covariance[i][i] < FIRST_BIAS ** 2)

    cdef void measure(self, double span) noexcept nogil:
        cdef Motion* m = self.motion
        cdef double sway = (SWAY ** 2 + SWAY_PER_ACCELERATION ** 2 * m.unrest) / span
        cdef double errors[ERRORS]
        cdef Vector up
        memset(errors, 0, sizeof(errors))
        self.observe(errors, VELOCITY, vector(1, 0, 0), -m.velocity.x, sway)
        self.observe(errors, VELOCITY, vector(0, 1, 0), -m.velocity.y, sway)
        if self.is_at_rest(span):
            # Only about the vertical, where nothing else shows the bias. A slow tilt would pass for one too.
            up = scaled(m.still_acc, 1 / max(sqrt(square(m.still_acc)), 1 / LARGEST))
            self.observe(errors, BIAS, up, dot(up, minus(m.still_rate, m.bias)), RESTING_NOISE ** 2 / span)
        self.correct(rotation(vector(errors[TILT], errors[TILT + 1], 0)))
        m.velocity = plus(m.velocity, vector(errors[VELOCITY], errors[VELOCITY + 1], 0))
        m.bias = plus(m.bias, three(errors + BIAS, 1))

    cdef inline void observe(
        self, double* errors, Py_ssize_t first, Vector along, double value, double variance
    ) noexcept nogil:
        """The Kalman update for a measurement of three neighbouring errors along a direction."""
        cdef Motion* m = self.motion
        cdef double shared[ERRORS]
        cdef double weight, surprise = value - dot(along, three(errors + first, 1))
        cdef Py_ssize_t i, j
        for i in range(ERRORS):
            shared[i] = dot(along, three(&m.covariance[i][first], 1))
        weight = 1 / (dot(along, three(shared + first, 1)) + variance)
        for i in range(ERRORS):
            errors[i] += shared[i] * weight * surprise
            for j in range(ERRORS):
                m.covariance[i][j] -= shared[i] * shared[j] * weight

    cdef bint is_at_rest(self, double span) noexcept nogil:
        """Whether both sensors have kept to their means for a second, at a rate that could be the bias."""
        cdef Motion* m = self.motion
        cdef Vector acc = scaled(m.acc_sum, 1 / m.readings), rate = scaled(m.rate_sum, 1 / m.steps)
        cdef double doubt = dot(vector(1, 1, 1), three(&m.covariance[BIAS][BIAS], ERRORS + 1))
        if (
            square(minus(rate, m.still_rate)) > STILL_WITHIN ** 2
            or square(minus(acc, m.still_acc)) > STILL_WITHIN ** 2 * square(acc)
            or square(minus(m.still_rate, m.bias)) > STILL_WITHIN ** 2 + 16 * doubt
        ):
            m.still = 0
        m.still += span
        m.still_acc = towards(m.still_acc, acc, span / min(m.still, 10.0))
        m.still_rate = towards(m.still_rate, rate, span / min(m.still, 1.0))
        return m.still > 1

    cdef void compare_sensors(self, double span) noexcept nogil:
        cdef Motion* m = self.motion
        cdef Vector direction = scaled(m.acc_sum, 1 / max(sqrt(square(m.acc_sum)), 1 / LARGEST))
        if square(m.direction):
            m.turning_by_acc += span / 2 * (square(minus(direction, m.direction)) / span ** 2 - m.turning_by_acc)
            m.turning_by_gyro += span / 2 * (square(cross(m.rate_sum, direction)) / m.steps ** 2 - m.turning_by_gyro)
        m.direction = direction


cdef inline Vector three(const double* values, Py_ssize_t stride) noexcept nogil:
    return vector(values[0], values[stride], values[2 * stride])


cdef inline void carry(double* errors, Py_ssize_t stride, Vector east, Vector north, double span) noexcept nogil:
    """Move errors on in time. `east` and `north` are in the sensor's frame, and `span` long."""
    cdef Vector bias = three(errors + BIAS * stride, stride)
    errors[VELOCITY * stride] += span * GRAVITY * errors[(TILT + 1) * stride]
    errors[(VELOCITY + 1) * stride] -= span * GRAVITY * errors[TILT * stride]
    errors[TILT * stride] -= dot(east, bias)
    errors[(TILT + 1) * stride] -= dot(north, bias)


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


cdef class Compass(Kernel):
    """A quaternion and the magnetic field in; the quaternion out, turned about z so that y points north.

    The field is missing wherever there is no new reading. A Kalman filter follows the turn and its drift.
    """

    cdef Bearing* bearing
    cdef double step
    cdef Py_ssize_t steps_an_update

    def __init__(self, double rate):
        super().__init__([4, 3], 4)
        self.step, self.steps_an_update = 1 / rate, max(round(rate / UPDATE_HZ), 1)
        self.bearing = <Bearing*>self.keep("bearing", np.zeros(sizeof(Bearing) // sizeof(double)))
        self.bearing.turn.w, self.bearing.drift_variance = 1, FIRST_DRIFT ** 2

    @property
    def disturbed_share(self):
        """Of the field's readings; NaN without any."""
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


ctypedef struct Pose:
    # The joint's rotation in the zero pose, and the turn about the vertical from the distal heading to the proximal.
    Quaternion zero
    double turn
    double steps, missed, is_zeroed


cdef class Joint(Kernel):
    """Two quaternions in; out, the joint's angle and rotation vector in degrees, from its pose at sample `first`.

    `hinge` is an axis that both sensors share, or zeros. Their headings are drawn together within `untwist`
    seconds, or never if that is 0.
    """

    cdef Pose* pose
    cdef Vector hinge
    cdef double gain, first, longest_bridge

    def __init__(self, double rate, double first, hinge, double untwist):
        super().__init__([4, 4], 4)
        self.first, self.longest_bridge = first, LONGEST_BRIDGE_S * rate
        self.hinge = vector(hinge[0], hinge[1], hinge[2])
        self.gain = min(1 / (rate * untwist), 1) if untwist else 0
        self.pose = <Pose*>self.keep("pose", np.zeros(sizeof(Pose) // sizeof(double)))
        self.pose.zero.w = 1

    cdef Py_ssize_t run(self, const double** inputs, double* output, Py_ssize_t count) except -1 nogil:
        cdef const Quaternion* proximals = <const Quaternion*>inputs[0]
        cdef const Quaternion* distals = <const Quaternion*>inputs[1]
        cdef Quaternion* results = <Quaternion*>output
        cdef Pose* p = self.pose
        cdef Quaternion joint
        cdef Py_ssize_t i
        cdef double size, angle, scale
        for i in range(count):
            p.steps += 1
            if p.steps <= self.first or not (is_present(proximals[i]) and is_present(distals[i])):
                results[i] = quaternion(NAN, NAN, NAN, NAN)
                p.missed += 1
                continue
            if not p.is_zeroed or (self.gain and p.missed > self.longest_bridge):
                self.align(proximals[i], distals[i], True)
            elif self.gain:
                self.align(proximals[i], distals[i], False)
            joint = product(inverse(proximals[i]), product(rotation(vector(0, 0, p.turn)), distals[i]))
            if not p.is_zeroed:
                p.zero = joint
            p.is_zeroed, p.missed = True, 0
            joint = product(joint, inverse(p.zero))
            size = sqrt(square(vector(joint.x, joint.y, joint.z)))
            angle = 360 / M_PI * atan2(size, fabs(joint.w))
            scale = copysign(angle, joint.w) / size if size else 0
            results[i] = quaternion(angle, scale * joint.x, scale * joint.y, scale * joint.z)
        return count

    cdef void align(self, Quaternion proximal, Quaternion distal, bint at_once) noexcept nogil:
        """Move towards the turn that makes the hinge's two directions agree, or else is nearest to the zero pose."""
        cdef Pose* p = self.pose
        cdef Vector one = rotated(proximal, self.hinge), other = rotated(distal, self.hinge)
        cdef double along = one.x * other.x + one.y * other.y, across = cross(other, one).z
        # A hinge that stands upright says nothing of the heading.
        cdef double trust = along * along + across * across, twist
        cdef Quaternion apart
        if square(self.hinge) and (trust > 0.25 or not at_once):
            twist = remainder(atan2(across, along) - p.turn, 2 * M_PI)
        else:
            apart = product(product(proximal, p.zero), inverse(distal))
            twist = remainder(2 * atan2(apart.z, apart.w) - p.turn, 2 * M_PI)
            trust = 1 / (1 + (twist / DRIFT_WITHIN) ** 4)
        p.turn += twist if at_once else twist * trust * self.gain
