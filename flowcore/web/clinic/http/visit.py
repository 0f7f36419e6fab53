"""One request, as a handler sees it."""

import hmac
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import TypeVar
from urllib.parse import parse_qsl

import msgspec
from sqlalchemy import Connection
from starlette.datastructures import ImmutableMultiDict
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response

from .. import audit
from ..accounts import Staff, digest
from ..patients import PatientRecord, in_care_of
from ..refusal import NOT_FOUND, RefusalError
from .rendering import render
from .site import Site

_MOST_FIELDS = 200
_LONGEST_NUMBER = 18
_LASTING_S = 90 * 86_400
_T = TypeVar("_T")


class Visit:
    """`guards` sets `staff` and `patient`, where the route's access has them."""

    def __init__(self, request: Request) -> None:
        self.request, self.query, self.body = request, request.query_params, b""
        self.site: Site = request.app.state.site
        self.store = self.site.store
        self._staff: Staff | None = None
        self._patient: PatientRecord | None = None
        #: A login's token; before that, a random value that only ties forms to this browser.
        self.cookie = request.cookies.get(self.site.cookie_name) or secrets.token_urlsafe(32)
        #: Cookies to set that outlast the browser's session.
        self.lasting: dict[str, str] = {}
        self.address = request.client.host[:60] if request.client else ""
        self.is_api = request.url.path.startswith("/api/")
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        self.bearer = token.strip() if self.is_api and scheme.lower() == "bearer" else ""

    @property
    def staff(self) -> Staff:
        if self._staff is None:
            raise LookupError("this route's access identifies no member of staff")
        return self._staff

    @staff.setter
    def staff(self, staff: Staff) -> None:
        self._staff = staff

    @property
    def patient(self) -> PatientRecord:
        if self._patient is None:
            raise LookupError("this route's access finds no patient")
        return self._patient

    @patient.setter
    def patient(self, patient: PatientRecord) -> None:
        self._patient = patient

    @property
    def is_refresh(self) -> bool:
        """An open page asks by itself, which must not keep a login alive."""
        return "x-refresh" in self.request.headers

    @property
    def csrf_token(self) -> str:
        return digest(f"csrf {self.cookie}")

    def has_csrf_token(self) -> bool:
        given = self.request.headers.get("x-csrf-token", "") if self.is_api else self.field("csrf_token")
        return hmac.compare_digest(given.encode(), self.csrf_token.encode())

    @cached_property
    def form(self) -> ImmutableMultiDict[str, str]:
        try:
            fields = parse_qsl(self.body.decode(), keep_blank_values=True, errors="strict", max_num_fields=_MOST_FIELDS)
        except ValueError:
            raise RefusalError(400, f"A form must be in UTF-8, with at most {_MOST_FIELDS} fields.") from None
        return ImmutableMultiDict(fields)

    def field(self, name: str) -> str:
        return self.form.get(name, "")

    def json(self, kind: type[_T]) -> _T:
        if self.request.headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
            raise RefusalError(415, "Send JSON, with Content-Type: application/json.")
        try:
            return msgspec.json.decode(self.body, type=kind)
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            raise RefusalError(422, f"The JSON does not fit: {str(error)[:200]}") from None

    @contextmanager
    def doing(self, action: str) -> Iterator[Connection]:
        """Give a transaction that is logged if it succeeds."""
        with self.store.writing() as db:
            if self._patient:
                # A colleague may have changed, deleted or taken away the record since the guard looked.
                if not (found := in_care_of(db, self.staff.id, self.patient.key)):
                    raise RefusalError(404, NOT_FOUND)
                self.patient = found[0]
            yield db
            audit.write(db, *self._entry(action))

    def log(self, action: str, once: bool = False) -> None:
        """Log an action. With `once`, the same is not logged again within ten minutes."""
        if once:
            with self.store.reading() as db:
                if audit.is_recent(db, *self._entry(action)):
                    return
        with self.store.writing() as db:
            audit.write(db, *self._entry(action))

    def _entry(self, action: str) -> tuple[str, str, str, str]:
        return self.staff.username, action, self._patient.key if self._patient else "", self.address

    def page(self, template: str, **values: object) -> Response:
        return self._page(template, 200, values)

    def _page(self, template: str, status: int, values: dict[str, object]) -> Response:
        common = {
            "me": self._staff,
            "patient": self._patient,
            "csrf_token": self.csrf_token,
            "is_demo": self.site.is_demo,
            "error": "",
        }
        return self._with_cookie(HTMLResponse(render(template, {**common, **values}), status))

    def refused_page(self, template: str, refusal: RefusalError, **values: object) -> Response:
        response = self._page(template, refusal.status, {**values, "error": refusal.message})
        response.headers.update(refusal.headers)
        return response

    def go_to(self, path: str) -> Response:
        return self._with_cookie(RedirectResponse(path, 303))

    def _with_cookie(self, response: Response) -> Response:
        if self.request.cookies.get(self.site.cookie_name) != self.cookie:
            response.set_cookie(self.site.cookie_name, self.cookie, secure=self.site.is_secure, httponly=True)
        for name, value in self.lasting.items():
            response.set_cookie(name, value, _LASTING_S, secure=self.site.is_secure, httponly=True)
        return response


def whole_number(written: str) -> int:
    if not (written.isascii() and written.isdigit() and len(written) <= _LONGEST_NUMBER):
        raise RefusalError(422, "A whole number was expected. Go back, and reload the page.")
    return int(written)
