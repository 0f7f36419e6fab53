"""Who gets what: every route is tried by everyone who should get nothing."""

import re

from starlette.routing import Route

NOW = 1_772_000_000_000
SECRETS = (
    "Zebulon Quist",
    "REC-7731",
    "1947-05",
    "May\xa01947",
    "allergic",
    "187/113",
    "187.0",
    "secret_alarm",
    "Secret device",
)
NOBODY = "0123456789abcdef"
OPEN_TO_ALL = {"/", "/favicon.ico", "/setup", "/register", "/login", "/reset", "/api/login"}


def routes_of(clinic):
    routes = [each for each in clinic.app.routes if isinstance(each, Route)]
    assert [each.path for each in clinic.app.routes if each not in routes] == ["/static"]
    assert {name for each in routes for name in each.param_convertors} == {"key"}
    found = [(method, each.path) for each in routes for method in each.methods - {"HEAD"}]
    # Last, since it ends the login.
    return sorted(found, key=lambda each: each[1] == "/logout")


def patient_tables(clinic):
    tables = ("patients", "care", "norms", "devices", "series", "readings", "alarms")
    return [clinic.sql(f"SELECT * FROM {table}") for table in tables]


def test_no_route_gives_or_changes_patient_data_for_anyone_but_a_carer(clinic, doctor, reading, alarm):
    page, _ = doctor.admit(SECRETS[0], record_number=SECRETS[1], birth_date="1947-05-06", notes="allergic")
    token = doctor.send_json(f"/api{page}/devices", label="Secret device").json()["token"]
    doctor.upload(token, reading(NOW, 187, 113), alarm(NOW, "secret_alarm"))
    key, routes = page.rpartition("/")[2], routes_of(clinic)
    seen = "".join(doctor.get(path.format(key=key)).text for method, path in routes if method == "GET")
    assert [each for each in SECRETS if each not in seen] == []

    others = {name: clinic.staff(name, is_admin=name == "boss") for name in ("colleague", "boss", "former", "fired")}
    doctor.submit(f"{page}/share", username="former")
    doctor.submit(f"{page}/share", username="fired")
    doctor.submit(f"{page}/unshare", username="former")
    others["boss"].submit("/staff", action="disable", id=clinic.id_of("fired"))
    others |= {"stranger": clinic.visitor(), "device": clinic.visitor()}
    others["device"].headers["Authorization"] = f"Bearer {token}"
    others["device"].cookies["clinic"] = token
    before = patient_tables(clinic)

    for who, person in others.items():
        csrf = person.csrf_token()
        # Enough for any of the patient's forms to succeed.
        form = {"csrf_token": csrf, "username": who, "device": "1", "alarm": "1", "name": SECRETS[0]}
        form |= {"sbp_mmHg_low": "1", "sbp_mmHg_high": "2"}
        for method, path in routes:
            content = (
                {"json": {}} if path.startswith("/api") else {"data": form if "{key}" in path else {"csrf_token": csrf}}
            )
            options = {"headers": {"X-CSRF-Token": csrf}, **(content if method == "POST" else {})}
            answer = person.request(method, path.format(key=key), **options)
            where = (who, method, path)
            assert [each for each in SECRETS if each in answer.text + str(answer.headers)] == [], where
            assert answer.status_code < 500, where
            if who in ("stranger", "fired", "device") and path not in {*OPEN_TO_ALL, "/api/uploads"}:
                assert answer.status_code == 401 or answer.headers["location"].startswith("/login"), where
            if "{key}" in path:
                absent = person.request(method, path.format(key=NOBODY), **options)
                assert answer.status_code in (303, 401, 404), where
                assert (answer.status_code, answer.text) == (absent.status_code, absent.text), where
                assert answer.headers.get("location", "").replace(key, NOBODY) == absent.headers.get("location", "")
    assert patient_tables(clinic) == before


def test_no_form_works_without_its_csrf_token_or_from_another_site(clinic, doctor):
    boss = clinic.staff("boss", is_admin=True)
    key = boss.admit()[0].rpartition("/")[2]
    posts = [path.format(key=key) for method, path in routes_of(clinic) if method == "POST"]
    for path in posts:
        own = {"data": {"csrf_token": boss.csrf_token()}, "headers": {"Origin": "http://127.0.0.1:1"}}
        assert boss.post(path, **own).status_code == 403, path
        if path not in ("/api/uploads", "/api/login"):
            for token in ("", "é", doctor.csrf_token()):
                assert "out of date" in boss.post(path, data={"csrf_token": token}).text, path
    assert boss.post("/api/uploads", json={"format": 1, "items": []}).status_code == 401
    assert boss.get("/patients", headers={"Host": "elsewhere.example"}).status_code == 403


