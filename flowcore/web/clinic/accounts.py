"""Members of staff: their passwords, logins and one-time tokens."""

import hashlib
import secrets
import threading
import unicodedata
from dataclasses import dataclass
from functools import cache

from argon2 import PasswordHasher
from argon2.exceptions import VerificationError
from sqlalchemy import Connection, delete, insert, select, update

from .refusal import RefusalError, checked_text, fold
from .schema import invitations, logins, staff
from .store import now_ms

IDLE_MS, LONGEST_LOGIN_MS, INVITATION_MS = 30 * 60_000, 12 * 3_600_000, 24 * 3_600_000
SHORTEST_PASSWORD, LONGEST_PASSWORD, LONGEST_USERNAME = 10, 256, 64
HASHER = PasswordHasher()
# Each hash takes 64 MB.
_hashing = threading.Semaphore(2)


@dataclass(frozen=True)
class Staff:
    id: int
    username: str
    name: str
    is_admin: bool


def digest(token: str) -> str:
    """Hash a token for storing. Tokens are long and random, so a fast hash is enough."""
    return hashlib.sha256(token.encode()).hexdigest()


def hash_password(password: str) -> str:
    if not SHORTEST_PASSWORD <= len(password) <= LONGEST_PASSWORD:
        raise RefusalError(422, f"Give a password of {SHORTEST_PASSWORD} to {LONGEST_PASSWORD} characters.")
    with _hashing:
        return HASHER.hash(unicodedata.normalize("NFKC", password))


@cache
def _nobodys_hash() -> str:
    return hash_password(secrets.token_hex())


def is_password(password: str, stored: str | None) -> bool:
    """Check a password against its hash. It takes as long for an unknown user, whose `stored` is None."""
    stored = stored or _nobodys_hash()
    try:
        with _hashing:
            return HASHER.verify(stored, unicodedata.normalize("NFKC", password))
    except VerificationError:
        return False


def add(db: Connection, username: str, name: str, password_hash: str, status: str, is_admin: bool = False) -> Staff:
    username = checked_text(fold(username), "a username", LONGEST_USERNAME, needed=True)
    name = checked_text(name, "your name", 200, needed=True)
    if not username.isprintable() or " " in username:
        raise RefusalError(422, "Give a username without spaces or invisible characters.")
    if db.scalar(select(staff.c.id).filter_by(username=username)):
        raise RefusalError(422, "That username is taken. Choose another.")
    row = {"username": username, "name": name, "password_hash": password_hash, "is_admin": is_admin, "status": status}
    return Staff(db.execute(insert(staff).values(**row, created_ms=now_ms())).lastrowid, username, name, is_admin)


def has_admin(db: Connection) -> bool:
    return db.scalar(select(staff.c.id).filter_by(is_admin=True, status="active").limit(1)) is not None


def set_password(db: Connection, staff_id: int, password_hash: str) -> None:
    db.execute(update(staff).filter_by(id=staff_id).values(password_hash=password_hash))
    end_logins(db, staff_id)


def end_logins(db: Connection, staff_id: int) -> None:
    """End a person's logins, and withdraw any one-time token, which would open a new one."""
    db.execute(delete(invitations).filter_by(staff_id=staff_id))
    db.execute(delete(logins).filter_by(staff_id=staff_id))


def begin_login(db: Connection, staff_id: int) -> str:
    token, now = secrets.token_urlsafe(32), now_ms()
    db.execute(delete(logins).where(logins.c.created_ms < now - LONGEST_LOGIN_MS))
    db.execute(insert(logins).values(token_hash=digest(token), staff_id=staff_id, created_ms=now, seen_ms=now))
    return token


def end_login(db: Connection, token: str) -> None:
    db.execute(delete(logins).filter_by(token_hash=digest(token)))


def find_login(db: Connection, token: str) -> tuple[Staff, int] | None:
    """Return who a login's token belongs to and when they last did something, or None if it is not valid."""
    now = now_ms()
    row = db.execute(
        select(staff.c.id, staff.c.username, staff.c.name, staff.c.is_admin, logins.c.seen_ms)
        .join_from(logins, staff)
        .where(logins.c.token_hash == digest(token), staff.c.status == "active")
        .where(logins.c.seen_ms > now - IDLE_MS, logins.c.created_ms > now - LONGEST_LOGIN_MS)
    ).first()
    return (Staff(row.id, row.username, row.name, row.is_admin), row.seen_ms) if row else None


def extend_login(db: Connection, token: str) -> None:
    db.execute(update(logins).filter_by(token_hash=digest(token)).values(seen_ms=now_ms()))


def invite(db: Connection, staff_id: int | None) -> str:
    """Make a one-time token for this person's new password, or for the first administrator.

    It replaces earlier ones.
    """
    token = secrets.token_urlsafe(24)
    db.execute(delete(invitations).filter_by(staff_id=staff_id))
    db.execute(
        insert(invitations).values(token_hash=digest(token), staff_id=staff_id, expires_ms=now_ms() + INVITATION_MS)
    )
    return token


def redeem(db: Connection, token: str, for_setup: bool) -> int | None:
    """Use a one-time token up, and return whose it was."""
    row = db.execute(select(invitations).filter_by(token_hash=digest(token.strip()))).first()
    if not row or row.expires_ms < now_ms() or (row.staff_id is None) != for_setup:
        how = "Start the server again" if for_setup else "Ask whoever runs the server"
        raise RefusalError(403, f"That token is wrong, used or over a day old. {how} for a new one.")
    db.execute(delete(invitations).filter_by(token_hash=row.token_hash))
    staff_id: int | None = row.staff_id
    return staff_id
