"""What is stored, and what the pages and exports make of it."""

import html
import re
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowcore.web.clinic import export
from flowcore.web.clinic.days import QUARTER_MS, Calendar
from flowcore.web.clinic.http import guards

NOW = 1_772_000_000_000
HOSTILE = '=Иван 李 محمد <script>alert(1)</script> "O\'Neil", {{7*7}}'


def ms(text, zone="UTC"):
    return round(1000 * datetime.fromisoformat(text).replace(tzinfo=ZoneInfo(zone)).timestamp())


def text_of(markup):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", markup)).split())


def sections(person, path):
    return [
        text_of(each)
        for each in re.findall('<section class="card course">(.*?)</section>', person.get(path).text, re.S)
    ]


def test_a_repeat_stores_nothing_and_changes_no_figure(doctor, reading, alarm):
    page, token = doctor.admit()
    items = [reading(NOW, 120), reading(NOW + 1000, 140), alarm(NOW)]
    assert doctor.upload(token, *items, items[0]).json() == {"stored": 3, "repeated": 1, "differing": 0}
    assert doctor.upload(token, *items).json() == {"stored": 0, "repeated": 3, "differing": 0}
    assert "Systolic mmHg 130 " in sections(doctor, page)[0]
    assert len(doctor.table(f"{page}/alarms.csv")) == 1


def test_other_values_for_the_same_time_are_kept_once_and_not_counted(doctor, reading, monkeypatch):
    monkeypatch.setattr(export, "_AT_ONCE", 1)
    page, token = doctor.admit()
    second = doctor.send_json(f"/api{page}/devices", label="=Ward").json()["token"]
    doctor.upload(token, reading(NOW, 120))
    items = reading(NOW, 120), reading(NOW, 200), reading(NOW, 200)
    assert doctor.upload(second, *items).json() == {"stored": 1, "repeated": 2, "differing": 1}
    assert [(row["sbp_mmHg"], row["device"], row["counted"]) for row in doctor.table(f"{page}/readings.csv")] == [
        ("120.0", "Device", "true"),
        ("200.0", "'=Ward", "false"),
    ]
    (shown,) = sections(doctor, page)
    assert "Systolic mmHg 120 " in shown and re.search("200/80 .* not counted", shown) and " 200 " not in shown
    assert len(doctor.get(f"{page}/fhir.json").json()["entry"]) == 2


def test_an_upload_with_faults_is_refused_whole_and_names_them(doctor, reading, alarm):
    page, token = doctor.admit()
    faulty = [reading(NOW, 80, 120), reading(NOW, 900), reading(NOW, source="guess"), reading(NOW, None), reading(-1)]
    faulty += [reading(60_000), reading(NOW, status="a\n"), alarm(NOW, " "), alarm(NOW, sbp_mmHg=1e308)]
    answer = doctor.upload(token, reading(NOW), *faulty, reading(7_000_000_000_000))
    assert (answer.status_code, answer.json()["items"]) == (422, [*range(1, 11)])
    assert doctor.table(f"{page}/readings.csv") == []


def test_measurements_estimates_and_simulations_are_told_apart_everywhere(doctor, reading, alarm):
    page, token = doctor.admit()
    doctor.upload(
        token,
        reading(NOW, 111, 71),
        reading(NOW, 155, 95, simulated=True),
        reading(NOW, 133, 83, "estimate"),
        reading(NOW + 1, None, status="movement"),
        alarm(NOW, source="estimate", sbp_mmHg=190, dbp_mmHg=100),
    )
    for path in (page, f"{page}/report"):
        cuff, estimate, simulated = sections(doctor, path)
        assert cuff.startswith("Cuff measurement Blood") and "Systolic mmHg 111 " in cuff and "Failed: movement" in cuff
        assert estimate.startswith("Cuffless estimate") and "Systolic mmHg 133 " in estimate
        assert simulated.startswith("Cuff measurement Simulated") and "Systolic mmHg 155 " in simulated
        assert "≈190/100 mmHg Cuffless estimate" in text_of(doctor.get(path).text)
    listed = text_of(doctor.get("/patients").text)
    assert "≈133/83 mmHg Cuffless estimate" in listed and "155/95 mmHg Cuff measurement Simulated" in listed
    assert [
        (row["source"], row["simulated"], row["sbp_mmHg"], row["status"])
        for row in doctor.table(f"{page}/readings.csv")
    ] == [
        ("cuff", "false", "111.0", ""),
        ("cuff", "true", "155.0", ""),
        ("estimate", "false", "133.0", ""),
        ("cuff", "false", "", "movement"),
    ]
    _, *found = (each["resource"] for each in doctor.get(f"{page}/fhir.json").json()["entry"])
    assert [each["method"]["coding"][0]["code"] for each in found] == ["cuff", "cuff", "estimate", "cuff"]
    assert ["HTEST" in str(each["meta"]) for each in found] == [False, True, False, False]
    assert all("dataAbsentReason" in each and "valueQuantity" not in each for each in found[3]["component"])


