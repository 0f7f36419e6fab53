"""What a patient's page and report say of each series. All but an hour's chart come from the roll-ups."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, bindparam, func, select

from .days import HOUR_MS, QUARTER_MS
from .norms import WITH_NORMS, norms_of
from .patients import PatientRecord
from .rollups import NO_VALUE
from .schema import StoredRow, care, periods, quarters, readings, series
from .window import Window
from .wire import SOURCES

#: The width of a chart's points, and their name; a month's are the patient's days.
BUCKETS = {
    "hour": (20_000, "20 s"),
    "day": (QUARTER_MS, "quarter of an hour"),
    "week": (2 * HOUR_MS, "two hours"),
    "month": (24 * HOUR_MS, "day"),
}
_BASELINE_DAYS, _LEAST_FOR_BASELINE = 7, 10
# Quarters of an hour with a reading, by day and by night.
_LEAST_FOR_DIPPING = (20, 7)
_DIPPING = ((0.8, "extreme dipper"), (0.9, "dipper"), (1.0, "non-dipper"), (math.inf, "riser"))

_OF_SERIES = (periods.c.series_id == bindparam("series"), periods.c.quantity == bindparam("quantity"))
_FIRST_PERIODS = select(periods).where(*_OF_SERIES).order_by(periods.c.day).limit(2 * _BASELINE_DAYS)
_PERIODS = select(periods).where(*_OF_SERIES, periods.c.day.between(bindparam("first"), bindparam("last")))
_IS_COUNTED = readings.c.variant == 0
_WITH_LATEST = select(series, *(each for each in readings.c if each.name != "series_id")).outerjoin(
    readings, (readings.c.series_id == series.c.id) & (readings.c.time_ms == series.c.last_value_ms) & _IS_COUNTED
)


class Point(NamedTuple):
    time_ms: float
    mean: float
    least: float
    most: float


@dataclass
class Totals:
    number: int = 0
    total: float = 0.0
    least: float = math.inf
    most: float = -math.inf
    quarters: int = 0

    def add(self, period: StoredRow) -> None:
        self.number, self.total = self.number + period.number, self.total + period.total
        self.least, self.most = min(self.least, period.least), max(self.most, period.most)
        self.quarters += period.quarters

    @property
    def mean(self) -> float | None:
        return self.total / self.number if self.number else None


@dataclass(frozen=True)
class Norm:
    low: float
    high: float
    is_set: bool

    def verdict(self, value: float | None) -> str:
        """Return "above" or "below", or nothing for a value that is within the norm or missing."""
        if value is None:
            return ""
        if value > self.high:
            return "above"
        return "below" if value < self.low else ""


@dataclass
class Trend:
    """One quantity of one series. `sums` has "whole", "day" and "night"."""

    norm: Norm | None
    points: list[Point]
    sums: dict[str, Totals]


@dataclass
class SeriesSummary:
    """One series within a window. `latest` is its row, with its last values whenever those were."""

    latest: StoredRow
    trends: dict[str, Trend]
    without_value: int

    @property
    def main(self) -> Trend:
        return next(iter(self.trends.values()))

    @property
    def dipping(self) -> tuple[float, str] | None:
        """Return the ratio of night to day systolic pressure, and its class, if both have enough readings."""
        if not (trend := self.trends.get("sbp_mmHg")):
            return None
        day, night = trend.sums["day"], trend.sums["night"]
        if day.quarters < _LEAST_FOR_DIPPING[0] or night.quarters < _LEAST_FOR_DIPPING[1]:
            return None
        ratio = night.total / night.number / (day.total / day.number)
        return ratio, next(name for highest, name in _DIPPING if ratio <= highest)


def _in_order(rows: Iterable[StoredRow]) -> list[StoredRow]:
    return sorted(rows, key=lambda row: (row.simulated, list(SOURCES).index(row.source)))


def series_of(db: Connection, patient: PatientRecord) -> list[StoredRow]:
    """Return a patient's series, each with its last values. The real ones come before the simulated."""
    return _in_order(db.execute(_WITH_LATEST.where(series.c.patient_id == patient.id)))


