"""Who may reach a route. A handler never checks that itself: `Routes` takes none without its access."""

import asyncio
import re
from collections.abc import Callable
from typing import Literal
from urllib.parse import urlencode

from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from .. import accounts, audit, patients
from ..refusal import NOT_FOUND, RefusalError
from ..store import now_ms
from .visit import Visit

#: "anyone"; "program", which brings its own credentials and whose cookies are ignored; an approved member of
#: "staff"; an "admin"; or a "carer" of the patient whose key is in the path.
Access = Literal["anyone", "program", "staff", "admin", "carer"]
Handler = Callable[[Visit], Response]

LARGEST_FORM = 64 << 10
_BODY_WITHIN_S = 60
_EXTEND_EVERY_MS = 60_000
_PATIENT_KEY = re.compile("[0-9a-f]{16}")


class Routes(list[Route]):
    def get(self, path: str, access: Access) -> Callable[[Handler], Handler]:
        return self._adding("GET", path, access, 0)

    def post(self, path: str, access: Access, largest: int = LARGEST_FORM) -> Callable[[Handler], Handler]:
        return self._adding("POST", path, access, largest)

    def _adding(self, method: str, path: str, access: Access, largest: int) -> Callable[[Handler], Handler]:
        def add(handler: Handler) -> Handler:
            async def endpoint(request: Request) -> Response:
                visit = Visit(request)
                try:
                    visit.body = await _body(request, largest) if largest else b""
                    return await run_in_threadpool(_guarded, visit, access, handler)
                except RefusalError as refusal:
                    return refuse(visit, refusal)

            self.append(Route(path, endpoint, methods=[method], name=handler.__name__))
            return handler

        return add


def refuse(visit: Visit, refusal: RefusalError) -> Response:
    if visit.is_api:
        headers = {"WWW-Authenticate": "Bearer"} if refusal.status == 401 else refusal.headers
        return JSONResponse({"error": refusal.message, **refusal.details}, refusal.status, headers)
    if refusal.status == 401:
        url = visit.request.url
        if visit.request.method == "POST":
            wanted = {} if url.path == "/logout" else {"after": "expiry"}
        else:
            wanted = {"next": f"{url.path}?{url.query}".rstrip("?")}
        return visit.go_to(f"/login?{urlencode(wanted)}".rstrip("?"))
    return visit.refused_page("refused.html", refusal)


async def _body(request: Request, largest: int) -> bytes:
    too_large = RefusalError(413, f"The request is over the limit of {largest >> 10:,} KiB.")
    if int(request.headers.get("content-length", 0)) > largest:
        raise too_large
    body = bytearray()
    try:
        async with asyncio.timeout(_BODY_WITHIN_S):
            async for part in request.stream():
                body += part
                if len(body) > largest:
                    raise too_large
    except (TimeoutError, ClientDisconnect):
        raise RefusalError(408, f"The request did not arrive within {_BODY_WITHIN_S} s.") from None
    return bytes(body)


def _guarded(visit: Visit, access: Access, handler: Handler) -> Response:
    if access == "program":
        return handler(visit)
    if access != "anyone":
        _identify(visit)
    # A browser never adds a bearer token by itself, so another site cannot make it send one.
    if visit.request.method == "POST" and not (visit.bearer or visit.has_csrf_token()):
        raise RefusalError(403, "The form is out of date, or cookies are off. Go back, reload the page and try again.")
    if access == "admin" and not visit.staff.is_admin:
        raise RefusalError(403, "This page is for administrators.")
    if access == "carer":
        _find_patient(visit)
    return handler(visit)


def _identify(visit: Visit) -> None:
    token = visit.bearer or visit.cookie
    with visit.store.reading() as db:
        found = accounts.find_login(db, token)
    if not found:
        raise RefusalError(401, "Log in first.")
    visit.staff, seen_ms = found
    if now_ms() - seen_ms > _EXTEND_EVERY_MS and not visit.is_refresh:
        with visit.store.writing() as db:
            accounts.extend_login(db, token)


def _find_patient(visit: Visit) -> None:
    """Find the path's patient. One in another's care is refused just as one who does not exist is."""
    key = visit.request.path_params["key"]
    with visit.store.reading() as db:
        found = patients.in_care_of(db, visit.staff.id, key)
    if not found:
        if _PATIENT_KEY.fullmatch(key):
            with visit.store.writing() as db:
                audit.write(db, visit.staff.username, "was refused", key, visit.address)
        raise RefusalError(404, NOT_FOUND)
    visit.patient = found[0]