def test_fhir_observations_keep_to_the_vital_signs_profiles(doctor, reading):
    page, token = doctor.admit(time_zone="Asia/Kolkata", birth_date="1961-04-12")
    at = ms("2026-03-01T08:30", "Asia/Kolkata")
    doctor.upload(
        token,
        reading(at, values={"sbp_mmHg": 120, "dbp_mmHg": 80, "map_mmHg": 93, "hr_bpm": 72}),
        reading(at + 1, source="oximeter", values={"spo2_pct": 97}),
        reading(at + 2, source="thermometer", values={"temperature_degC": 36.5}),
    )
    answer = doctor.get(f"/api{page}/fhir.json")
    person, *entries = answer.json()["entry"]
    assert answer.headers["content-type"] == "application/fhir+json" and person["resource"]["birthDate"] == "1961-04-12"
    assert len({each["fullUrl"] for each in entries}) == 4
    panel, *others = observations = [each["resource"] for each in entries]
    for each in observations:
        assert (each["status"], each["subject"]) == ("final", {"reference": person["fullUrl"]})
        assert each["category"][0]["coding"] == [
            {"system": "http://terminology.hl7.org/CodeSystem/observation-category", "code": "vital-signs"}
        ]
    assert panel["code"]["coding"][0]["code"] == "85354-9" and "valueQuantity" not in panel
    assert panel["effectiveDateTime"] == "2026-03-01T08:30:00.000+05:30"
    assert {
        each["code"]["coding"][0]["code"]: (each["valueQuantity"]["value"], each["valueQuantity"]["code"])
        for each in (*panel["component"], *others)
    } == {
        "8480-6": (120, "mm[Hg]"),
        "8462-4": (80, "mm[Hg]"),
        "8478-0": (93, "mm[Hg]"),
        "8867-4": (72, "/min"),
        "2708-6": (97, "%"),
        "8310-5": (36.5, "Cel"),
    }


def test_names_stay_text(doctor, reading, alarm):
    page, token = doctor.admit(HOSTILE, record_number=HOSTILE, notes=HOSTILE)
    doctor.upload(token, reading(NOW, None, status="@<script>"), alarm(NOW, "+<script>"))
    doctor.submit(f"{page}/alarms", alarm="1", note=HOSTILE)
    for path in ("/patients", "/patients?q=иВАН", page, f"{page}/report", f"{page}/manage", f"{page}/log"):
        markup = doctor.get(path).text
        assert "<script>" not in markup and HOSTILE in html.unescape(markup)
    (row,), (raised,) = doctor.table(f"{page}/readings.csv"), doctor.table(f"{page}/alarms.csv")
    assert (row["patient"], row["status"]) == (f"'{HOSTILE}", "'@<script>")
    assert (raised["alarm"], raised["note"]) == ("'+<script>", f"'{HOSTILE}")
    assert doctor.get(f"{page}/fhir.json").json()["entry"][0]["resource"]["name"] == [{"text": HOSTILE}]


