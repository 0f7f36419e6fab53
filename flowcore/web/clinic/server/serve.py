"""What `flowcore serve` does: serving the clinic, copying its store and resetting a password."""

import re
import signal
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit

from sqlalchemy import select

from ....core.errors import InputError, quote, suggest
from ...serving import address_of, listen, make_server
from .. import accounts, audit
from ..backup import back_up
from ..http.site import Site
from ..refusal import fold
from ..schema import staff
from ..store import Store, UnavailableError
from ..wire import is_loopback
from .app import make_app

Say = Callable[[str], None]
_URL = re.compile(r"https?://([a-z0-9.-]+|\[[0-9a-f:]+\])(:\d{1,5})?", re.ASCII)


def _store_path(data: Path, demo: bool) -> Path:
    return data / ("demo.sqlite3" if demo else "clinic.sqlite3")


@contextmanager
def _opened(path: Path) -> Iterator[Store]:
    try:
        with closing(Store(path)) as store:
            yield store
    except UnavailableError as error:
        remedy = "check the space and the permissions, and close other programs that have it open"
        raise InputError(f"cannot use {path}: {error.cause}", remedy) from None


def serve(data: Path, demo: bool, address: str, port: int, public_url: str | None, insecure: bool, say: Say) -> None:
    public_url = _checked_url(public_url, address, insecure)
    with listen(port, address) as listener, _opened(_store_path(data, demo)) as store:
        site = Site(store, public_url or address_of(listener), demo)
        lines = [f"The clinic is at {site.url}, with its records in {store.path}. Ctrl-C stops it."]
        if public_url:
            lines.append(f"It listens at {address_of(listener)}.")
        if demo:
            from .demo import USERNAME, prepare

            lines.append(f"All its patients are simulated. Log in as {USERNAME}, password {prepare(store, say)}")
        with store.writing() as db:
            if not accounts.has_admin(db):
                link = f"{site.url}/setup?token={accounts.invite(db, None)}"
                lines.append(f"Create the first administrator with this one-time token:\n  {link}")
        server = make_server(make_app(site))
        # Without a proxy, X-Forwarded-For would let a visitor choose their address for the log and the throttle.
        server.config.proxy_headers = bool(public_url)
        # uvicorn raises the signal again once it has stopped, and the store is still to be closed then.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with suppress(KeyboardInterrupt):
            for line in lines:
                say(line)
            server.run([listener])


def _checked_url(written: str | None, address: str, insecure: bool) -> str | None:
    url = written and written.strip().rstrip("/").lower()
    if url and not _URL.fullmatch(url):
        raise InputError(
            f"--public-url {quote(written)} is not a site's address", "give it like https://clinic.example.org"
        )
    if not (url or is_loopback(address)):
        raise InputError(f"others can reach {address}", "add --public-url with the address that they will use")
    is_exposed = not is_loopback(address) or (url and not is_loopback(urlsplit(url).hostname or ""))
    if is_exposed and not (insecure or (url or "").startswith("https:")):
        remedy = "put a TLS proxy in front and give its https address as --public-url, or add --insecure"
        raise InputError("plain http would show passwords and patients' data to the network", remedy)
    return url


def _existing(data: Path, demo: bool) -> Path:
    if not (path := _store_path(data, demo)).is_file():
        raise InputError(f"there is no store at {path}", "give the server's folder as --data")
    return path


def copy_store(data: Path, demo: bool, target: Path, say: Say) -> None:
    path = _existing(data, demo)
    back_up(path, target)
    say(f"{target} is a checked copy of {path}. It holds patients' data, unencrypted.")


def reset_password(data: Path, demo: bool, username: str, say: Say) -> None:
    with _opened(_existing(data, demo)) as store, store.writing() as db:
        people = {row.username: row.id for row in db.execute(select(staff.c.username, staff.c.id))}
        if (name := fold(username)) not in people:
            raise InputError(f"there is no user {quote(username)}", suggest(name, people, "users"))
        token = accounts.invite(db, people[name])
        audit.write(db, "(command line)", f"made a one-time token for the password of {name}")
    say(f"Within a day, {name} can set a new password at this page of the clinic:\n  /reset?token={token}")
