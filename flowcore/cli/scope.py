"""`flowcore run --ui`: starts the live scope's server, and prints its address."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ..core.errors import describe, missing_extra
from ..deploy.request import Request
from .terminal import say

if TYPE_CHECKING:
    from ..web.scope.messages import Answerer
    from ..web.scope.station import Station

_WEB_PACKAGES = ("starlette", "uvicorn", "websockets", "uplot")


@contextmanager
def scope_of_run(port: int | None, request: Request, stop: threading.Event) -> Iterator["Station"]:
    """Show the run in this process: on a page of its own, or as a part of `--split` on its parent's."""
    from ..web.scope.relay import offering
    from ..web.scope.station import Station

    host, relay = request.options.host or "", request.relay
    station = Station(host)
    with offering(station.answer, Path(relay)) if relay else _serving(port, {host: station.answer}, stop.set):
        try:
            yield station
        except KeyboardInterrupt:
            station.end("stopped")
            raise
        except Exception as error:
            station.end("failed", describe(error))
            raise
        station.end("finished")


@contextmanager
def scope_of_hosts(
    port: int | None, parts: dict[str, Request], private: Path, stop: threading.Event
) -> Iterator[dict[str, Request]]:
    """Serve one page for all the parts of `--split`, and give their requests with the sockets to answer on."""
    from ..web.scope.relay import ask

    relays = {host: private / f"{number}.scope" for number, host in enumerate(parts)}
    with _serving(port, {host: partial(ask, relay) for host, relay in relays.items()}, stop.set):
        yield {host: replace(parts[host], relay=str(relay)) for host, relay in relays.items()}


@contextmanager
def _serving(port: int | None, hosts: "dict[str, Answerer]", stop: Callable[[], None]) -> Iterator[None]:
    from importlib.util import find_spec

    if absent := [name for name in _WEB_PACKAGES if find_spec(name) is None]:
        raise missing_extra("--ui", "web", absent[0])
    from ..web.scope.server import serving

    with serving(port or 0, hosts, stop) as address:
        say(f"Live scope: {address}/")
        yield
