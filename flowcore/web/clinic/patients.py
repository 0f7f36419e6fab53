"""Patients, and who cares for them."""

import re
import secrets
from collections import Counter
from dataclasses import dataclass
from datetime import date, time, timedelta
from functools import cache
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import msgspec
from sqlalchemy import Connection, delete, func, insert, select, update

from . import rollups
from .days import Calendar
from .refusal import RefusalError, checked_text, fold
from .schema import StoredRow, care, patients, staff

_QUARTER_HOUR = re.compile(r"([01]?\d|2[0-3]):(00|15|30|45)(:00)?", re.ASCII)


class Details(msgspec.Struct, forbid_unknown_fields=True):
    """A patient's details as staff write them, in a form or as JSON."""

    name: str = ""
    birth_date: str | None = None
    record_number: str = ""
    notes: str = ""
    time_zone: str = "UTC"
    night_start: str = "22:00"
    night_end: str = "06:00"


@dataclass(frozen=True)
class PatientRecord:
    id: int
    key: str
    name: str
    birth_date: date | None
    record_number: str
    notes: str
    time_zone: str
    night_start: str
    night_end: str
    simulated: bool

    @property
    def calendar(self) -> Calendar:
        night = time.fromisoformat(self.night_start), time.fromisoformat(self.night_end)
        return Calendar(ZoneInfo(self.time_zone), *night)

    @property
    def url(self) -> str:
        return f"/patients/{self.key}"


@cache
def time_zones() -> dict[str, str]:
    """Return the name of each time zone, by its folded name."""
    return {fold(name): name for name in sorted(available_timezones() - {"localtime", "Factory"})}


def _checked(details: Details) -> dict[str, Any]:
    name = checked_text(details.name, "the patient's name", 200, needed=True)
    if not (zone := time_zones().get(fold(details.time_zone))):
        raise RefusalError(422, "Give a time zone by its region and city, as in Europe/Madrid.")
    night = []
    for written in (details.night_start, details.night_end):
        if not (found := _QUARTER_HOUR.fullmatch(written.strip())):
            raise RefusalError(422, "Give the night's start and end on a quarter of an hour, as in 22:15.")
        night.append(f"{int(found[1]):02}:{found[2]}")
    if night[0] == night[1]:
        raise RefusalError(422, "The night ends when it starts. Give two times, as 22:00 and 06:00.")
    return {
        "name": name,
        "birth_date": _checked_birth(details.birth_date.strip()) if details.birth_date else None,
        "record_number": checked_text(details.record_number, "the record number", 100),
        "notes": checked_text(details.notes, "the notes", 4000, lines=True),
        "time_zone": zone,
        "night_start": night[0],
        "night_end": night[1],
    }


def _checked_birth(written: str) -> date:
    try:
        born = date.fromisoformat(written)
    except ValueError:
        born = date.max
    if not date(1880, 1, 1) <= born <= date.today() + timedelta(days=1):
        raise RefusalError(422, "Give a date of birth in the past, as in 1961-04-12.")
    return born


def add(db: Connection, details: Details, staff_id: int, simulated: bool) -> PatientRecord:
    row = {**_checked(details), "key": secrets.token_hex(8), "simulated": simulated}
    patient = PatientRecord(db.execute(insert(patients).values(row)).lastrowid, **row)
    db.execute(insert(care).values(patient_id=patient.id, staff_id=staff_id))
    return patient


def change(db: Connection, patient: PatientRecord, details: Details) -> None:
    row = _checked(details)
    db.execute(update(patients).filter_by(id=patient.id).values(row))
    if (calendar := PatientRecord(**{**vars(patient), **row}).calendar) != patient.calendar:
        rollups.redo_periods(db, patient.id, calendar)


def remove(db: Connection, patient: PatientRecord) -> None:
    db.execute(delete(patients).filter_by(id=patient.id))


def in_care_of(db: Connection, staff_id: int, key: str | None = None) -> list[PatientRecord]:
    """Return a person's patients, or the one with `key`. This is the only way from a member of staff to a patient."""
    query = select(patients).join(care).where(care.c.staff_id == staff_id)
    return [PatientRecord(*row) for row in db.execute(query if key is None else query.where(patients.c.key == key))]


def carers(db: Connection, patient: PatientRecord) -> list[StoredRow]:
    query = select(staff.c.id, staff.c.username, staff.c.name, staff.c.status).join(care)
    return list(db.execute(query.where(care.c.patient_id == patient.id).order_by(staff.c.name)))


def sole_care(db: Connection) -> Counter[int]:
    """Count, for each member of staff, how many patients nobody else can see."""
    query = select(func.min(care.c.staff_id)).join(staff).where(staff.c.status == "active")
    return Counter(db.scalars(query.group_by(care.c.patient_id).having(func.count() == 1)))


def share(db: Connection, patient: PatientRecord, username: str) -> None:
    if not (staff_id := db.scalar(select(staff.c.id).filter_by(username=fold(username), status="active"))):
        raise RefusalError(422, "No approved member of staff has that username.")
    db.execute(insert(care).prefix_with("OR IGNORE").values(patient_id=patient.id, staff_id=staff_id))


def unshare(db: Connection, patient: PatientRecord, username: str) -> None:
    team = carers(db, patient)
    if not (leaving := [each.id for each in team if each.username == username]):
        raise RefusalError(422, "This patient is not in that person's care.")
    if not any(each.status == "active" and each.username != username for each in team):
        raise RefusalError(422, "Someone must care for this patient. Share the record with a colleague first.")
    db.execute(delete(care).filter_by(patient_id=patient.id, staff_id=leaving[0]))
