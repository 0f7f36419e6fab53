"""A patient's downloads, for browsers and for scripts."""

from collections.abc import Iterator

from starlette.responses import Response, StreamingResponse

from .. import alarms, export, fhir, window
from ..http.guards import Routes
from ..http.visit import Visit
from ..store import now_ms
from ..wire import LATEST_MS

routes = Routes()


def _limits(visit: Visit) -> tuple[int, int]:
    """Return the start and the end, in ms, of the window that the query names, or else of all time."""
    if not {"span", "at"} & visit.query.keys():
        return 0, LATEST_MS
    now = now_ms()
    chosen = window.choose(
        visit.patient.calendar, visit.query.get("span") or "day", visit.query.get("at", ""), now, now
    )
    return chosen.start_ms, chosen.end_ms


def _download(visit: Visit, parts: Iterator[bytes], name: str, media_type: str) -> Response:
    visit.log(f"exported {name}")
    headers = {"Content-Disposition": f'attachment; filename="{visit.patient.key}-{name}"'}
    return StreamingResponse(parts, headers=headers, media_type=media_type)


@routes.get("/patients/{key}/readings.csv", "carer")
@routes.get("/api/patients/{key}/readings.csv", "carer")
def readings_csv(visit: Visit) -> Response:
    found = export.readings_between(visit.store, visit.patient, *_limits(visit))
    return _download(visit, export.readings_csv(visit.patient, found), "readings.csv", "text/csv")


@routes.get("/patients/{key}/alarms.csv", "carer")
@routes.get("/api/patients/{key}/alarms.csv", "carer")
def alarms_csv(visit: Visit) -> Response:
    with visit.store.reading() as db:
        found, _ = alarms.between(db, visit.patient, *_limits(visit), most=None)
    return _download(visit, export.alarms_csv(visit.patient, found), "alarms.csv", "text/csv")


@routes.get("/patients/{key}/fhir.json", "carer")
@routes.get("/api/patients/{key}/fhir.json", "carer")
def fhir_bundle(visit: Visit) -> Response:
    found = export.readings_between(visit.store, visit.patient, *_limits(visit))
    return _download(visit, fhir.bundle(visit.patient, found), "fhir.json", "application/fhir+json")
