"""Tells heartbeats from the other bursts in an ECG, by their size, shape and place in the rhythm."""

import numpy as np

from libc.math cimport INFINITY, NAN, exp, fabs, log, sqrt

from flowcore._ext.qrs_bursts cimport POINTS, Burst, BurstFinder, Peak

COLUMNS = ("time", "interval", "quality", "regular")

cdef struct Row:  # in the order of COLUMNS
    double time, interval, quality, regular

cdef enum:
    KEPT = 64
    KINDS = 8
    RECENT = 8

LATENCY = 2.0
cdef double LONGEST_WAIT = 1.85
cdef double REFRACTORY = 0.19

cdef double W[40]
def tune(values):
    for i, v in enumerate(values):
        W[i] = v
DEFAULTS = dict(bias=1.0, size=3.0, sizecap=-0.2, prom=2.0, promat=1.3, promcap=2.2, like=3.0, likeat=0.7, early=4.0,
    earlyat=-0.2, late=3.0, lateat=0.25, latecap=2.5, twave=4.0, tend=0.42, step=2.0, blunt=2.0, bluntat=-2.0,
    forgive=0.7, sure=1.6, close=3.0, closeat=0.3, anchor=1.3, rival=1.0, big=0.5, clutter=1.0, cluttercap=1.0, side=1.0)
tune(DEFAULTS.values())

cdef struct Kind:
    float contour[POINTS]
    double sign, size, weight, offset, earliness
    int count

cdef struct Entry:
    Burst burst
    double prominence, likeness, merit
    int kind, peak
    bint is_beat, spike

cdef struct Record:
    long long taken, decided
    double last_time, last_size, last_sharpness, last_sure, level, interval, until, clutter
    bint locked, linked, last_usual
    long long beats, intervals
    double sizes[RECENT]
    double spans[RECENT]
    int usual
    Kind kinds[KINDS]
    Entry entries[KEPT]