def series_in_care(db: Connection, staff_id: int) -> defaultdict[int, list[StoredRow]]:
    query = _WITH_LATEST.join(care, care.c.patient_id == series.c.patient_id).where(care.c.staff_id == staff_id)
    found = defaultdict(list)
    for row in _in_order(db.execute(query)):
        found[row.patient_id].append(row)
    return found


def summaries(db: Connection, patient: PatientRecord, rows: list[StoredRow], window: Window) -> list[SeriesSummary]:
    set_norms = {name: Norm(*limits, is_set=True) for name, limits in norms_of(db, patient).items()}
    found = []
    for row in rows:
        trends = {}
        for name in (each for each in SOURCES[row.source].quantities if each in WITH_NORMS):
            within = _periods(db, row.id, name, window)
            norm = set_norms.get(name) or _baseline(db, row.id, name)
            trends[name] = Trend(norm, _points(db, row.id, name, window, within), _sums(within))
        found.append(SeriesSummary(row, trends, sum(each.number for each in _periods(db, row.id, NO_VALUE, window))))
    return found


def cuff_readings(db: Connection, row: StoredRow, window: Window, most: int) -> list[StoredRow]:
    """Return a series' readings within a window, failed ones too, with the newest first."""
    query = select(readings).where(
        readings.c.series_id == row.id, readings.c.time_ms.between(window.start_ms, window.end_ms - 1)
    )
    return list(db.execute(query.order_by(readings.c.time_ms.desc(), readings.c.variant.desc()).limit(most)))


def _periods(db: Connection, series_id: int, quantity: str, window: Window) -> list[StoredRow]:
    which = {"series": series_id, "quantity": quantity, "first": window.first_day, "last": window.last_day}
    return list(db.execute(_PERIODS, which))


def _sums(within: list[StoredRow]) -> dict[str, Totals]:
    sums = {"whole": Totals(), "day": Totals(), "night": Totals()}
    for period in within:
        sums["whole"].add(period)
        sums["night" if period.is_night else "day"].add(period)
    return sums


def _baseline(db: Connection, series_id: int, quantity: str) -> Norm | None:
    """Return the mean ± 2 SD of the quarter-hour means, in the first seven days that have readings."""
    first = db.execute(_FIRST_PERIODS, {"series": series_id, "quantity": quantity}).all()
    days = sorted({period.day for period in first})[:_BASELINE_DAYS]
    first = [period for period in first if period.day in days]
    if (count := sum(period.quarters for period in first)) < _LEAST_FOR_BASELINE:
        return None
    mean = sum(period.means for period in first) / count
    variance = (sum(period.squares for period in first) - count * mean**2) / (count - 1)
    # The least width keeps rounding from setting a steady value outside its own norm.
    spread = max(2 * math.sqrt(max(variance, 0)), 0.05)
    return Norm(mean - spread, mean + spread, is_set=False)


def _points(db: Connection, series_id: int, quantity: str, window: Window, within: list[StoredRow]) -> list[Point]:
    width = BUCKETS[window.span][0]
    if window.span == "month":
        days: defaultdict[int, Totals] = defaultdict(Totals)
        for period in within:
            days[period.day].add(period)
        return [
            Point(window.calendar.day_begins(day) + width / 2, each.total / each.number, each.least, each.most)
            for day, each in sorted(days.items())
        ]
    time: ColumnElement[int]
    if window.span == "hour":
        value, time = readings.c[quantity], readings.c.time_ms
        query = select(func.avg(time), func.avg(value), func.min(value), func.max(value)).where(
            readings.c.series_id == series_id,
            time.between(window.start_ms, window.end_ms - 1),
            value.is_not(None),
            _IS_COUNTED,
        )
    else:
        each, time = quarters.c, quarters.c.quarter * QUARTER_MS
        mean = func.sum(each.total) / func.sum(each.number)
        query = select(func.avg(time) + QUARTER_MS // 2, mean, func.min(each.least), func.max(each.most)).where(
            each.series_id == series_id,
            each.quantity == quantity,
            each.quarter.between(window.start_ms // QUARTER_MS, window.end_ms // QUARTER_MS - 1),
        )
    return sorted(Point(*row) for row in db.execute(query.group_by((time - window.start_ms) // width)))
