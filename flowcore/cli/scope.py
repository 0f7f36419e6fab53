"""`flowcore run --ui`: starts the live scope's server, and prints its address."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ..core.errors import describe
from .command import missing_extra
from .terminal import say

if TYPE_CHECKING:
    from ..web.scope.messages import Answerer
    from ..web.scope.station import Station

# In the private folder of `--split`. Where it exists, the parent serves the page and asks its hosts.
_RELAYS = "scope"
_WEB_PACKAGES = ("starlette", "uvicorn", "websockets", "uplot")


@contextmanager
def scope_of_run(port: int | None, host: str = "", address: str = "") -> Iterator["Station"]:
    """For the run in this process. `address` is the host's, which tells whether it is a part of `--split`."""
    from ..web.scope.relay import offering
    from ..web.scope.station import Station

    station, own = Station(host), Path(address.removeprefix("ipc://"))
    is_part = address.startswith("ipc://") and (own.parent / _RELAYS).is_dir() and own.name.isdigit()
    relay = own.parent / _RELAYS / own.name
    with offering(station.answer, relay) if is_part else _serving(port, {host: station.answer}, station.stop):
        try:
            yield station
        except KeyboardInterrupt:
            station.end("stopped")
            raise
        except Exception as error:
            station.end("failed", describe(error))
            raise
        station.end("finished")


def scope_of_hosts(
    port: int | None, hosts: Sequence[str], private: Path, stop: threading.Event
) -> AbstractContextManager[None]:
    """One page for all the parts of `--split`."""
    from ..web.scope.relay import ask

    (private / _RELAYS).mkdir()
    return _serving(port, {host: partial(ask, private / _RELAYS / str(at)) for at, host in enumerate(hosts)}, stop.set)


@contextmanager
def _serving(port: int | None, hosts: "dict[str, Answerer]", stop: Callable[[], None]) -> Iterator[None]:
    from importlib.util import find_spec

    if absent := [name for name in _WEB_PACKAGES if find_spec(name) is None]:
        raise missing_extra("--ui", "web", absent[0])
    from ..web.scope.server import serving

    with serving(port or 0, hosts, stop) as address:
        say(f"Live scope: {address}/")
        yield
