"""A patient's readings in time order, a little at a time, and as CSV."""

import csv
import heapq
import io
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

from sqlalchemy import select

from ...formats.labels import defuse
from .patients import Patient
from .schema import readings, series
from .store import Store
from .wire import DETAILS, QUANTITIES, SOURCES

_AT_ONCE = 2000
_VALUES = (*QUANTITIES, *DETAILS)


class Exported(NamedTuple):
    time_ms: int
    source: str
    simulated: bool
    status: str
    values: dict[str, float | None]


def readings_between(store: Store, patient: Patient, start_ms: int, end_ms: int) -> Iterator[Exported]:
    with store.reading() as db:
        rows = db.execute(select(series).filter_by(patient_id=patient.id)).all()
    return heapq.merge(*(_of_series(store, row, start_ms, end_ms) for row in rows))


def _of_series(store: Store, row: Any, start_ms: int, end_ms: int) -> Iterator[Exported]:
    """No transaction stays open while a slow client reads."""
    time = readings.c.time_ms
    query = select(time, readings.c.status, *(readings.c[name] for name in _VALUES))
    query = query.where(readings.c.series_id == row.id, time < end_ms).order_by(time).limit(_AT_ONCE)
    while True:
        with store.reading() as db:
            found = db.execute(query.where(time >= start_ms)).all()
        for time_ms, status, *values in found:
            yield Exported(time_ms, row.source, row.simulated, status, dict(zip(_VALUES, values, strict=True)))
        if len(found) < _AT_ONCE:
            return
        start_ms = found[-1][0] + 1


def readings_csv(patient: Patient, found: Iterable[Exported]) -> Iterator[bytes]:
    calendar, name = patient.calendar, defuse(patient.name)
    rows = (
        (
            calendar.local(each.time_ms).isoformat(timespec="milliseconds"),
            name,
            each.source,
            SOURCES[each.source].label,
            str(each.simulated).lower(),
            defuse(each.status),
            *each.values.values(),
        )
        for each in found
    )
    return _table(("time", "patient", "source", "method", "simulated", "status", *_VALUES), rows)


def alarms_csv(patient: Patient, alarms: Sequence[Any]) -> Iterator[bytes]:
    def clock(time_ms: int | None) -> str:
        return "" if time_ms is None else patient.calendar.local(time_ms).isoformat(timespec="milliseconds")

    rows = (
        (
            clock(each.time_ms),
            defuse(patient.name),
            defuse(each.name),
            str(each.simulated).lower(),
            defuse(each.source),
            each.sbp_mmHg,
            each.dbp_mmHg,
            clock(each.ended_ms),
            clock(each.acknowledged_ms),
            defuse(each.acknowledger or ""),
            defuse(each.note or ""),
        )
        for each in reversed(alarms)
    )
    names = "time patient alarm simulated source sbp_mmHg dbp_mmHg ended acknowledged acknowledged_by note"
    return _table(names.split(), rows)


def _table(header: Sequence[str], rows: Iterator[Sequence[object]]) -> Iterator[bytes]:
    # Without a byte order mark, Excel takes the names for a legacy code page.
    yield (",".join(header) + "\r\n").encode("utf-8-sig")
    while part := list(islice(rows, _AT_ONCE)):
        text = io.StringIO()
        csv.writer(text).writerows(part)
        yield text.getvalue().encode()
