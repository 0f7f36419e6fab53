"""The first tables."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None


def _keys(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, primary_key=True) for name in names]


def _needed(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def _optional(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind) for name in names]


def _owner(name: str, table: str, nullable: bool = False, primary_key: bool = False) -> sa.Column[int]:
    link = sa.ForeignKey(f"{table}.id", ondelete="CASCADE")
    return sa.Column(name, sa.Integer, link, nullable=nullable, primary_key=primary_key)


def upgrade() -> None:
    _people()
    _measurements()


def _people() -> None:
    op.create_table(
        "staff",
        *_keys(sa.Integer, "id"),
        *_needed(sa.Text, "username", "name", "password_hash"),
        *_needed(sa.Boolean, "is_admin"),
        *_needed(sa.Text, "status"),
        *_needed(sa.Integer, "created_ms"),
        sa.UniqueConstraint("username"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "logins",
        *_keys(sa.Text, "token_hash"),
        _owner("staff_id", "staff"),
        *_needed(sa.Integer, "created_ms", "seen_ms"),
    )
    op.create_table(
        "invitations",
        *_keys(sa.Text, "token_hash"),
        _owner("staff_id", "staff", nullable=True),
        *_needed(sa.Integer, "expires_ms"),
    )
    op.create_table(
        "patients",
        *_keys(sa.Integer, "id"),
        *_needed(sa.Text, "key", "name"),
        *_optional(sa.Date, "birth_date"),
        *_needed(sa.Text, "record_number", "notes", "time_zone", "night_start", "night_end"),
        *_needed(sa.Boolean, "simulated"),
        sa.UniqueConstraint("key"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "care", _owner("staff_id", "staff", primary_key=True), _owner("patient_id", "patients", primary_key=True)
    )
    op.create_table(
        "norms",
        _owner("patient_id", "patients", primary_key=True),
        *_keys(sa.Text, "quantity"),
        *_needed(sa.Float, "low", "high"),
    )
    op.create_table(
        "devices",
        *_keys(sa.Integer, "id"),
        _owner("patient_id", "patients"),
        *_needed(sa.Text, "label", "token_hash"),
        *_needed(sa.Integer, "created_ms"),
        *_optional(sa.Integer, "seen_ms", "revoked_ms"),
        sa.UniqueConstraint("token_hash"),
    )
    op.create_table(
        "audit",
        *_keys(sa.Integer, "id"),
        *_needed(sa.Integer, "time_ms"),
        *_needed(sa.Text, "username", "action", "patient_key", "address"),
    )
    op.create_index("audit_by_patient", "audit", ["patient_key", "time_ms"])


def _measurements() -> None:
    op.create_table(
        "series",
        *_keys(sa.Integer, "id"),
        _owner("patient_id", "patients"),
        *_needed(sa.Text, "source"),
        *_needed(sa.Boolean, "simulated"),
        *_needed(sa.Integer, "first_ms", "last_ms"),
        *_optional(sa.Integer, "last_value_ms"),
        sa.UniqueConstraint("patient_id", "source", "simulated"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "readings",
        _owner("series_id", "series", primary_key=True),
        *_keys(sa.Integer, "time_ms", "variant"),
        *_needed(sa.Integer, "device_id"),
        *_needed(sa.Text, "status"),
        *_optional(sa.Float, "sbp_mmHg", "dbp_mmHg", "map_mmHg", "hr_bpm", "spo2_pct", "temperature_degC"),
        *_optional(sa.Float, "quality", "sbp_sd_mmHg"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "quarters",
        _owner("series_id", "series", primary_key=True),
        *_keys(sa.Text, "quantity"),
        *_keys(sa.Integer, "quarter"),
        *_needed(sa.Integer, "number"),
        *_needed(sa.Float, "total", "least", "most"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "periods",
        _owner("series_id", "series", primary_key=True),
        *_keys(sa.Text, "quantity"),
        *_keys(sa.Integer, "day"),
        *_keys(sa.Boolean, "is_night"),
        *_needed(sa.Integer, "number"),
        *_needed(sa.Float, "total", "least", "most"),
        *_needed(sa.Integer, "quarters"),
        *_needed(sa.Float, "means", "squares"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "alarms",
        *_keys(sa.Integer, "id"),
        _owner("patient_id", "patients"),
        *_needed(sa.Integer, "device_id", "time_ms"),
        *_needed(sa.Text, "name"),
        *_needed(sa.Boolean, "active", "simulated"),
        *_needed(sa.Text, "source"),
        *_optional(sa.Float, "sbp_mmHg", "dbp_mmHg"),
        *_optional(sa.Integer, "acknowledged_ms"),
        sa.Column("acknowledged_by", sa.Integer, sa.ForeignKey("staff.id")),
        *_optional(sa.Text, "note"),
        sa.UniqueConstraint("patient_id", "name", "simulated", "active", "time_ms"),
    )
    op.create_index("alarms_by_time", "alarms", ["patient_id", "time_ms"])
    is_open = sa.text("active = 1 AND acknowledged_ms IS NULL")
    op.create_index("alarms_open", "alarms", ["patient_id", "time_ms"], sqlite_where=is_open)
