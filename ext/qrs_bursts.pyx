"""Finds and measures the bursts of energy in an ECG's QRS band. T waves and noise make bursts too.

Every filter is a symmetric FIR, so an artefact is soon forgotten and no peak is moved. Each ring is stored twice
over, so that any stretch of it is contiguous.
"""

import numpy as np

from libc.math cimport INFINITY, exp, fabs, llround, log, sqrt
from libc.string cimport memcpy, memset

from flowcore._ext.kernel cimport Kernel

cdef extern from "qrs_loops.h" nogil:
    enum: BATCH "QRS_BATCH"  # working samples that are filtered together
    void qrs_convolve(const double* values, Py_ssize_t step, const double* taps, Py_ssize_t count, double* to)
    Py_ssize_t qrs_copy(const double* samples, Py_ssize_t count, double zero, double limit, double* to, double* twin)

cdef enum:
    STRIDE = 4  # working samples for each value of `loudness`

# Faster input is thinned to between this rate and twice it.
cdef double WORKING_HZ = 110
cdef double LARGEST_VALUE = 1e100
cdef double LEAST_ENERGY = 1e-250

# Times, in seconds.
cdef double KEPT = 4.0
cdef double SMOOTH_REACH = 0.02
cdef double BAND_REACH = 0.046  # the wave less its mean over this reach is the QRS band
cdef double ENERGY_REACH = 0.045
cdef double FINE_REACH = 0.016
cdef double APART = 0.185  # closer maxima of the energy are one burst
cdef double PEAK_REACH = 0.07
cdef double BASE_REACH = 0.11
cdef double CONTOUR_STEP = 0.009
cdef double EDGE = 0.05  # a peak nearer to a gap may be made by it
cdef double APEX_REACH = 0.008
cdef double SPIKE = 0.004

cdef double STEP_SHARPNESS = -1.9
cdef double LESSER_PEAK = 0.35  # as a share of the dominant one
cdef double UNDER_SPIKE = 0.3  # the least share of a deflection that must outlast a spike
cdef double HUM_LEFT = 0.03  # the most that smoothing leaves of mains hum a little off its frequency


def bell(double reach):
    """A raised cosine that falls to zero `reach` samples from its middle, and sums to 1."""
    offsets = np.arange(-int(reach - 1e-6), int(reach - 1e-6) + 1)
    taps = 1 + np.cos(np.pi * offsets / reach)
    return taps / taps.sum()


