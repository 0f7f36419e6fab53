"""The norms that staff set for a patient."""

from collections.abc import Mapping

from sqlalchemy import Connection, delete, insert, select

from .patients import PatientRecord
from .refusal import RefusalError
from .schema import norms
from .wire import QUANTITIES

#: The quantities that are charted, and so have norms.
WITH_NORMS = tuple(name for name in QUANTITIES if name != "map_mmHg")


def norms_of(db: Connection, patient: PatientRecord) -> dict[str, tuple[float, float]]:
    return {row.quantity: (row.low, row.high) for row in db.execute(select(norms).filter_by(patient_id=patient.id))}


def set_norms(db: Connection, patient: PatientRecord, written: Mapping[str, str]) -> None:
    """Store a form's norms. `written` has QUANTITY_low and QUANTITY_high; with both empty, the norm is learnt again."""
    db.execute(delete(norms).filter_by(patient_id=patient.id))
    for name in WITH_NORMS:
        quantity = QUANTITIES[name]
        limits = [written.get(f"{name}_{end}", "").strip().replace(",", ".") for end in ("low", "high")]
        if not any(limits):
            continue
        try:
            low, high = map(float, limits)
        except ValueError:
            low = high = 0.0
        if not quantity.least <= low < high <= quantity.most:
            allowed = f"from {quantity.least:g} to {quantity.most:g} {quantity.unit}"
            raise RefusalError(422, f"{quantity.label}: give a lower and a higher limit {allowed}, or neither.")
        db.execute(insert(norms).values(patient_id=patient.id, quantity=name, low=low, high=high))
