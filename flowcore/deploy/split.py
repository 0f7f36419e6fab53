"""`flowcore run --split`: each host's part as a process on this machine."""

import subprocess
import sys
import threading
import time
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from .parts import Say, at_addresses
from .process import GRACE_S, MOST_RESTARTS, start_child
from .request import Request

_POLL_S = 0.02
_KILL_AFTER_S = 10.0


def run_parts(requests: Mapping[str, Request], private: Path, stop: threading.Event, say: Say) -> int:
    """Return the exit status. Sockets and logs go in `private`. A killed part that keeps its state is started again."""
    hosts = list(requests)
    restart = requests[hosts[0]].options.state is not None
    with ExitStack() as started:
        addresses = {host: f"ipc://{private}/{number}" for number, host in enumerate(hosts)}
        logs = {
            host: (Path(private, f"{number}.out"), Path(private, f"{number}.err")) for number, host in enumerate(hosts)
        }

        def start(host: str) -> "subprocess.Popen[bytes]":
            with logs[host][0].open("wb") as printed, logs[host][1].open("ab") as errors:
                # The first draws the progress bar.
                shown = None if host == hosts[0] and sys.stderr.isatty() else errors
                return started.enter_context(start_child(at_addresses(requests[host], addresses), ".", printed, shown))

        def relay() -> None:
            for host, (_, errors) in logs.items():
                lines = errors.read_text(errors="replace").split("\n")[:-1]
                for line in lines[relayed[host] :]:
                    say(line, error=True)
                relayed[host] = len(lines)

        parts, relayed = {host: start(host) for host in hosts}, dict.fromkeys(hosts, 0)
        restarts, failed_at, told_at, status = 0, None, None, 0
        try:
            while any(part.poll() is None for part in parts.values()) or (restart and not told_at and _killed(parts)):
                for host in _killed(parts) if restart and not (told_at or status) else ():
                    restarts += 1
                    restart = restarts < MOST_RESTARTS
                    parts[host] = start(host)
                now = time.monotonic()
                status = status or _first_failure(parts, restart)
                failed_at = failed_at or (now if status else None)
                if not told_at and (stop.is_set() or (failed_at and now > failed_at + GRACE_S)):
                    told_at = now
                    for part in parts.values():
                        part.terminate()
                if told_at and now > told_at + _KILL_AFTER_S:
                    break
                relay()
                time.sleep(_POLL_S)
        finally:
            for part in parts.values():
                part.kill()
                part.wait()
        for printed, _ in logs.values():
            if text := printed.read_text(errors="replace").strip():
                say(text)
        relay()
        for host in hosts:
            if parts[host].returncode < 0:
                say(f"error: host '{host}' was killed by signal {-parts[host].returncode}", error=True)
        return max(status, _first_failure(parts, False)) or max(part.returncode for part in parts.values())


def _killed(parts: "dict[str, subprocess.Popen[bytes]]") -> list[str]:
    return [host for host, part in parts.items() if (part.poll() or 0) < 0]


def _first_failure(parts: "dict[str, subprocess.Popen[bytes]]", restart: bool) -> int:
    """Bad input outranks the failures that it causes on the other hosts."""
    statuses = {part.poll() for part in parts.values()}
    return 2 if 2 in statuses else 1 if 1 in statuses or (_killed(parts) and not restart) else 0
