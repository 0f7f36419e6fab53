import csv
import io
import re
import socket
import threading
from contextlib import ExitStack, closing

import httpx
import pytest
from argon2 import PasswordHasher

from flowcore.web.clinic import accounts
from flowcore.web.clinic.app import make_app
from flowcore.web.clinic.site import Site
from flowcore.web.clinic.store import Store
from flowcore.web.serving import address_of, listen, make_server

PASSWORD = "correct horse battery"


class Person(httpx.Client):
    """A browser without the browser."""

    def __init__(self, url):
        super().__init__(base_url=url, trust_env=False, verify=False, timeout=30)

    def csrf_token(self):
        return re.search('name="csrf-token" content="(.*?)"', self.get("/reset").text)[1]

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
        self.folder, self._stack = folder, stack
        self.store = stack.enter_context(closing(Store(folder / "clinic.sqlite3")))
        listener = stack.enter_context(listen(0))
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.url = address_of(listener)
        self.app = make_app(Site(self.store, public_url or self.url))
        server = make_server(self.app)
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        stack.callback(thread.join)
        stack.callback(setattr, server, "should_exit", True)

    def visitor(self):
        return self._stack.enter_context(Person(self.url))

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


@pytest.fixture
def clinic(start_clinic):
    started = start_clinic()
    started.enrol("admin", is_admin=True)
    return started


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
