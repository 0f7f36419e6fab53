"""The log of who saw and did what. Administrators read it, so an entry holds nothing of a patient but the key."""

from sqlalchemy import Connection, insert, select

from .schema import StoredRow, audit
from .store import now_ms

PAGE = 100
_REPEAT_MS = 600_000


def write(db: Connection, username: str, action: str, patient_key: str = "", address: str = "") -> None:
    row = {"username": username, "action": action, "patient_key": patient_key, "address": address}
    db.execute(insert(audit).values(**row, time_ms=now_ms()))


def is_recent(db: Connection, username: str, action: str, patient_key: str, address: str) -> bool:
    """Tell whether the same was logged in the last ten minutes."""
    same = select(audit.c.id).filter_by(username=username, action=action, patient_key=patient_key, address=address)
    return db.scalar(same.where(audit.c.time_ms > now_ms() - _REPEAT_MS).limit(1)) is not None


def page(db: Connection, before: int | None, patient_key: str | None = None) -> tuple[list[StoredRow], int | None]:
    """Return the newest entries before a number, and the number for the next page, if there is one."""
    query = select(audit).order_by(audit.c.id.desc()).limit(PAGE + 1)
    if patient_key is not None:
        query = query.filter_by(patient_key=patient_key)
    rows = list(db.execute(query if before is None else query.where(audit.c.id < before)))
    return rows[:PAGE], rows[PAGE - 1].id if len(rows) > PAGE else None
