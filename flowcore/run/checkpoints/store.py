"""A run's saved state: one file that is replaced whole, so that a kill at any moment leaves a sound one."""

import fcntl
import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ...core.codec import pack, unpack
from ...core.errors import FlowcoreError, InputError, describe
from .layout import check_layout

FORMAT = 1
_MAGIC = b"flowcore checkpoint "
_START_AFRESH = "give another --state folder to start afresh; nothing has been changed"


class Checkpoints:
    """The file is a line with the format's version, a SHA-256 of the rest, and the rest in msgpack."""

    def __init__(self, folder: Path, name: str) -> None:
        self.path, self.folder = folder / f"{name}.checkpoint", folder
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = (folder / f"{name}.lock").open("a")
        except OSError as error:
            raise InputError(f"cannot keep state in {folder}: {error.strerror}", "give another --state") from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            self._lock.close()
            raise InputError(f"{self.path} is in use by another run", "stop that, or give another --state") from None

    def read(self) -> dict[str, Any] | None:
        if not self.path.exists():
            return None
        line, _, rest = self.path.read_bytes().partition(b"\n")
        version = line.removeprefix(_MAGIC)
        if line.startswith(_MAGIC) and version.isdigit() and version != b"%d" % FORMAT:
            raise InputError(f"{self.path} has the unknown format {version[:9].decode()}", "upgrade flowcore")
        if not line.startswith(_MAGIC) or not version.isdigit() or rest[:32] != hashlib.sha256(rest[32:]).digest():
            raise InputError(f"{self.path} is damaged", _START_AFRESH)
        with self.restoring():
            state: dict[str, Any] = unpack(rest[32:])
            check_layout(state)
        return state

    @contextmanager
    def restoring(self) -> Iterator[None]:
        """Around code that takes the saved state in. It may not fit, as when a node of one's own has been edited."""
        try:
            yield
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
            if isinstance(error, FlowcoreError):
                raise
            cause = f"{self.path} holds a state that does not fit this graph's nodes ({describe(error)[:200]})"
            raise InputError(cause, f"use the code that wrote it, or {_START_AFRESH}") from error

    def refusal(self, cause: str) -> InputError:
        return InputError(f"{self.path} is from another run: {cause}", f"repeat its command, or {_START_AFRESH}")

    def write(self, state: dict[str, Any]) -> None:
        body, new = pack(state), self.path.with_suffix(".new")
        with new.open("wb") as file:
            file.write(b"%s%d\n%s" % (_MAGIC, FORMAT, hashlib.sha256(body).digest()))
            file.write(body)
            file.flush()
            os.fsync(file.fileno())
        new.replace(self.path)
        folder = os.open(self.folder, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)

    def close(self) -> None:
        self._lock.close()
