"""The clinic's SQLite file: opening, migrating and transactions."""

import logging
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import URL, Connection, create_engine, event, inspect
from sqlalchemy.exc import DBAPIError, OperationalError

from ...core.errors import InputError, quote
from .refusal import RefusalError

_MIGRATIONS = Path(__file__).with_name("migrations")
# FULL: a commit is on the disk when it returns. What is deleted is overwritten.
_SETTINGS = ("synchronous = FULL", "foreign_keys = ON", "secure_delete = ON", "journal_size_limit = 67108864")
_WAIT_S = 10
_log = logging.getLogger("flowcore.clinic")


def now_ms() -> int:
    return round(1000 * time.time())


class UnavailableError(RefusalError):
    """The disk is full or failing, or another writer holds the store."""

    def __init__(self, cause: object) -> None:
        super().__init__(
            503, f"The records cannot be used just now ({cause}), so nothing was saved. Try again.", _WAIT_S
        )
        self.cause = cause


class Store:
    """A Store creates its file, or brings it up to date.

    If it cannot, it raises InputError or UnavailableError, and has changed nothing.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
            if not path.exists():
                path.touch(0o600)
        except OSError as error:
            raise InputError(f"cannot keep the store at {path}: {error.strerror}", "give another --data") from None
        self._engine = create_engine(
            URL.create("sqlite", database=str(path)),
            connect_args={"timeout": _WAIT_S, "isolation_level": None},
            max_overflow=-1,
            hide_parameters=True,
        )
        event.listen(self._engine, "connect", _configure)
        self._writer = threading.Lock()
        try:
            self._migrate()
        except BaseException as error:
            self.close()
            if isinstance(error, DBAPIError):
                raise InputError(
                    f"cannot use {path}: {error.orig}", "restore a backup, or give another --data"
                ) from None
            raise

    def _migrate(self) -> None:
        config = Config()
        config.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
        known = [script.revision for script in ScriptDirectory.from_config(config).walk_revisions()]
        with self.writing() as db:
            version = MigrationContext.configure(db).get_current_revision()
            if version is None and inspect(db).get_table_names():
                raise InputError(f"{self.path} is another program's database", "give another --data")
            if version is not None and version not in known:
                cause = (
                    f"{self.path} has version {quote(version)}, from a newer flowcore; this one reads up to {known[0]}"
                )
                raise InputError(cause, "upgrade flowcore; nothing has been changed")
            config.attributes["connection"] = db
            command.upgrade(config, "head")
        with self._engine.connect() as db:
            db.exec_driver_sql("PRAGMA journal_mode = WAL")

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """Give one consistent view, which holds up no writer."""
        with self._transaction("BEGIN") as db:
            yield db

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        """Give a transaction that is all or nothing, and on the disk when the block ends."""
        # SQLite's own waiting polls, and so lets a writer starve.
        if not self._writer.acquire(timeout=_WAIT_S):
            raise UnavailableError("database is busy")
        try:
            with self._transaction("BEGIN IMMEDIATE") as db:
                yield db
        finally:
            self._writer.release()

    @contextmanager
    def _transaction(self, begin: str) -> Iterator[Connection]:
        try:
            with self._engine.begin() as db:
                db.exec_driver_sql(begin)
                yield db
        except OperationalError as error:
            _log.warning("clinic: cannot use %s: %s", self.path, error.orig)
            raise UnavailableError(error.orig) from None

    def close(self) -> None:
        self._engine.dispose()


def _configure(connection: sqlite3.Connection, record: object) -> None:
    for setting in _SETTINGS:
        connection.execute(f"PRAGMA {setting}")
