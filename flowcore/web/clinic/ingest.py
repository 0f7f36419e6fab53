"""Check what a device sends, and store each item once."""

from collections import defaultdict
from collections.abc import Sequence

import msgspec
from sqlalchemy import Connection, bindparam, insert, select, text, update

from . import devices, rollups, schema
from .patients import PatientRecord
from .refusal import RefusalError
from .store import now_ms
from .wire import VALUES, Alarm, Item, Reading, Receipt, Upload

_MOST_AHEAD_MS = 3_600_000
_NO_VALUES = dict.fromkeys(VALUES)
_ITEM: msgspec.json.Decoder[Item] = msgspec.json.Decoder(Item)

_EXTEND_SERIES = text("""
    INSERT INTO series (patient_id, source, simulated, first_ms, last_ms, last_value_ms)
    VALUES (:patient_id, :source, :simulated, :first_ms, :last_ms, :last_value_ms)
    ON CONFLICT (patient_id, source, simulated) DO UPDATE SET
        first_ms = min(first_ms, excluded.first_ms), last_ms = max(last_ms, excluded.last_ms),
        last_value_ms = max(
            coalesce(last_value_ms, excluded.last_value_ms), coalesce(excluded.last_value_ms, last_value_ms))
""")
_SERIES = select(schema.series.c.id).filter_by(
    patient_id=bindparam("patient_id"), source=bindparam("source"), simulated=bindparam("simulated")
)
_READINGS_AT = select(schema.readings).where(
    schema.readings.c.series_id == bindparam("series_id"),
    schema.readings.c.time_ms.in_(bindparam("times", expanding=True)),
)
_ADD_READING = insert(schema.readings)
_ADD_ALARM = insert(schema.alarms).prefix_with("OR IGNORE")
_MARK_SEEN = update(schema.devices).where(schema.devices.c.id == bindparam("device")).values(seen_ms=bindparam("now"))


def decode(body: bytes, patient: PatientRecord) -> list[Item]:
    """Return all of an upload's items, or raise a RefusalError that names the places of those at fault."""
    try:
        upload = msgspec.json.decode(body, type=Upload)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise RefusalError(400, f"This is not an upload of format 1: {error}") from None
    items, faults, latest = [], {}, now_ms() + _MOST_AHEAD_MS
    for place, raw in enumerate(upload.items):
        try:
            item = _ITEM.decode(raw)
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            faults[place] = str(error)
            continue
        items.append(item)
        if not item.simulated and item.time_ms > latest:
            faults[place] = "it is dated over an hour in the future; check the clocks"
        elif not item.simulated and patient.simulated:
            faults[place] = "a simulated patient takes only simulated data"
    if faults:
        first = min(faults)
        raise RefusalError(422, f"item {first}: {faults[first][:200]}", items=list(faults)[:500])
    return items


def store_upload(db: Connection, token: str, items: Sequence[Item]) -> Receipt | None:
    # Looked up within the transaction, since the token or the patient's time zone may just have changed.
    if not (found := devices.find(db, token)):
        return None
    device_id, patient = found
    receipt = Receipt()
    by_series: defaultdict[tuple[str, bool], list[Reading]] = defaultdict(list)
    for item in items:
        if isinstance(item, Alarm):
            row = {"patient_id": patient.id, "device_id": device_id, **msgspec.structs.asdict(item)}
            receipt.stored += db.execute(_ADD_ALARM, row).rowcount
        else:
            by_series[item.source, item.simulated].append(item)
    for readings in by_series.values():
        _store_readings(db, patient, device_id, readings, receipt)
    receipt.repeated = len(items) - receipt.stored
    db.execute(_MARK_SEEN, {"device": device_id, "now": now_ms()})
    return receipt


def _store_readings(
    db: Connection, patient: PatientRecord, device_id: int, given: list[Reading], receipt: Receipt
) -> None:
    which = {"patient_id": patient.id, "source": given[0].source, "simulated": given[0].simulated}
    times = [reading.time_ms for reading in given]
    series_id = db.scalar(_SERIES, which)
    known: defaultdict[int, set[tuple[object, ...]]] = defaultdict(set)
    for row in db.execute(_READINGS_AT, {"series_id": series_id, "times": times}).mappings():
        known[row["time_ms"]].add((row["status"], *(row[name] for name in VALUES)))
    new, counted = [], []
    for reading in given:
        content, variants = (reading.status, *map(reading.values.get, VALUES)), known[reading.time_ms]
        if content not in variants:
            new.append(
                {"time_ms": reading.time_ms, "variant": len(variants), "status": reading.status} | reading.values
            )
            if not variants:
                counted.append(reading)
            variants.add(content)
    if counted:
        last_value = max((reading.time_ms for reading in counted if reading.values), default=None)
        limits = {"first_ms": min(times), "last_ms": max(times), "last_value_ms": last_value}
        db.execute(_EXTEND_SERIES, {**which, **limits})
        series_id = series_id or db.execute(_SERIES, which).scalar_one()
        rollups.add(db, series_id, patient.calendar, counted)
    if new:
        common = {"series_id": series_id, "device_id": device_id, **_NO_VALUES}
        db.execute(_ADD_READING, [{**common, **each} for each in new])
    receipt.stored += len(new)
    receipt.differing += len(new) - len(counted)