def smoothing_taps(double rate):
    """The least change to a bell that cancels 50 and 60 Hz."""
    taps = bell(max(SMOOTH_REACH * rate + 0.5, 2.5))
    waves = np.cos(2 * np.pi * np.outer([0, 50, 60], np.arange(len(taps)) - len(taps) // 2) / rate)
    return taps + np.linalg.lstsq(waves, [1, 0, 0] - waves @ taps, rcond=1e-6)[0]


def band_taps(double rate):
    taps = -bell(BAND_REACH * rate)
    taps[len(taps) // 2] += 1
    return taps


def fine_taps(double rate):
    """A local parabola's value: it smooths without shifting a lopsided peak."""
    weights = bell(FINE_REACH * rate)
    squares = (np.arange(len(weights)) - len(weights) // 2) ** 2.0
    taps = weights * (weights @ squares**2 - weights @ squares * squares)
    return taps / taps.sum()


cdef class BurstFinder(Kernel):
    """The base of a detector, which gets each burst in `take`. Times are seconds from the first sample."""

    def __init__(self, double rate, Py_ssize_t columns):
        if not 100 <= rate <= 1e5:
            raise ValueError("finding QRS complexes needs a rate of 100 Hz to 100 kHz")
        super().__init__([1], columns)
        self.step = max(1, <Py_ssize_t>(rate / WORKING_HZ))
        self.input_rate, self.rate = rate, rate / self.step
        self.smoothing, self.fine = smoothing_taps(rate), fine_taps(rate)
        self.band, self.window = band_taps(self.rate), bell(ENERGY_REACH * self.rate)
        self.smooth_taps, self.fine_taps = len(self.smoothing), len(self.fine)
        self.band_taps, self.energy_taps = len(self.band), len(self.window)
        self.delay = self.band_taps // 2 + self.energy_taps // 2
        self.slack = APEX_REACH + 2 / rate
        self.apart = llround(APART * self.rate)
        self.raw_size, self.size = 1 << int(KEPT * rate).bit_length(), 1 << int(KEPT * self.rate).bit_length()
        self.raw = <double*>self.keep("raw", np.zeros(2 * self.raw_size))
        self.smooth = <double*>self.keep("smooth", np.zeros(2 * self.size))
        self.power = <double*>self.keep("power", np.zeros(2 * self.size))
        self.energy = <double*>self.keep("energy", np.zeros(2 * self.size))
        self.loudness = <double*>self.keep("loudness", np.zeros(self.size // STRIDE))
        self.scan = <Scan*>self.keep("scan", np.zeros(sizeof(Scan), np.uint8))

    cdef void take(self, Burst* burst) noexcept nogil:
        """A burst has been measured."""

    cdef void tick(self, double loudness) noexcept nogil:
        """Time has moved on. Called at the same samples however the input is split."""

    cdef void interrupted(self) noexcept nogil:
        """A gap begins, and the last burst before it has been given."""

    cdef double least_size(self) noexcept nogil:
        """Smaller bursts are not worth measuring."""
        return -INFINITY

    cdef double seconds(self, double place) noexcept nogil:
        """The time of a place in `smooth`."""
        return (self.scan.run_start + (place + 1) * self.step - 1 - self.smooth_taps // 2) / self.input_rate

    cdef double now(self) noexcept nogil:
        return self.scan.taken / self.input_rate

    cdef double settled(self) noexcept nogil:
        """No burst with an earlier peak is still to come."""
        if not self.scan.running:
            return self.now()
        cdef long long crest = self.scan.crest if self.scan.crest >= 0 else self.scan.worked - 1
        return self.seconds(crest - self.delay - 1) - PEAK_REACH - self.slack

    cdef void feed(self, const double* samples, Py_ssize_t count) noexcept nogil:
        cdef Scan* scan = self.scan
        cdef Py_ssize_t at = 0, room, place
        cdef double* to
        while at < count:
            if not fabs(samples[at]) < LARGEST_VALUE:
                if scan.running:
                    self.interrupt()
                at, scan.taken = at + 1, scan.taken + 1
                continue
            if not scan.running:
                self.begin(samples[at])
            place = scan.filled & (self.raw_size - 1)
            room = min(count - at, (scan.worked + BATCH) * self.step - scan.filled, self.raw_size - place)
            to = self.raw + place
            room = qrs_copy(samples + at, room, scan.zero, LARGEST_VALUE, to, to + self.raw_size)
            at, scan.taken, scan.filled = at + room, scan.taken + room, scan.filled + room
            if scan.filled == (scan.worked + BATCH) * self.step:
                self.work()
                self.tick(self.loudness[((scan.worked - 1) & (self.size - 1)) // STRIDE])

    cdef void begin(self, double first) noexcept nogil:
        """A run starts as if its first value had always been there."""
        self.scan[0] = Scan(
            taken=self.scan.taken, run_start=self.scan.taken, filled=0, worked=0, crest=-1,
            zero=first, run_end=INFINITY, running=True,
        )
        memset(self.raw, 0, 2 * self.raw_size * sizeof(double))
        memset(self.smooth, 0, 2 * self.size * sizeof(double))
        memset(self.power, 0, 2 * self.size * sizeof(double))
        memset(self.energy, 0, 2 * self.size * sizeof(double))

    cdef void interrupt(self) noexcept nogil:
        """Hold the last value until the filters have emptied."""
        cdef Scan* scan = self.scan
        cdef Py_ssize_t mask = self.raw_size - 1
        cdef double last = self.raw[(scan.filled - 1) & mask]
        scan.run_end = self.now()
        while self.settled() < scan.run_end:
            while scan.filled < (scan.worked + BATCH) * self.step:
                self.raw[scan.filled & mask] = self.raw[(scan.filled & mask) + self.raw_size] = last
                scan.filled += 1
            self.work()
        self.interrupted()
        scan.running = False

    cdef void work(self) noexcept nogil:
        cdef Scan* scan = self.scan
        cdef Py_ssize_t index, mask = self.size - 1
        cdef long long at, first = scan.worked
        cdef double batch[BATCH]
        cdef const double* energy
        cdef double here, highest
        cdef Py_ssize_t oldest = ((first + 1) * self.step - self.smooth_taps) & (self.raw_size - 1)
        qrs_convolve(self.raw + oldest, self.step, &self.smoothing[0], self.smooth_taps, batch)
        store(self.smooth + (first & mask), self.size, batch)
        qrs_convolve(self.smooth + ((first + 1 - self.band_taps) & mask), 1, &self.band[0], self.band_taps, batch)
        for index in range(BATCH):
            batch[index] *= batch[index]
        store(self.power + (first & mask), self.size, batch)
        qrs_convolve(self.power + ((first + 1 - self.energy_taps) & mask), 1, &self.window[0], self.energy_taps, batch)
        store(self.energy + (first & mask), self.size, batch)
        for index in range(BATCH // STRIDE):
            self.loudness[(first & mask) // STRIDE + index] = log(batch[index * STRIDE] + LEAST_ENERGY) / 2
        scan.worked += BATCH
        energy = self.energy + ((first - 2) & mask)
        cdef long long crest = scan.crest
        for index in range(BATCH):
            at = first + index - 1
            if crest >= 0 and at - crest > self.apart:
                self.measure(crest)
                crest = -1
            # Written without branches, which noise would make unpredictable.
            highest = self.energy[crest & mask] if crest >= 0 else 0
            here = energy[index + 1]
            scan.crest = crest = at if (here > max(energy[index], highest)) & (here >= energy[index + 2]) else crest

    cdef void measure(self, long long crest) noexcept nogil:
        cdef Burst burst
        burst.size = log(self.energy[crest & (self.size - 1)] + LEAST_ENERGY) / 2
        if burst.size < self.least_size():
            return
        cdef Py_ssize_t at, reach = <Py_ssize_t>(PEAK_REACH * self.rate), base = <Py_ssize_t>(BASE_REACH * self.rate)
        cdef long long middle = crest - self.delay
        cdef const double* wave = self.smooth + ((middle - 2 * base) & (self.size - 1)) + 2 * base
        cdef double low = wave[0], high = wave[0]
        for at in range(-reach, reach + 1):
            low, high = min(low, wave[at]), max(high, wave[at])
        if not high > low:
            return
        burst.sharpness = burst.size - log(high - low)
        burst.shift = min(fabs(wave[base] - wave[-base]), fabs(wave[reach] - wave[-reach])) / (high - low)
        # A step's edge is blunt in this band; what is sharper is a spike that a wide complex follows.
        if burst.sharpness > STEP_SHARPNESS:
            burst.shift = 0
        cdef Py_ssize_t places[MOST_PEAKS + 1]
        cdef double bend, level = (wave[-base] + wave[base]) / 2
        cdef int rank, found = find_peaks(wave, reach, level, places)
        # A complex that rides on a T wave may be only a fall, without a peak.
        burst.peak_count = max(found, 1)
        burst.earliest = INFINITY
        for rank in range(burst.peak_count):
            at = places[rank] if found else 0
            bend = vertex(wave[at - 1], wave[at], wave[at + 1]) if found else 0
            burst.peaks[rank].time = self.seconds(middle + at + bend)
            burst.peaks[rank].sign = 1 if wave[at] > level else -1
            burst.earliest = min(burst.earliest, burst.peaks[rank].time - self.slack)
            trace(wave + at, bend, CONTOUR_STEP * self.rate, burst.peaks[rank].contour)
        burst.time = burst.peaks[0].time
        if self.scan.run_start / self.input_rate + EDGE < burst.time < self.scan.run_end - EDGE:
            self.take(&burst)

    cdef double background(self, double start, double end) noexcept nogil:
        """The mean of `loudness` between two recent times, which short bursts hardly raise; -inf if there is none."""
        cdef double total = 0, origin = self.seconds(-self.delay), pace = self.rate / STRIDE
        cdef long long at, first = max(<long long>((start - origin) * pace), self.delay // STRIDE + 1)
        end = min(end, self.scan.run_end)
        cdef long long last = min(<long long>((end - origin) * pace), self.scan.worked // STRIDE)
        cdef Py_ssize_t mask = self.size // STRIDE - 1
        for at in range(first, last):
            total += self.loudness[at & mask]
        return total / (last - first) if last > first else -INFINITY

    cdef double apex(self, const Peak* peak) noexcept nogil:
        """The time of a recent peak in the input, nearly unsmoothed."""
        cdef long long at = llround(peak.time * self.input_rate) - self.scan.run_start
        cdef Py_ssize_t moved = 0, reach = max(1, llround(APEX_REACH * self.input_rate))
        cdef const double* raw = self.raw + ((at - reach - 1 - self.fine_taps // 2) & (self.raw_size - 1)) + reach + 1
        cdef const double* taps = &self.fine[0]
        cdef double before = peak.sign * dot(raw - 1, taps, self.fine_taps)
        cdef double here = peak.sign * dot(raw, taps, self.fine_taps)
        cdef double after = peak.sign * dot(raw + 1, taps, self.fine_taps)
        while after > here and moved < reach:
            moved += 1
            before, here, after = here, after, peak.sign * dot(raw + moved + 1, taps, self.fine_taps)
        while before > here and moved > -reach:
            moved -= 1
            before, here, after = peak.sign * dot(raw + moved - 1, taps, self.fine_taps), before, here
        cdef double bend = vertex(before, here, after) if here >= max(before, after) else 0
        return (self.scan.run_start + at + moved + bend) / self.input_rate

    cdef bint is_electrical(self, const Burst* burst) noexcept nogil:
        """Whether a recent burst is only what is left of hum, or of an impulse such as a pacemaker's."""
        cdef Py_ssize_t at, reach = <Py_ssize_t>(BASE_REACH * self.input_rate)
        cdef Py_ssize_t width = max(1, <Py_ssize_t>(SPIKE * self.input_rate))
        cdef long long first = llround(burst.time * self.input_rate) - self.scan.run_start - reach
        cdef const double* raw = self.raw + (first & (self.raw_size - 1))
        cdef double value, low = INFINITY, high = -INFINITY
        for at in range(2 * reach // width):
            value = median_of_three(raw[at * width], raw[(at + 1) * width], raw[(at + 2) * width])
            low, high = min(low, value), max(high, value)
        cdef double deflection = exp(burst.size - burst.sharpness)
        return not UNDER_SPIKE * deflection <= high - low <= deflection / HUM_LEFT


cdef int find_peaks(const double* wave, Py_ssize_t reach, double level, Py_ssize_t* places) noexcept nogil:
    """Fill `places` with the larger peaks and troughs, the furthest from `level` first, and count them."""
    cdef double height
    cdef double heights[MOST_PEAKS + 1]
    cdef Py_ssize_t at
    cdef int rank, count = 0
    for at in range(-reach, reach + 1):
        height = fabs(wave[at] - level)
        if wave[at] > level:
            if wave[at] <= wave[at - 1] or wave[at] < wave[at + 1]:
                continue
        elif wave[at] >= wave[at - 1] or wave[at] > wave[at + 1] or height == 0:
            continue
        rank = count
        while rank > 0 and heights[rank - 1] < height:
            heights[rank], places[rank] = heights[rank - 1], places[rank - 1]
            rank -= 1
        heights[rank], places[rank], count = height, at, min(count + 1, MOST_PEAKS)
    while count > 1 and heights[count - 1] < LESSER_PEAK * heights[0]:
        count -= 1
    return count


cdef inline void store(double* place, Py_ssize_t size, const double* batch) noexcept nogil:
    memcpy(place, batch, BATCH * sizeof(double))
    memcpy(place + size, batch, BATCH * sizeof(double))


cdef inline double dot(const double* values, const double* taps, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t tap
    cdef double total = 0
    for tap in range(count):
        total += taps[tap] * values[tap]
    return total


cdef inline double median_of_three(double a, double b, double c) noexcept nogil:
    return max(min(a, b), min(max(a, b), c))


cdef inline double vertex(double before, double here, double after) noexcept nogil:
    """Where a parabola through three samples turns, from the middle one."""
    cdef double curve = (before - here) + (after - here)
    return (before - after) / (2 * curve) if curve != 0 else 0


cdef void trace(const double* peak, double shift, double step, float* contour) noexcept nogil:
    cdef double values[POINTS]
    cdef double place, mean = 0, slope = 0, length = 0, middle = (POINTS - 1) / 2.0
    cdef int point, whole
    for point in range(POINTS):
        place = shift + (point - middle) * step
        whole = <int>(place + 64) - 64  # rounds down
        values[point] = peak[whole] - peak[0] + (place - whole) * (peak[whole + 1] - peak[whole])
        mean += values[point]
        slope += values[point] * (point - middle)
    mean, slope = mean / POINTS, slope * 12 / (POINTS * (POINTS * POINTS - 1))
    for point in range(POINTS):
        values[point] -= mean + slope * (point - middle)
        length += values[point] * values[point]
    length = 1 / sqrt(length + LEAST_ENERGY)
    for point in range(POINTS):
        contour[point] = <float>(values[point] * length)