cdef class QrsDetector(BurstFinder):
    """One channel in; a row of COLUMNS out for each beat. Times are seconds from the first sample."""

    cdef Record* record
    cdef double* output
    cdef Py_ssize_t written

    def __init__(self, double rate):
        super().__init__(rate, len(COLUMNS))
        self.record = <Record*>self.keep("record", np.zeros(sizeof(Record), np.uint8))
        self.record.last_time = self.record.last_sure = -1e9
        self.record.interval = 0.8

    @property
    def until(self):
        """No earlier beat is still to come."""
        cdef double until = self.settled()
        if self.record.decided < self.record.taken:
            until = min(until, earliest(&self.entry(self.record.decided).burst) - 0.016)
        return max(until, self.now() - LATENCY)

    def finish(self):
        """The beats that were held back. Call it once, when the input has ended."""
        return self([[np.nan]])

    cdef Py_ssize_t most_output(self, Py_ssize_t count) noexcept nogil:
        return KEPT + <Py_ssize_t>(count / self.input_rate / REFRACTORY)

    cdef Py_ssize_t run(self, const double** inputs, double* output, Py_ssize_t count) except -1 nogil:
        self.output, self.written = output, 0
        self.feed(inputs[0], count)
        return self.written

    cdef inline Entry* entry(self, long long index) noexcept nogil:
        return &self.record.entries[index & (KEPT - 1)]

    cdef double least_size(self) noexcept nogil:
        if self.record.beats and self.now() - self.record.last_time < 0.8 * self.record.interval + 0.3:
            return min(self.record.level, self.record.last_size) - 2.3
        return -INFINITY

    cdef void take(self, Burst* burst) noexcept nogil:
        cdef Entry* entry = self.entry(self.record.taken)
        entry.burst, entry.is_beat = burst[0], False
        entry.spike = self.spikiness(burst.time) - burst.size > 3.3
        self.record.taken += 1
        self.match(entry)
        self.decide(False)

    cdef void tick(self) noexcept nogil:
        if self.record.decided < self.record.taken:
            if self.now() - earliest(&self.entry(self.record.decided).burst) > LONGEST_WAIT:
                self.decide(False)

    cdef void interrupted(self) noexcept nogil:
        self.decide(True)
        self.record.linked = False

    cdef void decide(self, bint final) noexcept nogil:
        cdef Record* record = self.record
        cdef Entry* entry
        cdef double since
        while record.decided < record.taken:
            entry = self.entry(record.decided)
            since = entry.burst.time - record.last_time
            if since < REFRACTORY:
                pass
            elif self.is_obvious(entry):
                self.accept(entry, True)
            elif record.beats and since < 0.6 * record.interval and entry.burst.size < min(record.level, record.last_size) - 1.2:
                pass
            elif final or self.now() - earliest(&entry.burst) > LONGEST_WAIT:
                self.judge()
            else:
                return
            if not entry.is_beat and record.beats:
                record.clutter += 0.15 * (min(exp(entry.burst.size - record.level), 2.0) - record.clutter)
            record.decided += 1

    cdef bint is_obvious(self, Entry* entry) noexcept nogil:
        cdef Kind* kind = &self.record.kinds[entry.kind]
        cdef double time = entry.burst.time
        if entry.likeness < 0.95 or kind.weight < 3 or fabs(entry.burst.size - kind.size) > 0.35:
            return False
        if time - self.record.last_time < 0.7 * self.record.interval or entry.burst.size < self.record.level - 0.5:
            return False
        entry.prominence = entry.burst.size - self.background(time - 1, time + 0.2)
        return 1.2 < entry.prominence < INFINITY

    cdef void match(self, Entry* entry) noexcept nogil:
        cdef int index, peak
        cdef Kind* kind
        cdef double likeness, rank, best = -INFINITY
        entry.kind = entry.peak = 0
        entry.likeness = 0
        for index in range(KINDS):
            kind = &self.record.kinds[index]
            if kind.count == 0:
                continue
            for peak in range(entry.burst.peak_count):
                if entry.burst.peaks[peak].sign != kind.sign:
                    continue
                likeness = correlation(entry.burst.peaks[peak].contour, kind.contour)
                rank = likeness + 0.1 * kind.weight / (kind.weight + 4)
                if rank > best:
                    best, entry.kind, entry.peak, entry.likeness = rank, index, peak, likeness

    cdef void weigh(self, Entry* entry) noexcept nogil:
        cdef Record* record = self.record
        cdef Burst* burst = &entry.burst
        cdef double time = burst.time
        cdef double before = self.background(time - W[27], time + 0.1), after = self.background(time - 0.1, time + W[27])
        entry.prominence = burst.size - max(before, after)
        self.match(entry)
        cdef Kind* kind = &record.kinds[entry.kind]
        cdef double size = burst.size - record.level
        cdef double like = clip((entry.likeness - W[7]) / (1 - W[7]), 0, 1) * kind.weight / (kind.weight + 2)
        cdef double alike = like * clip(1.5 - fabs(burst.size - kind.size) / 0.7, 0, 1)
        entry.merit = (
            W[0] + W[1] * min(size - W[2], 0.0) * (1 - W[18] * like * (entry.kind == record.usual))
            + W[3] * (min(entry.prominence, W[5]) - W[4]) + W[6] * alike
            - W[15] * burst.is_step - W[16] * max(W[17] - burst.sharpness, 0.0)
            - W[25] * min(record.clutter, W[26]) * (1 - alike) - W[24] * max(size - 0.7, 0.0) * (1 - alike)
        )

    cdef double link(self, double span, double size, double sharpness, Entry* entry) noexcept nogil:
        """The cost of a beat `span` after another."""
        if span < REFRACTORY:
            return INFINITY
        cdef double ratio = log(span / self.record.interval)
        cdef double cost = W[8] * max(W[9] - ratio, 0.0) + min(W[10] * max(ratio - W[11], 0.0), W[12])
        cost += W[20] * max(W[21] - span, 0.0) / 0.1 * clip(self.record.interval / 0.3 - 1, 0, 1)
        if span < W[14] * clip(sqrt(self.record.interval / 0.8), 0.8, 1.3):
            cost += W[13] * clip(size - entry.burst.size, 0, 1) + W[23] * clip(sharpness - entry.burst.sharpness, 0, 1)
        return cost

    cdef void judge(self) noexcept nogil:
        cdef Record* record = self.record
        cdef Entry* entry = self.entry(record.decided)
        cdef Entry* other
        cdef long long index
        cdef double time = entry.burst.time, top = entry.burst.size
        cdef bint sure = False
        for index in range(record.decided, record.taken):
            self.weigh(self.entry(index))
        if not record.beats or time - record.last_sure > 2.5:
            for index in range(record.decided, record.taken):
                if self.stands_out(index):
                    top = max(top, self.entry(index).burst.size) if sure else self.entry(index).burst.size
                    sure = True
            if sure and (not record.beats or top < record.level):
                record.level = top - 0.3
                for index in range(RECENT):
                    record.sizes[index] = record.level
                for index in range(record.decided, record.taken):
                    self.weigh(self.entry(index))
        for index in range(record.decided, record.taken):
            sure = sure or self.is_anchor(self.entry(index))
        if not sure and time - record.last_sure > 2.5:
            return
        if self.is_on_best_path():
            self.accept(entry, self.is_anchor(entry))

    cdef bint is_anchor(self, Entry* entry) noexcept nogil:
        cdef Kind* kind = &self.record.kinds[entry.kind]
        return kind.count > 0 and entry.merit > 0 and entry.likeness > 0.85 and entry.prominence + 5 * (entry.likeness - 0.9) > W[22] - 0.3 and fabs(entry.burst.size - kind.size) < 0.7

    cdef bint stands_out(self, long long index) noexcept nogil:
        """Whether a burst is a beat on evidence that needs no earlier beats."""
        cdef Entry* entry = self.entry(index)
        cdef Entry* other
        cdef int twins = 0, peak
        cdef long long at
        cdef double likeness
        if not is_formed(entry) or entry.prominence < 0.4:
            return False
        if self.record.beats and entry.burst.size < self.record.level - 0.7 and entry.burst.sharpness < -1.75 and not (entry.kind == self.record.usual and entry.likeness > 0.95):
            return False
        for at in range(max(self.record.taken - KEPT, 0), self.record.taken):
            other = self.entry(at)
            if not REFRACTORY < fabs(other.burst.time - entry.burst.time) < 4 or not is_formed(other):
                continue
            if min(entry.prominence, other.prominence) > W[19] and fabs(other.burst.size - entry.burst.size) < 1:
                return True
            if fabs(other.burst.size - entry.burst.size) < 0.25:
                for peak in range(other.burst.peak_count):
                    if correlation(other.burst.peaks[peak].contour, entry.burst.peaks[0].contour) > 0.96:
                        twins += 1
                        break
        return twins >= (2 if entry.prominence > 1.2 else 5)

    cdef bint is_on_best_path(self) noexcept nogil:
        cdef Record* record = self.record
        cdef int first, second, count = record.taken - record.decided
        cdef double onward[KEPT]
        cdef double end = min(self.settled(), self.scan.run_end), score, taking = 0
        cdef double leaving = -self.silence(end - record.last_time) if record.linked else 0
        cdef Entry* entry
        cdef Entry* other
        for first in range(count - 1, -1, -1):
            entry = self.entry(record.decided + first)
            score = -self.silence(end - entry.burst.time)
            for second in range(first + 1, count):
                other = self.entry(record.decided + second)
                if onward[second] > score:
                    score = max(score, onward[second] - self.link(other.burst.time - entry.burst.time, entry.burst.size, entry.burst.sharpness, other))
            onward[first] = score + entry.merit
            score = onward[first]
            if record.linked or entry.burst.time - record.last_time < record.interval:
                score -= self.link(entry.burst.time - record.last_time, record.last_size, record.last_sharpness, entry)
            if first:
                leaving = max(leaving, score)
            else:
                taking = score
        return taking > leaving

    cdef double silence(self, double span) noexcept nogil:
        return min(W[10] * max(log(max(span / self.record.interval, 1.0)) - W[11], 0.0), W[12])

    cdef void accept(self, Entry* entry, bint sure) noexcept nogil:
        cdef Record* record = self.record
        cdef int index, point
        cdef bint known = entry.likeness > 0.8
        cdef Peak* peak = &entry.burst.peaks[entry.peak if known else 0]
        cdef Kind* kind = &record.kinds[entry.kind]
        if not known:
            for index in range(KINDS):
                if record.kinds[index].weight <= kind.weight:
                    kind = &record.kinds[index]
            kind.count, kind.weight, kind.sign = 0, 0, peak.sign
        kind.count = min(kind.count + 1, 10)
        cdef double share = 1.0 / kind.count, length
        for point in range(POINTS):
            kind.contour[point] += share * (peak.contour[point] - kind.contour[point])
        length = 1 / sqrt(correlation(kind.contour, kind.contour))
        for point in range(POINTS):
            kind.contour[point] *= length
        kind.size += max(share, 0.25) * (entry.burst.size - kind.size)
        kind.offset += share * (self.apex(peak) - peak.time - kind.offset)
        kind.weight += 1
        for index in range(KINDS):
            record.kinds[index].weight *= 0.98
            if record.kinds[index].weight > record.kinds[record.usual].weight:
                record.usual = index
        cdef double time = peak.time + kind.offset
        cdef double span = time - record.last_time if record.linked and time - record.last_time < 6 else NAN
        cdef bint usual = kind == &record.kinds[record.usual]
        cdef double quality = clip((entry.prominence - 0.3) / 1.5, 0, 1)
        (<Row*>self.output)[self.written] = Row(time=time, interval=span, quality=quality,
            regular=usual and not (record.intervals > 2 and span < 0.82 * record.interval))
        self.written += 1
        if span == span:
            record.spans[record.intervals % RECENT] = span
            record.intervals += 1
            record.interval = ranked(record.spans, min(record.intervals, RECENT), 0.5)
        record.sizes[record.beats % RECENT] = entry.burst.size
        record.beats += 1
        record.level = ranked(record.sizes, min(record.beats, RECENT), 0.3)
        record.last_time, record.last_size, record.last_sharpness = time, entry.burst.size, entry.burst.sharpness
        record.linked = entry.is_beat = True
        record.clutter *= 0.9
        if sure:
            record.last_sure = time


cdef inline bint is_formed(const Entry* entry) noexcept nogil:
    return not entry.burst.is_step and not entry.spike


cdef inline double clip(double value, double low, double high) noexcept nogil:
    return min(max(value, low), high)


cdef inline double earliest(const Burst* burst) noexcept nogil:
    cdef double time = burst.time
    cdef int peak
    for peak in range(burst.peak_count):
        time = min(time, burst.peaks[peak].time)
    return time


cdef inline double correlation(const float* one, const float* other) noexcept nogil:
    cdef float sums[4]
    cdef int point, lane
    sums[:] = [0, 0, 0, 0]
    for point in range(POINTS // 4):
        for lane in range(4):
            sums[lane] += one[4 * point + lane] * other[4 * point + lane]
    return (sums[0] + sums[1]) + (sums[2] + sums[3])


cdef double ranked(const double* values, int count, double share) noexcept nogil:
    cdef int one, other, below, wanted = <int>(share * count)
    for one in range(count):
        below = 0
        for other in range(count):
            below += (values[other] < values[one]) | ((values[other] == values[one]) & (other < one))
        if below == wanted:
            return values[one]
    return NAN
