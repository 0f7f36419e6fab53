"""Serve the page, and carry its questions to each host's station. A socket has one question open at a time."""

import asyncio
import itertools
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path

import msgspec
from starlette.applications import Starlette
from starlette.responses import FileResponse, JSONResponse
from starlette.routing import Mount, Route, WebSocketRoute
from starlette.staticfiles import StaticFiles
from starlette.websockets import WebSocket, WebSocketDisconnect

from ..serving import SameSiteOnly, address_of, listen, make_server
from .messages import Answerer, Look, Stop, ViewerRequest, pack

MOST_PAGES = 16
COMMANDS_A_SECOND = 5
COMMANDS_AT_ONCE = 20
_LOOK_EVERY_S = 0.05
_CLOSE_WITHIN_S = 0.5
_RUN_OVER, _NOT_UNDERSTOOD, _TOO_MANY = 1000, 1008, 1013


class _Sockets:
    def __init__(self, hosts: list[Answerer], stop: Callable[[], None]) -> None:
        self._hosts, self._stop = hosts, stop
        self._viewers = itertools.count()
        self._open: set[WebSocket] = set()
        self._loop: asyncio.AbstractEventLoop | None = None
        self._allowance, self._counted_at = float(COMMANDS_AT_ONCE), time.monotonic()

    async def serve(self, socket: WebSocket) -> None:
        self._loop, host = asyncio.get_running_loop(), socket.path_params["host"]
        await socket.accept()
        if host >= len(self._hosts) or len(self._open) >= MOST_PAGES * len(self._hosts):
            await socket.close(_NOT_UNDERSTOOD if host >= len(self._hosts) else _TOO_MANY)
            return
        self._open.add(socket)
        try:
            # RuntimeError is what Starlette raises once either end has closed. A send to a stalled page is cancelled
            # when the server stops.
            with suppress(WebSocketDisconnect, RuntimeError, asyncio.CancelledError):
                await self._converse(socket, self._hosts[host])
        finally:
            self._open.discard(socket)

    async def _converse(self, socket: WebSocket, answer: Answerer) -> None:
        viewer, due = next(self._viewers), 0.0
        while (message := await socket.receive())["type"] == "websocket.receive":
            try:
                request = msgspec.json.decode(message.get("text") or "", type=ViewerRequest)
            except (msgspec.DecodeError, RecursionError):
                await socket.close(_NOT_UNDERSTOOD)
                return
            # The server keeps the pace, since a browser slows the timers of a tab that is out of sight.
            await asyncio.sleep(due - time.monotonic())
            due = time.monotonic() + _LOOK_EVERY_S
            if isinstance(request, Stop):
                self._stop()
                packed = pack({})
            elif isinstance(request, Look) or self._allows_command():
                packed = await asyncio.to_thread(answer, viewer, request)
            else:
                packed = pack({"refused": "too many commands", "remedy": f"send at most {COMMANDS_A_SECOND} a second"})
            await socket.send_bytes(packed)

    def _allows_command(self) -> bool:
        now = time.monotonic()
        allowance = min(self._allowance + (now - self._counted_at) * COMMANDS_A_SECOND, COMMANDS_AT_ONCE)
        is_allowed = allowance >= 1
        self._allowance = allowance - 1 if is_allowed else allowance
        self._counted_at = now
        return is_allowed

    def close(self) -> None:
        """Close all sockets from another thread, so that even a stalled page finds on waking that the run is over."""

        async def close_all() -> None:
            # The last answers may still be on their way.
            await asyncio.sleep(2 * _LOOK_EVERY_S)
            await asyncio.gather(*(socket.close(_RUN_OVER) for socket in self._open), return_exceptions=True)

        if self._loop and self._open:
            with suppress(TimeoutError):
                asyncio.run_coroutine_threadsafe(close_all(), self._loop).result(_CLOSE_WITHIN_S)


@contextmanager
def serving(port: int, hosts: Mapping[str, Answerer], stop: Callable[[], None]) -> Iterator[str]:
    """Serve on a thread of its own, on loopback, and give the address."""
    sockets, static = _Sockets(list(hosts.values()), stop), Path(__file__).with_name("static")
    # Found and not imported: only its files are needed.
    uplot = find_spec("uplot")
    assert uplot and uplot.origin
    routes = [
        Route("/", lambda _: FileResponse(static / "index.html")),
        Route("/hosts", lambda _: JSONResponse(list(hosts))),
        WebSocketRoute("/socket/{host:int}", sockets.serve),
        Mount("/static", StaticFiles(directory=static)),
        Mount("/uplot", StaticFiles(directory=Path(uplot.origin).with_name("static"))),
    ]
    server = make_server(SameSiteOnly(Starlette(routes=routes)))
    server.config.lifespan = "off"
    # A page that stalls is kept, so that it can catch up.
    server.config.ws_ping_interval = None
    with listen(port, remedy="give another --ui-port, or leave it out") as listener:
        thread = threading.Thread(target=server.run, args=[[listener]], name="flowcore scope", daemon=True)
        thread.start()
        try:
            yield address_of(listener)
        finally:
            sockets.close()
            server.should_exit = server.force_exit = True
            thread.join(4 * _CLOSE_WITHIN_S)
