"""The list of patients, and each one's page, report, alarms and log."""

from starlette.responses import Response

from .. import alarms, audit, patients, trends, window
from ..http import chart
from ..http.guards import Routes
from ..http.visit import Visit, whole_number
from ..refusal import RefusalError, fold
from ..store import now_ms

routes = Routes()
_ROWS_ON_PAGE, _ROWS_IN_REPORT = 15, 500


def details_in_form(visit: Visit) -> patients.Details:
    return patients.Details(
        **{name: visit.field(name) for name in patients.Details.__struct_fields__ if name in visit.form}
    )


def add_patient(visit: Visit, details: patients.Details) -> patients.PatientRecord:
    with visit.doing("added the patient") as db:
        visit.patient = patients.add(db, details, visit.staff.id, simulated=visit.site.is_demo)
    return visit.patient


def listed_patients(visit: Visit) -> list[patients.PatientRecord]:
    """Return the visitor's patients that match the query's `q`, sorted by name."""
    wanted = fold(visit.query.get("q", ""))
    with visit.store.reading() as db:
        everyone = patients.in_care_of(db, visit.staff.id)
    visit.log("listed their patients", once=True)
    found = (each for each in everyone if wanted in fold(each.name) or wanted in fold(each.record_number))
    return sorted(found, key=lambda each: fold(each.name))


def _listing(visit: Visit, details: patients.Details) -> dict[str, object]:
    found = listed_patients(visit)
    with visit.store.reading() as db:
        counts, series = alarms.open_counts(db, visit.staff.id), trends.series_in_care(db, visit.staff.id)
    return {
        "listed": sorted(found, key=lambda each: each.id not in counts),
        "open_counts": counts,
        "series": series,
        "q": visit.query.get("q", ""),
        "details": details,
        "zones": patients.time_zones().values(),
    }


@routes.get("/patients", "staff")
def patient_list(visit: Visit) -> Response:
    return visit.page("patients.html", **_listing(visit, patients.Details()))


@routes.post("/patients", "staff")
def new_patient(visit: Visit) -> Response:
    details = details_in_form(visit)
    try:
        return visit.go_to(add_patient(visit, details).url)
    except RefusalError as refusal:
        return visit.refused_page("patients.html", refusal, **_listing(visit, details))


def _record(visit: Visit, most_rows: int) -> dict[str, object]:
    patient, span, at = visit.patient, visit.query.get("span", ""), visit.query.get("at", "")
    with visit.store.reading() as db:
        rows = trends.series_of(db, patient)
        # Simulated readings may lie ahead, and must not push real ones out of sight.
        leading = [row for row in rows if not row.simulated] or rows
        last = max((row.last_ms for row in leading), default=now_ms())
        shown = window.choose(patient.calendar, span, at, min((row.first_ms for row in leading), default=last), last)
        summaries = trends.summaries(db, patient, rows, shown)
        cuffs = {row.id: trends.cuff_readings(db, row, shown, most_rows + 1) for row in rows if row.source == "cuff"}
        return {
            "window": shown,
            "at": at,
            "spans": window.SPANS,
            "bucket": trends.BUCKETS[shown.span][1],
            "summaries": [(summary, chart.charts(summary, shown)) for summary in summaries],
            "cuffs": cuffs,
            "most_rows": most_rows,
            "open_alarms": alarms.unacknowledged(db, patient, most_rows),
            "alarms": alarms.between(db, patient, shown.start_ms, shown.end_ms, most_rows),
            "now": now_ms(),
        }


@routes.get("/patients/{key}", "carer")
def patient_page(visit: Visit) -> Response:
    visit.log("viewed the record", once=True)
    return visit.page("patient.html", **_record(visit, _ROWS_ON_PAGE))


@routes.get("/patients/{key}/report", "carer")
def report(visit: Visit) -> Response:
    visit.log("viewed the report")
    return visit.page("report.html", **_record(visit, _ROWS_IN_REPORT))


@routes.post("/patients/{key}/alarms", "carer")
def acknowledge(visit: Visit) -> Response:
    ids = [whole_number(each) for each in visit.form.getlist("alarm")]
    if not ids:
        raise RefusalError(422, "Go back, and tick the alarms to acknowledge.")
    with visit.doing("acknowledged alarms") as db:
        alarms.acknowledge(db, visit.patient, ids, visit.staff.id, visit.field("note"))
    return visit.go_to(visit.patient.url)


@routes.get("/patients/{key}/log", "carer")
def patient_log(visit: Visit) -> Response:
    visit.log("viewed the log", once=True)
    return log_page(visit, visit.patient.key)


def log_page(visit: Visit, patient_key: str | None = None) -> Response:
    before = whole_number(visit.query["before"]) if "before" in visit.query else None
    with visit.store.reading() as db:
        entries, older = audit.page(db, before, patient_key)
    return visit.page("log.html", entries=entries, older=older)
