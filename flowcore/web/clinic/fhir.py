"""A patient's readings as an HL7 FHIR R4 Bundle of vital-sign Observations."""

import uuid
from collections.abc import Iterable, Iterator
from itertools import islice

import msgspec

from .export import Exported
from .patients import PatientRecord
from .wire import SOURCES

_Json = dict[str, object]
_TERMS = "http://terminology.hl7.org/CodeSystem"
_PROFILES = "http://hl7.org/fhir/StructureDefinition"
_NAMESPACE = uuid.UUID("6b1f0c52-8d0e-4c5b-9a57-3f1d2e7a9c44")
#: The system of the codes for our ways of measuring, which have no standard ones.
_METHODS = _NAMESPACE.urn
_AT_ONCE = 200

# LOINC code and name; the unit for people, and in UCUM.
_CODES = {
    "sbp_mmHg": ("8480-6", "Systolic blood pressure", "mmHg", "mm[Hg]"),
    "dbp_mmHg": ("8462-4", "Diastolic blood pressure", "mmHg", "mm[Hg]"),
    "map_mmHg": ("8478-0", "Mean blood pressure", "mmHg", "mm[Hg]"),
    "hr_bpm": ("8867-4", "Heart rate", "beats/minute", "/min"),
    "spo2_pct": ("2708-6", "Oxygen saturation in Arterial blood", "%", "%"),
    "temperature_degC": ("8310-5", "Body temperature", "°C", "Cel"),
}
_ALONE = {"hr_bpm": "heartrate", "spo2_pct": "oxygensat", "temperature_degC": "bodytemp"}
_CATEGORY = [{"coding": [{"system": f"{_TERMS}/observation-category", "code": "vital-signs"}]}]
_ABSENT = {"coding": [{"system": f"{_TERMS}/data-absent-reason", "code": "error"}]}
_TEST_DATA = {"security": [{"system": f"{_TERMS}/v3-ActReason", "code": "HTEST", "display": "test health data"}]}


def bundle(patient: PatientRecord, found: Iterable[Exported]) -> Iterator[bytes]:
    """Yield the Bundle's JSON in parts. Each resource has the same id in every export."""
    person: _Json = {"resourceType": "Patient", "name": [{"text": patient.name}]}
    if patient.birth_date:
        person["birthDate"] = patient.birth_date.isoformat()
    if patient.record_number:
        person["identifier"] = [{"value": patient.record_number}]
    if patient.simulated:
        person["meta"] = _TEST_DATA
    first = _entry(patient.key, person)
    yield b'{"resourceType":"Bundle","type":"collection","entry":[' + msgspec.json.encode(first)
    counted = (reading for reading in found if not reading.variant)
    entries = (entry for reading in counted for entry in _observations(patient, str(first["fullUrl"]), reading))
    while part := list(islice(entries, _AT_ONCE)):
        yield b"," + msgspec.json.encode(part)[1:-1]
    yield b"]}\n"


def _entry(name: str, resource: _Json) -> _Json:
    identity = uuid.uuid5(_NAMESPACE, name)
    return {"fullUrl": identity.urn, "resource": {**resource, "id": str(identity)}}


def _observations(patient: PatientRecord, subject: str, reading: Exported) -> Iterator[_Json]:
    source, values = SOURCES[reading.source], reading.values
    given = [name for name in source.quantities if name in source.required or values[name] is not None]
    bodies = {_ALONE[name]: _measured(name, reading) for name in given if name in _ALONE}
    if parts := [_measured(name, reading) for name in given if name not in _ALONE]:
        code = _loinc("85354-9", "Blood pressure panel with all children optional")
        label = "Blood pressure, cuffless estimate" if reading.source == "estimate" else "Blood pressure"
        bodies = {"bp": {"code": {**code, "text": label}, "component": parts}, **bodies}
    notes = ["Simulated: it comes from no person."] if reading.simulated else []
    if reading.source == "estimate":
        spread = values["sbp_sd_mmHg"]
        notes.append("An estimate, not a measurement." + (f" Systolic SD {spread:.1f} mmHg." if spread else ""))
    if reading.source == "thermometer":
        notes.append("The sensor's site is not recorded: this may be the skin's temperature.")
    if reading.status:
        notes.append(f"Status: {reading.status}")
    common = {
        "status": "cancelled" if values[source.required[0]] is None else "final",
        "category": _CATEGORY,
        "subject": {"reference": subject},
        "effectiveDateTime": patient.calendar.iso(reading.time_ms),
        "method": {"coding": [{"system": _METHODS, "code": reading.source}], "text": source.label},
        **({"note": [{"text": note} for note in notes]} if notes else {}),
    }
    for profile, body in bodies.items():
        meta = {"profile": [f"{_PROFILES}/{profile}"], **(_TEST_DATA if reading.simulated else {})}
        name = f"{patient.key}/{reading.source}/{reading.simulated}/{reading.time_ms}/{profile}"
        yield _entry(name, {"resourceType": "Observation", "meta": meta, **common, **body})


def _measured(name: str, reading: Exported) -> _Json:
    code, display, unit, ucum = _CODES[name]
    if (value := reading.values[name]) is None:
        return {"code": _loinc(code, display), "dataAbsentReason": {**_ABSENT, "text": reading.status}}
    quantity = {"value": value, "unit": unit, "system": "http://unitsofmeasure.org", "code": ucum}
    return {"code": _loinc(code, display), "valueQuantity": quantity}


def _loinc(code: str, display: str) -> _Json:
    return {"coding": [{"system": "http://loinc.org", "code": code, "display": display}]}