def test_day_and_night_follow_the_patients_clock_through_summer_time_and_a_move(doctor, reading):
    page, token = doctor.admit(time_zone="America/New_York")
    random = np.random.default_rng(0)
    times = np.arange(ms("2026-03-06T12:00"), ms("2026-03-10T00:00"), 120_000)

    def is_night(zone):
        return np.array([not 6 <= datetime.fromtimestamp(each / 1000, ZoneInfo(zone)).hour < 22 for each in times])

    systolic = np.where(is_night("America/New_York"), 119, 140) + random.integers(-9, 10, len(times))
    for part in np.array_split(random.permutation(len(times)), 3):
        doctor.upload(token, *(reading(int(times[i]), int(systolic[i]), source="arterial") for i in part))
    for zone in ("America/New_York", "Asia/Kathmandu"):
        doctor.submit(f"{page}/details", name="Patient", time_zone=zone)
        night = is_night(zone)
        for span in ("week", "month"):
            (shown,) = sections(doctor, f"{page}?span={span}")
            means = " ".join(f"{each.mean():.0f}" for each in (systolic, systolic[~night], systolic[night]))
            assert f"Systolic mmHg {means} {systolic.min()}–{systolic.max()} " in shown
            assert f"Readings {len(times):,} {(~night).sum():,} {night.sum():,} " in shown
            assert ("0.85, dipper" if zone == "America/New_York" else "riser") in shown
    doctor.submit(f"{page}/details", name="Patient", time_zone="America/New_York")
    # The clocks went forward in this night.
    assert len(doctor.table(f"{page}/readings.csv?span=day&at=2026-03-07")) == 23 * 30
    assert [float(row["sbp_mmHg"]) for row in doctor.table(f"{page}/readings.csv")] == systolic.tolist()


