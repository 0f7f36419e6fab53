"""Keep the sums from which pages are drawn, so that their cost does not grow with the number of beats."""

import math
from collections import defaultdict
from collections.abc import Iterable

from sqlalchemy import Connection, delete, select, text

from .days import QUARTER_MS, Calendar
from .schema import periods, quarters, series
from .wire import QUANTITIES, Reading

#: Counts the readings that have a status and no value, as if it were a quantity.
NO_VALUE = "no_value"

# As text, because SQLAlchemy compiles an SQLite upsert anew each time.
_ADD_TO_QUARTER = text("""
    INSERT INTO quarters (series_id, quantity, quarter, number, total, least, most)
    VALUES (:series_id, :quantity, :quarter, :number, :total, :least, :most)
    ON CONFLICT (series_id, quantity, quarter) DO UPDATE SET
        number = number + excluded.number, total = total + excluded.total,
        least = min(least, excluded.least), most = max(most, excluded.most)
""")
_SUM_PERIOD = text("""
    REPLACE INTO periods (series_id, quantity, day, is_night, number, total, least, most, quarters, means, squares)
    SELECT :series_id, :quantity, :day, :is_night, sum(number), sum(total), min(least), max(most),
        count(*), sum(total / number), sum(total * total / number / number)
    FROM quarters WHERE series_id = :series_id AND quantity = :quantity AND quarter >= :first AND quarter < :end
""")


def add(db: Connection, series_id: int, calendar: Calendar, new: Iterable[Reading]) -> None:
    groups: defaultdict[tuple[str, int], list[float]] = defaultdict(list)
    for reading in new:
        for quantity, value in (reading.values or {NO_VALUE: 0.0}).items():
            if quantity in QUANTITIES or quantity == NO_VALUE:
                groups[quantity, reading.time_ms // QUARTER_MS].append(value)
    rows = [
        {"series_id": series_id, "quantity": quantity, "quarter": quarter}
        | {"number": len(values), "total": sum(values), "least": min(values), "most": max(values)}
        for (quantity, quarter), values in groups.items()
    ]
    db.execute(_ADD_TO_QUARTER, rows)
    _sum_periods(db, series_id, calendar, list(groups))


def redo_periods(db: Connection, patient_id: int, calendar: Calendar) -> None:
    """Sum a patient's days and nights again, after a change of time zone or night."""
    for series_id in db.scalars(select(series.c.id).where(series.c.patient_id == patient_id)).all():
        db.execute(delete(periods).where(periods.c.series_id == series_id))
        found = db.execute(select(quarters.c.quantity, quarters.c.quarter).where(quarters.c.series_id == series_id))
        _sum_periods(db, series_id, calendar, [(row.quantity, row.quarter) for row in found])


def _sum_periods(db: Connection, series_id: int, calendar: Calendar, touched: list[tuple[str, int]]) -> None:
    period_of = {quarter: calendar.period_of(quarter * QUARTER_MS) for quarter in {each for _, each in touched}}
    rows = []
    for quantity, (day, is_night) in {(quantity, period_of[quarter]) for quantity, quarter in touched}:
        first, end = (math.ceil(limit / QUARTER_MS) for limit in calendar.limits(day, is_night))
        rows.append(
            {"series_id": series_id, "quantity": quantity, "day": day, "is_night": is_night, "first": first, "end": end}
        )
    db.execute(_SUM_PERIOD, rows)
