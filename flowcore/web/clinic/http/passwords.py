"""Check a password under throttles that a stranger cannot turn against its owner.

A browser in which someone has given their password gets a mark. Attempts with it are counted apart from all others.
"""

import hmac
import secrets
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import Connection, select

from .. import accounts, audit
from ..refusal import RefusalError, fold
from ..schema import staff
from .throttle import Throttle
from .visit import Visit

_WRONG = "The username or the password is wrong."


@contextmanager
def checked(visit: Visit, username: str, password: str, action: str) -> Iterator[Connection]:
    """Check a password and set `visit.staff`, then act as `visit.doing`. It never tells whether the username exists."""
    username = fold(username)[: accounts.LONGEST_USERNAME + 1]
    account = select(staff).filter_by(username=username)
    with visit.store.reading() as db:
        row = db.execute(account).first()
    stored = row.password_hash if row else None
    counted = _count_attempt(visit, username, stored)
    if not (accounts.is_password(password, stored) and row):
        with visit.store.writing() as db:
            # What was typed as an unknown username may be a password.
            audit.write(db, row.username if row else "(unknown)", "gave a wrong password", address=visit.address)
        raise RefusalError(403, _WRONG)
    _forgive(counted)
    with visit.doing(action) as db:
        # The check took a while, in which the password may have been changed or the account disabled.
        if not (row := db.execute(account.filter_by(password_hash=stored)).first()):
            raise RefusalError(403, _WRONG)
        if row.status != "active":
            state = "awaits an administrator's approval" if row.status == "pending" else "has been disabled"
            raise RefusalError(403, f"Your account {state}.")
        visit.staff = accounts.Staff(row.id, row.username, row.name, row.is_admin)
        mark_browser(visit, username, row.password_hash)
        yield db


def mark_browser(visit: Visit, username: str, password_hash: str) -> None:
    """Mark this browser as one that knows the password. The mark holds until the password changes."""
    visit.lasting[_cookie_name(visit, username)] = _signed(secrets.token_hex(8), password_hash)


def _cookie_name(visit: Visit, username: str) -> str:
    """Name the mark's cookie. There is one for each person, since a ward's computer is shared."""
    return f"{visit.site.cookie_name}-{accounts.digest(username)[:12]}"


def _signed(browser: str, password_hash: str) -> str:
    return f"{browser}.{hmac.digest(password_hash.encode(), browser.encode(), 'sha256').hex()[:32]}"


def _count_attempt(visit: Visit, username: str, password_hash: str | None) -> dict[Throttle, str]:
    """Count an attempt against every limit that applies, or against none if one is reached."""
    site, mark = visit.site, visit.request.cookies.get(_cookie_name(visit, username), "")
    limits = {site.by_pair: f"{visit.address} {username}", site.by_address: visit.address, site.by_username: username}
    if password_hash and hmac.compare_digest(mark.encode(), _signed(mark.partition(".")[0], password_hash).encode()):
        limits = {site.by_pair: mark}
    counted: dict[Throttle, str] = {}
    try:
        for throttle, key in limits.items():
            throttle.attempt(key)
            counted[throttle] = key
    except RefusalError:
        _forgive(counted)
        raise
    return counted


def _forgive(counted: dict[Throttle, str]) -> None:
    for throttle, key in counted.items():
        throttle.forgive(key)