@given(
    st.sampled_from(["Europe/Madrid", "Australia/Lord_Howe", "America/Havana", "Asia/Kathmandu", "Pacific/Apia"]),
    st.sampled_from(["2026-03-29", "2026-10-25", "2026-04-04", "2026-03-08", "2011-12-30"]),
    st.lists(st.integers(0, 95), min_size=2, max_size=2, unique=True),
)
def test_every_quarter_hour_lies_in_the_one_period_that_it_is_given(zone, day, limits):
    calendar = Calendar(ZoneInfo(zone), *(time(each // 4, each % 4 * 15) for each in limits))
    for moment in range(ms(day) - 96 * QUARTER_MS, ms(day) + 96 * QUARTER_MS, QUARTER_MS):
        start, end = calendar.limits(*calendar.period_of(moment))
        assert start <= moment < moment + QUARTER_MS <= end


def test_a_norm_is_learnt_from_the_first_week_until_staff_set_one(doctor, reading):
    page, token = doctor.admit()
    first_week = np.random.default_rng(1).integers(110, 140, 14)
    times = [ms("2026-01-05T08:00") + number * timedelta(hours=12) // timedelta(milliseconds=1) for number in range(20)]
    doctor.upload(token, *(reading(at, int(value)) for at, value in zip(times, [*first_week, *[170] * 6], strict=True)))
    mean, spread = first_week.mean(), 2 * first_week.std(ddof=1)
    shown = doctor.get(page).text
    assert f"{mean - spread:.0f}–{mean + spread:.0f} learnt" in text_of(shown) and "Systolic above the norm" in shown
    assert re.search('class="outside" d="(.*?)"', shown)[1].count("M") == 3
    assert doctor.submit(f"{page}/norms", sbp_mmHg_low="150", sbp_mmHg_high="nan").status_code == 422
    doctor.submit(f"{page}/norms", sbp_mmHg_low="150", sbp_mmHg_high="180,0")
    shown = text_of(doctor.get(page).text)
    assert "150–180 set" in shown and "above the norm" not in shown


def test_an_alarm_waits_for_its_first_acknowledgement_even_after_it_ends(doctor, alarm):
    (page, token), (other, _) = doctor.admit(), doctor.admit()
    doctor.upload(token, alarm(NOW), alarm(NOW + 90_000, active=False), alarm(NOW + 100_000))
    doctor.submit(f"{other}/alarms", alarm="1")
    assert "2 to acknowledge" in doctor.get("/patients").text and "for 90 s" in doctor.get(page).text
    answers = [doctor.submit(f"{page}/alarms", alarm="1", note=note) for note in ("Phoned", "Overwritten")]
    assert [each.status_code for each in answers] == [303, 409]
    assert "1 to acknowledge" in doctor.get("/patients").text
    rows = doctor.table(f"{page}/alarms.csv")
    assert [(row["acknowledged_by"], row["note"], bool(row["ended"])) for row in rows] == [
        ("Dr doctor", "Phoned", True),
        ("", "", False),
    ]


@pytest.mark.parametrize("span", ["hour", "day", "week", "month"])
def test_a_peak_keeps_its_height_on_a_chart_and_a_gap_stays_open(doctor, reading, span):
    page, token = doctor.admit()
    step = {"hour": 5000, "day": 300_000, "week": 3_000_000, "month": 10_000_000}[span]
    end = ms("2026-03-01T05:59")
    beats = [
        reading(end - step * n, 230 if n == 20 else 120, source="arterial") for n in (*range(60), *range(120, 180))
    ]
    doctor.upload(token, *beats)
    markup = doctor.get(f"{page}?span={span}").text
    heights, levels = np.array(re.findall(r'y="([\d.]+)%" dy="4" text-anchor="end">(\d+)', markup), float).T
    spread, line = (re.search(f'class="{part}" d="(.*?)"', markup)[1] for part in ("spread", "line"))
    top = min(map(float, re.findall(r" ([\d.]+)", spread)))
    assert np.interp(top, heights[::-1], levels[::-1]) == pytest.approx(230, abs=0.1)
    assert line.count("M") == 2


def test_deleting_a_patient_leaves_only_the_log(clinic, doctor, reading, alarm):
    page, token = doctor.admit("Gone Soon")
    doctor.upload(token, reading(NOW), alarm(NOW))
    assert doctor.submit(f"{page}/delete", name="Someone Else").status_code == 422
    assert doctor.submit(f"{page}/delete", name="gone soon").status_code == 303
    tables = ("patients", "devices", "series", "readings", "quarters", "periods", "alarms")
    assert [row for table in tables for row in clinic.sql(f"SELECT * FROM {table}")] == []
    assert clinic.sql("SELECT action, patient_key FROM audit")[-1] == ("deleted the patient", page[-16:])


def test_an_alarm_whose_end_never_came_does_not_take_the_next_ones(doctor, alarm):
    page, token = doctor.admit()
    doctor.upload(token, alarm(NOW), alarm(NOW + 86_400_000), alarm(NOW + 86_460_000, active=False))
    assert [bool(row["ended"]) for row in doctor.table(f"{page}/alarms.csv")] == [False, True]


def test_a_form_from_before_a_colleagues_change_does_not_undo_it_unasked(doctor):
    def fingerprints(answer):
        return dict(zip(("norms", "details"), re.findall('name="seen" value="(.*?)"', answer.text), strict=True))

    page, _ = doctor.admit()
    seen = fingerprints(doctor.get(f"{page}/manage"))
    fields = {"name": "Patient", "sbp_mmHg_low": "90"}
    for form in ("norms", "details"):
        first, second = ({**fields, "notes": each, "sbp_mmHg_high": each} for each in ("140", "150"))
        assert doctor.submit(f"{page}/{form}", seen=seen[form], **first).status_code == 303
        refused = doctor.submit(f"{page}/{form}", seen=seen[form], **second)
        assert refused.status_code == 409 and re.search('[">]150["<]', refused.text)
        assert doctor.submit(f"{page}/{form}", seen=fingerprints(refused)[form], **second).status_code == 303


@pytest.mark.parametrize("form", ["devices", "share"])
def test_a_patient_deleted_during_a_request_is_simply_gone(clinic, doctor, monkeypatch, form):
    find = guards._find_patient
    page, _ = doctor.admit()
    monkeypatch.setattr(guards, "_find_patient", lambda visit: (find(visit), clinic.sql("DELETE FROM patients")))
    assert doctor.submit(f"{page}/{form}", username="admin").status_code == 404
