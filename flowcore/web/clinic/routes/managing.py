"""A patient's details, norms, devices and care team."""

from collections.abc import Callable
from pathlib import Path
from urllib.parse import urlsplit

from sqlalchemy import Connection, select
from starlette.responses import Response

from .. import devices, norms, patients
from ..accounts import digest
from ..http.guards import Routes
from ..http.visit import Visit, whole_number
from ..refusal import RefusalError, fold
from ..schema import staff
from ..wire import DEFAULT_URL, TOKEN_VARIABLE, is_loopback
from .records import details_in_form

routes = Routes()
#: Graphs that send to a clinic. They are shown in full, since a device's machine may have nothing but flowcore.
GRAPHS = Path(__file__).parents[1] / "graphs"
_OFFERED = {"cuff_to_clinic.yaml": "A cuff measurement", "monitor_to_clinic.yaml": "The cuffless monitor"}


def _settings(visit: Visit) -> dict[str, object]:
    patient = visit.patient
    with visit.store.reading() as db:
        set_norms = norms.norms_of(db, patient)
        team = patients.carers(db, patient)
        others = select(staff.c.username, staff.c.name).filter_by(status="active").order_by(staff.c.name)
        return {
            "details": patient,
            "zones": patients.time_zones().values(),
            "quantities": norms.WITH_NORMS,
            "norms": {
                f"{name}_{end}": f"{limit:g}"
                for name, limits in set_norms.items()
                for end, limit in zip(("low", "high"), limits, strict=True)
            },
            "devices": devices.of(db, patient),
            "team": team,
            "colleagues": db.execute(others.where(staff.c.id.not_in([each.id for each in team]))).all(),
            "seen": {"details": _fingerprint(patient), "norms": _fingerprint(set_norms)},
            "is_saved": "saved" in visit.query,
        }


def _fingerprint(settings: object) -> str:
    return digest(repr(settings))


def _check_unchanged(visit: Visit, settings: object) -> None:
    if visit.field("seen") not in ("", _fingerprint(settings)):
        advice = "Look at their change in another tab: saving again replaces it."
        raise RefusalError(409, f"Nothing was saved, because someone has changed this meanwhile. {advice}")


def _change(visit: Visit, action: str, make: Callable[[Connection], object], to: str = "", **typed: object) -> Response:
    """Make and log a change. After a refusal, the page comes back with what was `typed`."""
    try:
        with visit.doing(action) as db:
            make(db)
    except RefusalError as refusal:
        if refusal.status == 404:
            raise
        return visit.refused_page("manage.html", refusal, **{**_settings(visit), **typed})
    return visit.go_to(to or f"{visit.patient.url}/manage?saved")


@routes.get("/patients/{key}/manage", "carer")
def manage(visit: Visit) -> Response:
    visit.log("viewed the settings", once=True)
    return visit.page("manage.html", **_settings(visit))


@routes.post("/patients/{key}/details", "carer")
def change_details(visit: Visit) -> Response:
    def change(db: Connection) -> None:
        _check_unchanged(visit, visit.patient)
        patients.change(db, visit.patient, details)

    details = details_in_form(visit)
    return _change(visit, "changed the details", change, details=details)


@routes.post("/patients/{key}/norms", "carer")
def change_norms(visit: Visit) -> Response:
    def change(db: Connection) -> None:
        _check_unchanged(visit, norms.norms_of(db, visit.patient))
        norms.set_norms(db, visit.patient, visit.form)

    return _change(visit, "changed the norms", change, norms=visit.form)


@routes.post("/patients/{key}/share", "carer")
def share(visit: Visit) -> Response:
    username = fold(visit.field("username"))
    return _change(visit, f"shared the record with {username}", lambda db: patients.share(db, visit.patient, username))


@routes.post("/patients/{key}/unshare", "carer")
def unshare(visit: Visit) -> Response:
    username = fold(visit.field("username"))
    to = "/patients" if username == visit.staff.username else ""
    return _change(
        visit, f"took the record from {username}", lambda db: patients.unshare(db, visit.patient, username), to
    )


@routes.post("/patients/{key}/delete", "carer")
def delete(visit: Visit) -> Response:
    def remove(db: Connection) -> None:
        if fold(visit.field("name")) != fold(visit.patient.name):
            raise RefusalError(422, "Nothing was deleted: the name is not the patient's.")
        patients.remove(db, visit.patient)

    return _change(visit, "deleted the patient", remove, "/patients")


@routes.post("/patients/{key}/revoke", "carer")
def revoke(visit: Visit) -> Response:
    number = whole_number(visit.field("device"))
    return _change(visit, f"revoked device {number}", lambda db: devices.revoke(db, visit.patient, number))


@routes.post("/patients/{key}/devices", "carer")
def new_device(visit: Visit) -> Response:
    with visit.doing("made a device token") as db:
        _, token = devices.add(db, visit.patient, visit.field("label"))
    url = visit.site.url
    is_exposed = not visit.site.is_secure and not is_loopback(urlsplit(url).hostname or "")
    commands = {}
    for name, title in _OFFERED.items():
        graph = (GRAPHS / name).read_text("utf-8").replace(DEFAULT_URL, url)
        run = f"flowcore run {name}" + (" --set insecure=true" if is_exposed else "")
        commands[title] = f"cat > {name} <<'END'\n{graph}END\nexport {TOKEN_VARIABLE}={token}\n{run}"
    return visit.page("token.html", token=token, commands=commands, is_exposed=is_exposed)
