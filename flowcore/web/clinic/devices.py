"""Device tokens. Only their hashes are kept, and all that one can do is to upload for its patient."""

from sqlalchemy import Connection, bindparam, insert, select, update

from .accounts import digest
from .patients import PatientRecord
from .refusal import RefusalError, checked_text
from .schema import StoredRow, devices, patients
from .store import now_ms
from .wire import new_token

_FIND = (
    select(devices.c.id, patients)
    .join_from(devices, patients)
    .where(devices.c.token_hash == bindparam("hash"), devices.c.revoked_ms.is_(None))
)


def add(db: Connection, patient: PatientRecord, label: str) -> tuple[int, str]:
    """Add a device. Return its number and its token, which cannot be had again."""
    token = new_token(patient.key)
    row = {"label": checked_text(label, "the device's name", 100) or "Device", "token_hash": digest(token)}
    return db.execute(insert(devices).values(**row, patient_id=patient.id, created_ms=now_ms())).lastrowid, token


def find(db: Connection, token: str) -> tuple[int, PatientRecord] | None:
    row = db.execute(_FIND, {"hash": digest(token)}).first()
    return (row[0], PatientRecord(*row[1:])) if row else None


def of(db: Connection, patient: PatientRecord) -> list[StoredRow]:
    return list(db.execute(select(devices).filter_by(patient_id=patient.id).order_by(devices.c.id.desc())))


def revoke(db: Connection, patient: PatientRecord, device_id: int) -> None:
    query = update(devices).filter_by(id=device_id, patient_id=patient.id, revoked_ms=None)
    if not db.execute(query.values(revoked_ms=now_ms())).rowcount:
        raise RefusalError(422, "This patient has no such device, or its token is already revoked.")
