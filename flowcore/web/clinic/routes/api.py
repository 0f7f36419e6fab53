"""JSON for programs: devices' uploads, and staff's scripts."""

import msgspec
from starlette.responses import Response

from .. import accounts, devices, ingest, patients, trends
from ..http import passwords
from ..http.guards import Routes
from ..http.visit import Visit
from ..refusal import RefusalError
from ..schema import StoredRow
from ..wire import LARGEST_UPLOAD, SOURCES, UPLOAD_PATH
from .records import add_patient, listed_patients

routes = Routes()


class _Credentials(msgspec.Struct):
    username: str
    password: str


class _NewDevice(msgspec.Struct, forbid_unknown_fields=True):
    label: str = ""


def _answer(content: object, status: int = 200) -> Response:
    return Response(msgspec.json.encode(content), status, media_type="application/json")


def _described(patient: patients.PatientRecord) -> dict[str, object]:
    return {name: value for name, value in vars(patient).items() if name != "id"}


def _reading(row: StoredRow) -> dict[str, object]:
    columns = row._asdict()
    values = {name: columns[name] for name in SOURCES[row.source].quantities if columns[name] is not None}
    return {name: columns[name] for name in ("time_ms", "source", "simulated", "status")} | {"values": values}


@routes.post(UPLOAD_PATH, "program", LARGEST_UPLOAD)
def upload(visit: Visit) -> Response:
    with visit.store.reading() as db:
        found = devices.find(db, visit.bearer)
    receipt = visit.site.intake.take(visit.bearer, ingest.decode(visit.body, found[1])) if found else None
    if receipt is None:
        raise RefusalError(401, "The device token is revoked or unknown.")
    return _answer(receipt)


@routes.post("/api/login", "program")
def api_login(visit: Visit) -> Response:
    given = visit.json(_Credentials)
    with passwords.checked(visit, given.username, given.password, "logged in") as db:
        token = accounts.begin_login(db, visit.staff.id)
    return _answer({"token": token})


@routes.get("/api/patients", "staff")
def api_patients(visit: Visit) -> Response:
    return _answer([_described(each) for each in listed_patients(visit)])


@routes.post("/api/patients", "staff")
def api_new_patient(visit: Visit) -> Response:
    return _answer(_described(add_patient(visit, visit.json(patients.Details))), 201)


@routes.get("/api/patients/{key}", "carer")
def api_patient(visit: Visit) -> Response:
    visit.log("viewed the record", once=True)
    with visit.store.reading() as db:
        rows = trends.series_of(db, visit.patient)
    latest = [_reading(row) for row in rows if row.time_ms is not None]
    return _answer({**_described(visit.patient), "latest": latest})


@routes.post("/api/patients/{key}/devices", "carer")
def api_new_device(visit: Visit) -> Response:
    label = visit.json(_NewDevice).label
    with visit.doing("made a device token") as db:
        number, token = devices.add(db, visit.patient, label)
    return _answer({"device": number, "token": token}, 201)
