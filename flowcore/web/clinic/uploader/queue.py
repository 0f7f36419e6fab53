"""What a device has yet to send for one patient, on disk."""

import os
import sqlite3
import time
from collections.abc import Sequence
from itertools import accumulate
from pathlib import Path

from .... import SetupError

FORMAT = 1
_APPLICATION = 0x66636C71
# Urgent items may exceed the limit by this share, so that beats cannot crowd out an alarm.
_RESERVE = 0.1
# What an item takes beside its body, in the table and the index, at most.
_OVERHEAD = 48
_WAIT_S = 30
_SCHEMA = (
    # Numbers are never reused, or a second run's late removal could take a new item.
    "CREATE TABLE items (id INTEGER PRIMARY KEY AUTOINCREMENT, urgent INTEGER NOT NULL, body BLOB NOT NULL,"
    " refused INTEGER NOT NULL DEFAULT 0)",
    "CREATE INDEX turn ON items (refused, urgent DESC, id)",
    f"PRAGMA application_id = {_APPLICATION}",
    f"PRAGMA user_version = {FORMAT}",
)


class Queue:
    """One thread's connection to an SQLite file that several nodes and runs may share.

    What `put` took survives a killed process at once, and a power cut after `sync`.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        remedy = "give another 'queue' folder"
        try:
            path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
            if not path.exists():
                path.touch(0o600)
            self._db = sqlite3.connect(path, timeout=_WAIT_S, isolation_level=None, check_same_thread=False)
        except (OSError, sqlite3.Error) as error:
            raise SetupError(f"cannot keep a queue at {path}: {error}", remedy, "queue") from None
        try:
            self._prepare()
        except BaseException as error:
            self._db.close()
            if isinstance(error, sqlite3.Error):
                raise SetupError(f"cannot use the queue {path}: {error}", remedy, "queue") from None
            raise

    def _prepare(self) -> None:
        with self._db:
            self._db.execute("BEGIN IMMEDIATE")
            if not self._number("SELECT count(*) FROM sqlite_master"):
                for statement in _SCHEMA:
                    self._db.execute(statement)
            if self._number("PRAGMA application_id") != _APPLICATION:
                raise sqlite3.DatabaseError("another program wrote it")
            if (version := self._number("PRAGMA user_version")) != FORMAT:
                raise SetupError(f"the queue {self.path} has the unknown format {version}", "upgrade flowcore", "queue")
        self._enable_wal()
        # The graph's thread then waits for the disk only if the sender is too long in calling `merge_wal`.
        for setting in ("synchronous = NORMAL", "wal_autocheckpoint = 4000", "secure_delete = ON"):
            self._db.execute(f"PRAGMA {setting}")

    def _enable_wal(self) -> None:
        """Turn on the write-ahead log. SQLite does not wait its turn for this, and two runs may ask at once."""
        deadline = time.monotonic() + _WAIT_S
        while True:
            try:
                self._db.execute("PRAGMA journal_mode = WAL")
                return
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                    raise
                time.sleep(0.01)

    def _number(self, query: str) -> int:
        return int(self._db.execute(query).fetchone()[0])

    def put(self, bodies: Sequence[bytes], urgent: bool, limit_bytes: float) -> int:
        """Add the items that there is room for, from the first on, and return how many those are."""
        with self._db:
            self._db.execute("BEGIN IMMEDIATE")
            pages = self._number("PRAGMA page_count") - self._number("PRAGMA freelist_count")
            limit = limit_bytes * (1 + _RESERVE) if urgent else limit_bytes
            room = limit - pages * self._number("PRAGMA page_size")
            needed = accumulate(len(body) + _OVERHEAD for body in bodies)
            fitting = [(urgent, body) for body, total in zip(bodies, needed, strict=True) if total <= room]
            self._db.executemany("INSERT INTO items (urgent, body) VALUES (?, ?)", fitting)
        return len(fitting)

    def next(self, most: int) -> dict[int, bytes]:
        """Return up to `most` items by their numbers, the urgent ones first."""
        query = "SELECT id, body FROM items WHERE refused = 0 ORDER BY urgent DESC, id LIMIT ?"
        return dict(self._db.execute(query, (most,)))

    def remove(self, numbers: Sequence[int]) -> None:
        self._for_each("DELETE FROM items WHERE id = ?", numbers)

    def set_aside(self, numbers: Sequence[int]) -> None:
        """Keep items that the server will not take from holding up the others, until `retry_all`."""
        self._for_each("UPDATE items SET refused = 1 WHERE id = ?", numbers)

    def retry_all(self) -> None:
        self._db.execute("UPDATE items SET refused = 0 WHERE refused = 1")

    def _for_each(self, statement: str, numbers: Sequence[int]) -> None:
        with self._db:
            self._db.execute("BEGIN IMMEDIATE")
            self._db.executemany(statement, [(number,) for number in numbers])

    def count(self) -> int:
        return self._number("SELECT count(*) FROM items")

    def sync(self) -> None:
        with Path(f"{self.path}-wal").open("ab") as log:
            os.fsync(log.fileno())

    def merge_wal(self) -> None:
        """Sync the log and move it into the file, which keeps it short."""
        self._db.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()

    def close(self) -> None:
        self._db.close()
