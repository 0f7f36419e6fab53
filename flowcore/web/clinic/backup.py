"""Copy the store while it is in use."""

import os
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from ...core.errors import InputError


def back_up(path: Path, target: Path) -> None:
    """Make a checked copy of one moment, even while the server runs. It appears whole or not at all."""
    if target.exists():
        raise InputError(f"{target} exists", "give the name of a new file")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".backup-") as folder:
            partial = Path(folder, "copy")
            partial.touch(0o600)
            with closing(sqlite3.connect(path, timeout=30)) as source, closing(sqlite3.connect(partial)) as copy:
                source.backup(copy)
                copy.execute("PRAGMA journal_mode = DELETE")
                if (verdict := copy.execute("PRAGMA integrity_check").fetchone()[0]) != "ok":
                    raise InputError(f"{path} is damaged: {verdict}", "keep the earlier backups")
            partial.rename(target)
        descriptor = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except (OSError, sqlite3.Error) as error:
        raise InputError(f"cannot copy {path} to {target}: {error}", "check the space and the permissions") from None
