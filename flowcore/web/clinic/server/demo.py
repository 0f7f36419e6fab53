"""Fill the demonstration's store by running the shipped graphs on their simulated devices."""

import secrets
from collections.abc import Callable, Iterator

import numpy as np
from sqlalchemy import select, update

from ....api.graph import load
from .. import accounts, devices, from_events, ingest, norms, patients
from ..days import HOUR_MS, QUARTER_MS
from ..schema import staff
from ..store import Store, now_ms
from ..wire import Item

USERNAME = "demo"
_DAY_MS = 24 * HOUR_MS
_CUFF_READINGS = 12


def _home_cuff(now: int) -> Iterator[Item]:
    scatter = np.random.default_rng(0)
    for number in range(_CUFF_READINGS):
        systolic = 162 - 2.5 * number + scatter.normal(0, 4)
        course = [[0, systolic, 0.5 * systolic + 17, scatter.normal(72, 4), 0]]
        found = load("cuff", course=course, seed=number).run(duration=70)["readings"]
        start = (now // _DAY_MS - 6) * _DAY_MS + (8 + 12 * number) * HOUR_MS
        yield from from_events.readings(found, "cuff", start, simulated=True)


def _crisis(now: int) -> Iterator[Item]:
    out = load("ptt-monitor").run()
    start = now - round(1000 * out.record["duration_s"])
    yield from from_events.readings(out["pressure"], "estimate", start, simulated=True)
    yield from from_events.alarms(out["alarms"], start, simulated=True)


def _logged_day(now: int) -> Iterator[Item]:
    morning = (now - 30 * HOUR_MS) // _DAY_MS * _DAY_MS + 6 * HOUR_MS
    for number, start in enumerate(range(morning, morning + _DAY_MS, 2 * QUARTER_MS)):
        hour, minute = divmod(start % _DAY_MS // 60_000, 60)
        out = load("pressure-logger", rate=250, start=f"{hour:02}:{minute:02}", seed=number).run(duration=15)
        yield from from_events.readings(out["beats"], "arterial", start, simulated=True)


def _wearer(now: int) -> Iterator[Item]:
    out = load("wearable", modules=["climate", "oximeter", "gps"], rate=250).run(duration=180)
    start = now - 180_000
    yield from from_events.readings(out["spo2"], "oximeter", start, simulated=True)
    yield from from_events.readings(out["climate"], "thermometer", start, simulated=True)
    yield from from_events.alarms(out["alarms"], start, simulated=True)


_PATIENTS = (
    ("Demo A: home cuff", "From the graph cuff, twice a day while the pressure comes down.", _home_cuff),
    ("Demo B: cuffless monitor", "From the graph ptt-monitor: a walk, then a hypertensive crisis.", _crisis),
    ("Demo C: day and night", "From the graph pressure-logger, for 15 s in each half hour.", _logged_day),
    ("Demo D: wearable", "From the graph wearable.", _wearer),
)
_NORMS = {"sbp_mmHg_low": "100", "sbp_mmHg_high": "135", "dbp_mmHg_low": "60", "dbp_mmHg_high": "85"}


def prepare(store: Store, say: Callable[[str], None]) -> str:
    """Fill the store if it is new, in one transaction. Return the user's password, which is new each time."""
    password = secrets.token_hex(8)
    password_hash = accounts.hash_password(password)
    with store.writing() as db:
        if staff_id := db.scalar(select(staff.c.id).filter_by(username=USERNAME)):
            db.execute(update(staff).filter_by(id=staff_id).values(password_hash=password_hash, status="active"))
            return password
        say("Running the shipped graphs to simulate some patients…")
        person = accounts.add(db, USERNAME, "Demonstration user", password_hash, "active", is_admin=True)
        for name, notes, simulate in _PATIENTS:
            patient = patients.add(db, patients.Details(name, notes=notes), person.id, simulated=True)
            if simulate is not _logged_day:
                norms.set_norms(db, patient, _NORMS)
            _, token = devices.add(db, patient, "Simulation")
            ingest.store_upload(db, token, list(simulate(now_ms())))
    return password
