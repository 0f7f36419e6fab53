# Tilt and gyroscope bias, by an error-state Kalman filter.

# The attitude filter's errors: in tilt about the earth's x and y, in velocity along them, and in the gyroscope's bias.
cdef enum:
    TILT = 0
    VELOCITY = 2
    BIAS = 4
    ERRORS = 7

cdef double GRAVITY = 9.80665
cdef double FASTEST_RAD_S = 80  # above any wearable gyroscope's range
cdef double LEVELS_FOR_S = 1.5
cdef double LOST_BELOW = 0.85  # the cosine of a tilt error that a linear filter should not be left to mend
cdef double WEIGHTLESS = 0.3  # a mean acceleration that is too small to be gravity, even in g
# Standard deviations in SI units; those of noise are for a mean over 1 s.
cdef double FIRST_BIAS = 0.02, BIAS_WALK = 1e-4, RESTING_NOISE = 1e-3
cdef double RATE_NOISE = 5e-4, RATE_NOISE_SHARE = 1.2e-3
cdef double SWAY = 0.1, SWAY_PER_ACCELERATION = 0.05, FIRST_TILT_PER_ACCELERATION = 0.02
# At rest, readings keep this near to their means: in rad/s, and as a share of gravity.
cdef double STILL_WITHIN = 0.02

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

cdef object MOTION = struct_dtype(sizeof(Motion), lambda raw: (<Motion*><char*>raw)[0])


cdef class Attitude(Kernel):
    """It turns acceleration and angular rate (rad/s) into a quaternion, `lead` seconds ahead, of arbitrary heading.

    The gyroscope is integrated at every sample. About 25 times a second an error-state Kalman filter corrects the
    tilt and the bias, from the knowledge that a body's velocity stays small: a tilt leaks gravity into the
    horizontal, where it integrates to a runaway. Acceleration counts in proportion to gravity, so it may be in g.
    """

    cdef Motion* motion
    cdef double step, lead
    cdef Py_ssize_t steps_an_update

    def __init__(self, double rate, double lead):
        super().__init__([3, 3], 4)
        self.step, self.lead, self.steps_an_update = 1 / rate, lead, max(round(rate / UPDATE_HZ), 1)
        self.motion = <Motion*>self.keep("motion", np.zeros((), MOTION))
        for index in range(BIAS, ERRORS):
            self.motion.covariance[index][index] = FIRST_BIAS ** 2

    @property
    def bias(self):
        return self.motion.bias.x, self.motion.bias.y, self.motion.bias.z

    @property
    def started(self):
        """It is true once both sensors have had a reading at once."""
        return bool(self.motion.started)

    @property
    def gravity(self):
        """This is gravity's mean size as measured, or NaN if it is too early to say."""
        return self.motion.gravity_sum / self.motion.updates if self.motion.updates else NAN

    @property
    def implausible_s(self):
        """The gyroscope has for this many seconds read more than can be true."""
        return self.motion.implausible * self.step

    @property
    def relevelled(self):
        """The vertical has been lost this many times."""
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
            elif has_acc and square(m.up if m.age else accs[i]) > WEIGHTLESS ** 2:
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
        """Compute P = F P F' + Q. F is applied to the rows, and then to the columns."""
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
            up = unit(m.still_acc)
            self.observe(errors, BIAS, up, dot(up, minus(m.still_rate, m.bias)), RESTING_NOISE ** 2 / span)
        self.correct(rotation(vector(errors[TILT], errors[TILT + 1], 0)))
        m.velocity = plus(m.velocity, vector(errors[VELOCITY], errors[VELOCITY + 1], 0))
        m.bias = plus(m.bias, three(errors + BIAS, 1))

    cdef inline void observe(
        self, double* errors, Py_ssize_t first, Vector along, double value, double variance
    ) noexcept nogil:
        """Make the Kalman update for a measurement of three neighbouring errors along a direction."""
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
        """Return whether both sensors have kept to their means for a second, at a rate that could be the bias."""
        cdef Motion* m = self.motion
        cdef Vector acc = scaled(m.acc_sum, 1 / m.readings), rate = scaled(m.rate_sum, 1 / m.steps)
        cdef double doubt = dot(vector(1, 1, 1), three(&m.covariance[BIAS][BIAS], ERRORS + 1))
        cdef Vector up = unit(m.still_acc), off = minus(m.still_rate, m.bias)
        cdef Vector spread = vector(
            dot(up, three(&m.covariance[BIAS][BIAS], 1)),
            dot(up, three(&m.covariance[BIAS + 1][BIAS], 1)),
            dot(up, three(&m.covariance[BIAS + 2][BIAS], 1)),
        )
        if (
            square(minus(rate, m.still_rate)) > STILL_WITHIN ** 2
            or square(minus(acc, m.still_acc)) > STILL_WITHIN ** 2 * square(acc)
            or dot(up, off) ** 2 > STILL_WITHIN ** 2 + 9 * dot(up, spread)
            or square(cross(up, off)) > STILL_WITHIN ** 2 + 16 * doubt
        ):
            m.still = 0
        m.still += span
        m.still_acc = towards(m.still_acc, acc, span / min(m.still, 10.0))
        m.still_rate = towards(m.still_rate, rate, span / min(m.still, 1.0))
        return m.still > 1

    cdef void compare_sensors(self, double span) noexcept nogil:
        cdef Motion* m = self.motion
        cdef Vector direction = unit(m.acc_sum)
        if square(m.direction):
            m.turning_by_acc += span / 2 * (square(minus(direction, m.direction)) / span ** 2 - m.turning_by_acc)
            m.turning_by_gyro += span / 2 * (square(cross(m.rate_sum, direction)) / m.steps ** 2 - m.turning_by_gyro)
        m.direction = direction


cdef inline Vector unit(Vector along) noexcept nogil:
    return scaled(along, 1 / max(sqrt(square(along)), 1 / LARGEST))


cdef inline Vector three(const double* values, Py_ssize_t stride) noexcept nogil:
    return vector(values[0], values[stride], values[2 * stride])


cdef inline void carry(double* errors, Py_ssize_t stride, Vector east, Vector north, double span) noexcept nogil:
    """Move errors on in time. `east` and `north` are in the sensor's frame, and `span` long."""
    cdef Vector bias = three(errors + BIAS * stride, stride)
    errors[VELOCITY * stride] += span * GRAVITY * errors[(TILT + 1) * stride]
    errors[(VELOCITY + 1) * stride] -= span * GRAVITY * errors[TILT * stride]
    errors[TILT * stride] -= dot(east, bias)
    errors[(TILT + 1) * stride] -= dot(north, bias)
