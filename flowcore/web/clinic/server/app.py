"""The clinic as an ASGI application."""

from pathlib import Path
from urllib.parse import urlsplit

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Mount
from starlette.staticfiles import StaticFiles

from ...serving import LOOPBACK_NAMES, SameSiteOnly
from ..http.guards import refuse
from ..http.site import Site
from ..http.visit import Visit
from ..refusal import NOT_FOUND, RefusalError
from ..routes import administration, api, entrance, exports, managing, records


def make_app(site: Site) -> Starlette:
    routes = [
        route for module in (api, entrance, records, exports, managing, administration) for route in module.routes
    ]
    app = Starlette(
        routes=[*routes, Mount("/static", StaticFiles(directory=Path(__file__).parents[1] / "static"))],
        middleware=[Middleware(SameSiteOnly, [*LOOPBACK_NAMES, urlsplit(site.url).hostname or ""])],
        exception_handlers={HTTPException: _no_route, Exception: _failed},
    )
    app.state.site = site
    return app


def _no_route(request: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    message = NOT_FOUND if error.status_code == 404 else f"{error.detail}."
    return refuse(Visit(request), RefusalError(error.status_code, message))


def _failed(request: Request, error: Exception) -> Response:
    return refuse(Visit(request), RefusalError(500, "The server could not do that. Its terminal tells why."))
