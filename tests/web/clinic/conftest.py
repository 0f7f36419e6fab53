import csv
import io
import re
import ssl
import threading
from contextlib import ExitStack, closing

import httpx
import pytest
from argon2 import PasswordHasher

from flowcore.web.clinic import accounts, schema
from flowcore.web.clinic.http.site import Site
from flowcore.web.clinic.server.app import make_app
from flowcore.web.clinic.store import Store
from flowcore.web.serving import address_of, listen, make_server

PASSWORD = "correct horse battery"
# Never used, but each client would make its own.
TLS = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)


class Person(httpx.Client):
    """A browser without the browser."""

    def __init__(self, url):
        super().__init__(base_url=url, trust_env=False, verify=TLS, timeout=30)
        self._csrf_tokens = {}

    def csrf_token(self):
        if self.cookies.get("clinic") not in self._csrf_tokens:
            token = re.search('name="csrf-token" content="(.*?)"', self.get("/reset").text)[1]
            self._csrf_tokens[self.cookies.get("clinic")] = token
        return self._csrf_tokens[self.cookies.get("clinic")]

    def submit(self, path, **fields):
        return self.post(path, data={"csrf_token": self.csrf_token(), **fields})

    def send_json(self, path, **content):
        return self.post(path, json=content, headers={"X-CSRF-Token": self.csrf_token()})

    def log_in(self, username, password=PASSWORD, **more):
        return self.submit("/login", username=username, password=password, **more)

    def admit(self, name="Patient", **details):
        """The new patient's page, and a device token."""
        page = "/patients/" + self.send_json("/api/patients", name=name, **details).json()["key"]
        return page, self.send_json(f"/api{page}/devices").json()["token"]

    def upload(self, token, *items):
        return self.post(
            "/api/uploads", json={"format": 1, "items": items}, headers={"Authorization": f"Bearer {token}"}
        )

    def table(self, path):
        return list(csv.DictReader(io.StringIO(self.get(path).raise_for_status().content.decode("utf-8-sig"), "")))


class Clinic:
    """A server on a thread."""

    password = PASSWORD

    def __init__(self, folder, stack, public_url=None):
        self.folder = folder
        self.store = stack.enter_context(closing(Store(folder / "clinic.sqlite3")))
        listener = stack.enter_context(listen(0))
        self.url = address_of(listener)
        self.app = make_app(Site(self.store, public_url or self.url))
        server = make_server(self.app)
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        stack.callback(thread.join)
        stack.callback(setattr, server, "should_exit", True)
        self._visitors = stack.enter_context(ExitStack())

    def empty(self):
        self._visitors.close()
        with self.store.writing() as db:
            for table in [*reversed(schema.metadata.sorted_tables), "sqlite_sequence"]:
                db.exec_driver_sql(f"DELETE FROM {table}")
        self.app.state.site = Site(self.store, self.url)

    def visitor(self):
        return self._visitors.enter_context(Person(self.url))

    def id_of(self, username):
        return self.sql(f"SELECT id FROM staff WHERE username = '{username}'")[0].id

    def enrol(self, username, status="active", is_admin=False):
        with self.store.writing() as db:
            accounts.add(db, username, f"Dr {username}", accounts.hash_password(PASSWORD), status, is_admin)

    def staff(self, username, is_admin=False):
        self.enrol(username, is_admin=is_admin)
        person = self.visitor()
        assert person.log_in(username).status_code == 303
        return person

    def sql(self, statement):
        with self.store.writing() as db:
            result = db.exec_driver_sql(statement)
            return result.all() if result.returns_rows else None


@pytest.fixture(autouse=True)
def cheap_and_contained(monkeypatch, tmp_path):
    monkeypatch.setattr(accounts, "HASHER", PasswordHasher(1, 8, 1))
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    monkeypatch.delenv("FLOWCORE_CLINIC_TOKEN", raising=False)


@pytest.fixture
def start_clinic(tmp_path):
    with ExitStack() as stack:
        yield lambda name="data", **options: Clinic(tmp_path / name, stack, **options)


@pytest.fixture(scope="session")
def shared_clinic(tmp_path_factory):
    """A new one costs its migration, and the compiling of every query."""
    with ExitStack() as stack:
        yield Clinic(tmp_path_factory.mktemp("clinic"), stack)


@pytest.fixture
def empty_clinic(shared_clinic):
    yield shared_clinic
    shared_clinic.empty()


@pytest.fixture
def clinic(empty_clinic):
    empty_clinic.enrol("admin", is_admin=True)
    return empty_clinic


@pytest.fixture
def doctor(clinic):
    return clinic.staff("doctor")


@pytest.fixture
def visitor_at():
    with ExitStack() as stack:
        yield lambda url: stack.enter_context(Person(url))


@pytest.fixture
def reading():
    def make(time_ms, sbp=120, dbp=80, source="cuff", simulated=False, **more):
        values = {"sbp_mmHg": sbp, "dbp_mmHg": dbp} if sbp else {}
        return {
            "type": "reading",
            "time_ms": time_ms,
            "source": source,
            "simulated": simulated,
            "values": values,
            **more,
        }

    return make


@pytest.fixture
def alarm():
    def make(time_ms, name="crisis", active=True, **more):
        return {"type": "alarm", "time_ms": time_ms, "name": name, "active": active, "simulated": False, **more}

    return make
