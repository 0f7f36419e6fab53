"""The command line as a child process: it dies with its parent, and can list the files that it read.

Run as `python -m flowcore.cli.child LIST ARGUMENT...`, where LIST is a file to write, or empty.
"""

import json
import os
import subprocess
import sys
import sysconfig
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

#: Of a host's part that keeps being killed.
MOST_RESTARTS = 100
#: A part that has failed, or heard of a failure, says why and ends by itself; one still waiting for a peer does not.
GRACE_S = 1.0


def start_child(
    arguments: Sequence[str], folder: str, stdout: int | IO[bytes], stderr: int | IO[bytes] | None, read_list: str = ""
) -> "subprocess.Popen[bytes]":
    """Start `flowcore ARGUMENT...` in a folder. Ctrl-C does not reach it, so that its parent decides."""
    command = [sys.executable, "-P", "-u", "-m", "flowcore.cli.child", read_list, *arguments]
    environment = {**os.environ, "PYTHONIOENCODING": "utf-8"}
    return subprocess.Popen(
        command,
        cwd=folder,
        env=environment,
        stdin=subprocess.PIPE,
        stdout=stdout,
        stderr=stderr,
        start_new_session=True,
    )


def stamp(path: str | Path) -> list[int] | None:
    """What changes whenever a file does; None if it is no file."""
    try:
        status = Path(path).stat()
        return [status.st_size, status.st_mtime_ns, status.st_ctime_ns] if Path(path).is_file() else None
    except (OSError, ValueError):
        return None


def _die_with_parent() -> None:
    # The parent never writes, so this returns when its end of the pipe closes, even by SIGKILL.
    os.read(0, 1)
    os._exit(1)


class _FilesRead:
    """Watching `open` finds what no plan states: a record's segments, or a table that a user's node loads."""

    def __init__(self) -> None:
        self.stamps: dict[str, list[int] | None] = {}
        libraries = [sysconfig.get_path(name) + os.sep for name in ("stdlib", "purelib", "platlib")]
        self._ignored = (*libraries, "/proc/", "/sys/", "/dev/", "/etc/")

    def hear(self, event: str, details: tuple[Any, ...]) -> None:
        if event == "open" and not isinstance(details[0], int) and not details[2] & (os.O_WRONLY | os.O_RDWR):
            name = os.fsdecode(details[0])
            if not name.endswith((".py", ".pyc")):
                self._add(name)

    def add_modules(self) -> None:
        for name, module in list(sys.modules.items()):
            file = getattr(module, "__dict__", {}).get("__file__")
            if isinstance(file, str) and name.partition(".")[0] not in ("flowcore", "__main__", "__mp_main__"):
                self._add(file)

    def _add(self, name: str) -> None:
        path = str(Path(name).absolute())
        is_ignored = path.startswith(self._ignored) or Path(path).parent.name.endswith((".egg-info", "matplotlib"))
        if not (is_ignored or path in self.stamps) and (found := stamp(path)):
            self.stamps[path] = found


def _main() -> None:
    threading.Thread(target=_die_with_parent, daemon=True).start()
    read_list, files = sys.argv.pop(1), _FilesRead()
    if read_list:
        sys.addaudithook(files.hear)
    from .main import main

    try:
        main()
    finally:
        if read_list:
            files.add_modules()
            Path(read_list).write_text(json.dumps(files.stamps), encoding="ascii")


if __name__ == "__main__":
    _main()
