"""`flowcore run --cluster`: each host's part is a Dask task, which Dask places and restarts."""

import threading
import time
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..core.errors import describe
from .cluster_part import STOPPED, Part, run_part
from .dask_client import connect, dask
from .parts import Say
from .process import GRACE_S, MOST_RESTARTS
from .request import Request

_POLL_S = 0.1


def run_parts(requests: Mapping[str, Request], scheduler: str, stop: threading.Event, say: Say) -> int:
    """Run each host's request, and return the exit status. A killed part is started again, from its checkpoint."""
    name, hosts = f"flowcore-{uuid.uuid4().hex}", list(requests)
    parts = {host: Part(name, host, hosts, requests[host], str(Path.cwd())) for host in hosts}
    # Closing the client cancels its tasks, and they then kill their parts.
    with connect(scheduler, say) as client:
        printed = dask().Queue(name, client)
        client.set_metadata([name], {"addresses": {}, "stop": False})

        def submit(host: str) -> Any:
            return client.submit(run_part, parts[host], pure=False, retries=MOST_RESTARTS)

        running = {host: submit(host) for host in hosts}
        deaths = dict.fromkeys(hosts, 0)
        statuses: list[int] = []
        failed_at = None
        while running:
            ended = [host for host, future in running.items() if future.done()]
            _show(printed, say)
            for host in ended:
                # Dropped here, or Dask would run a finished part again on losing its worker.
                future = running.pop(host)
                try:
                    statuses.append(future.result())
                except Exception as error:
                    deaths[host] += 1
                    # Dask suspects a task whose workers keep dying; but the work is in another process.
                    if isinstance(error, dask().KilledWorker) and deaths[host] < MOST_RESTARTS:
                        running[host] = submit(host)
                    else:
                        say(f"{host}: error: {describe(error)}", error=True)
                        statuses.append(1)
                future.release()
            failed_at = failed_at or (time.monotonic() if any(statuses) else None)
            if stop.is_set() or (failed_at and time.monotonic() > failed_at + GRACE_S):
                client.set_metadata([name, "stop"], True)
                # A part that has no worker cannot stop itself.
                placed = {key for keys in client.processing().values() for key in keys}
                for host in [host for host, each in running.items() if each.key not in placed and not each.done()]:
                    running.pop(host).release()
                    statuses.append(STOPPED)
            time.sleep(_POLL_S)
        _show(printed, say)
        printed.close()
    # Bad input outranks the failures that it causes on the other hosts.
    return next((status for status in (2, 1, STOPPED) if status in statuses), 0)


def _show(printed: Any, say: Say) -> None:
    for host, text in printed.get(batch=True):
        for line in text.splitlines():
            say(f"{host}: {line}")