def test_a_token_uploads_only_for_its_patient_until_it_is_revoked(clinic, doctor, reading):
    (page, token), (other, _) = doctor.admit(), doctor.admit()
    assert doctor.upload(token, reading(NOW)).json()["stored"] == 1
    assert doctor.upload(token.replace(page[-16:], other[-16:]), reading(NOW)).status_code == 401
    assert doctor.submit(f"{other}/revoke", device="1").status_code == 422
    assert doctor.submit(f"{page}/revoke", device="1").status_code == 303
    assert doctor.upload(token, reading(NOW + 1)).status_code == 401
    assert [len(doctor.table(f"{each}/readings.csv")) for each in (page, other)] == [1, 0]


def test_the_store_holds_no_password_or_token(clinic, doctor):
    _, token = doctor.admit()
    stored = b"".join(path.read_bytes() for path in clinic.folder.iterdir())
    assert b"$argon2id$" in stored
    for secret in (clinic.password, token[21:], doctor.cookies["clinic"]):
        assert secret.encode() not in stored
    assert {path.stat().st_mode & 0o077 for path in clinic.folder.iterdir()} == {0}


def test_sharing_is_explicit_and_someone_always_cares(clinic, doctor):
    page, _ = doctor.admit("Shared Person")
    colleague = clinic.staff("colleague")
    clinic.enrol("waiting", "pending")
    assert doctor.submit(f"{page}/share", username="waiting").status_code == 422
    assert "Someone must care" in doctor.submit(f"{page}/unshare", username="doctor").text
    doctor.submit(f"{page}/share", username="Colleague")
    assert "Shared Person" in colleague.get("/patients").text
    doctor.submit(f"{page}/unshare", username="doctor")
    assert (doctor.get(page).status_code, colleague.get(page).status_code) == (404, 200)


def test_the_log_tells_who_saw_what(clinic, doctor):
    page, _ = doctor.admit("Logged Person")
    boss = clinic.staff("boss", is_admin=True)
    for path in ("", "", "/report", "/fhir.json"):
        doctor.get(page + path)
    boss.get(page)
    entries = re.findall("<b><bdi>(.*?)</bdi></b>\\s*<td><bdi>(.*?)</bdi>", doctor.get(f"{page}/log").text)
    actions = [
        "added the patient",
        "made a device token",
        "viewed the record",
        "viewed the report",
        "exported fhir.json",
    ]
    assert entries[:0:-1] == [*(("doctor", each) for each in actions), ("boss", "was refused")]
    assert page[-16:] in boss.get("/log").text and doctor.get("/log").status_code == 403


def test_oversized_and_malformed_requests_are_refused(clinic, doctor):
    page, token = doctor.admit()
    assert doctor.submit("/patients", name="x" * 70_000).status_code == 413
    assert doctor.post("/login", content=iter([b"x" * 40_000] * 2)).status_code == 413
    device = {"Authorization": f"Bearer {token}"}
    assert doctor.post("/api/uploads", content=b" " * (2**21 + 1), headers=device).status_code == 413
    for body in (b"", b"\xff", b'{"format":2,"items":[]}', b'{"format":1,"items":[' + b"[" * 100_000):
        assert doctor.post("/api/uploads", content=body, headers=device).status_code == 400
    assert doctor.post("/patients", content=b"name=%ff").status_code == 400
    for query in ("?span=year", "?at=0001-01-01", "?at=9999-12-31", "?at=x", "/log?before=" + "9" * 30):
        assert doctor.get(page + query).status_code == 422
    wrong = {"name": "a\0b", "time_zone": "../../x", "birth_date": "2999-01-01", "night_start": "22:10", "age": "3"}
    for name, value in [*wrong.items(), ("name", "\N{ZERO WIDTH SPACE}")]:
        assert doctor.send_json("/api/patients", **{"name": "x", name: value}).status_code == 422
