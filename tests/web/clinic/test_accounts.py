import re
from concurrent.futures import ThreadPoolExecutor

import pytest

from flowcore.web.clinic import accounts


def test_the_first_administrator_needs_the_token_which_works_once(empty_clinic):
    clinic = empty_clinic
    with clinic.store.writing() as db:
        token = accounts.invite(db, None)
    first, second = clinic.visitor(), clinic.visitor()
    fields = {"name": "A", "password": clinic.password}
    assert first.get("/register").headers["location"] == "/setup"
    assert first.submit("/setup", token="guess", username="one", **fields).status_code == 403
    assert first.submit("/reset", token=token, password=clinic.password).status_code == 403
    assert first.submit("/setup", token=token, username="not allowed", **fields).status_code == 422
    assert first.submit("/setup", token=token, username="one", **fields).status_code == 303
    assert first.get("/staff").status_code == 200
    assert second.submit("/setup", token=token, username="two", **fields).status_code == 403
    assert "needs an administrator" in first.submit("/staff", action="disable", id=clinic.id_of("one")).text


def test_of_people_who_use_the_token_at_once_one_succeeds(empty_clinic):
    def set_up(name):
        return empty_clinic.visitor().submit("/setup", token=token, username=name, name=name, password="x" * 10)

    with empty_clinic.store.writing() as db:
        token = accounts.invite(db, None)
    with ThreadPoolExecutor(3) as pool:
        assert sorted(each.status_code for each in pool.map(set_up, "abc")) == [303, 403, 403]


def test_staff_wait_for_approval(clinic, doctor):
    newcomer, admin = clinic.visitor(), clinic.visitor()
    assert newcomer.submit("/register", username="José", name="J", password="short").status_code == 422
    assert newcomer.submit("/register", username="José", name="J", password="contraseña larga").status_code == 303
    assert "is taken" in newcomer.submit("/register", username="JOSE\u0301", name="J", password="x" * 10).text
    assert "awaits" in newcomer.log_in("josé", "contraseña larga").text
    assert doctor.submit("/staff", action="approve", id=clinic.id_of("josé")).status_code == 403
    admin.log_in("admin")
    admin.submit("/staff", action="approve", id=clinic.id_of("josé"))
    before = newcomer.cookies["clinic"]
    assert newcomer.log_in("josé", "contrasen\u0303a larga", next="//elsewhere").headers["location"] == "/patients"
    assert newcomer.cookies["clinic"] != before and newcomer.get("/patients").status_code == 200


def test_a_login_ends_when_idle_old_or_logged_out(clinic, doctor):
    def wait(minutes):
        clinic.sql(
            f"UPDATE logins SET seen_ms = seen_ms - {minutes} * 60000, created_ms = created_ms - {minutes} * 60000"
        )

    for _ in range(24):
        wait(29)
        assert doctor.get("/api/patients").status_code == 200
    wait(29)
    assert doctor.get("/api/patients").status_code == 401

    doctor.log_in("doctor")
    wait(20)
    assert doctor.get("/patients", headers={"X-Refresh": "1"}).status_code == 200
    wait(20)
    assert doctor.get("/patients").status_code == 303
    assert "nothing was saved" in doctor.get(doctor.submit("/patients", name="Late").headers["location"]).text

    doctor.log_in("doctor")
    doctor.submit("/logout")
    assert doctor.get("/api/patients").status_code == 401


def test_attempts_are_throttled_alike_for_known_and_unknown_users(clinic, doctor):
    guesser = clinic.visitor()
    for username in ("doctor", "nobody"):
        assert [guesser.log_in(username, "wrong").status_code for _ in range(6)] == [403] * 5 + [429]
    held = guesser.post("/api/login", json={"username": "Doctor", "password": clinic.password})
    assert held.status_code == 429 and 0 < int(held.headers["retry-after"]) <= 900
    assert {guesser.log_in("admin").status_code for _ in range(7)} == {303}
    assert [guesser.log_in(f"user{number}").status_code for number in range(21)] == [403] * 20 + [429]


def test_a_new_password_ends_other_logins(clinic, doctor):
    script = clinic.visitor()
    token = script.post("/api/login", json={"username": "doctor", "password": clinic.password}).json()["token"]
    script.headers["Authorization"] = f"Bearer {token}"
    assert script.post("/api/patients", json={"name": "By script"}).status_code == 201
    assert doctor.submit("/account", current="wrong", password="a new password").status_code == 403
    assert doctor.submit("/account", current=clinic.password, password="a new password").status_code == 303
    assert script.get("/api/patients").status_code == 401
    assert [each["name"] for each in doctor.get("/api/patients").json()] == ["By script"]


def test_a_lost_password_is_reset_from_the_command_line(clinic, cli):
    assert "did you mean 'admin'" in cli("serve", "--data", clinic.folder, "--reset-password", "admn").stderr
    admin = clinic.visitor()
    assert [admin.log_in("admin", "forgotten").status_code for _ in range(6)][-1] == 429
    token = re.search("token=(.*)", cli("serve", "--data", clinic.folder, "--reset-password", "admin").stdout)[1]
    assert [admin.submit("/reset", token=token, password="a new password").status_code for _ in "12"] == [303, 403]
    assert [admin.log_in("admin", each).status_code for each in (clinic.password, "a new password")] == [403, 303]


def test_behind_a_tls_proxy_the_cookie_is_secure_and_the_client_is_known(start_clinic):
    clinic = start_clinic(public_url="https://clinic.example")
    clinic.enrol("admin", is_admin=True)
    proxied = {"Host": "clinic.example", "Origin": "https://clinic.example", "X-Forwarded-For": "192.0.2.7"}
    proxy = clinic.visitor()
    cookie = proxy.get("/login", headers=proxied).headers["set-cookie"]
    assert cookie.startswith("__Host-") and {"Secure", "HttpOnly", "SameSite=lax"} <= set(cookie.split("; "))
    proxy.post("/api/login", json={"username": "admin", "password": clinic.password}, headers=proxied)
    assert clinic.sql("SELECT address FROM audit") == [("192.0.2.7",)]


def test_a_strangers_guesses_lock_nobody_out_of_a_browser_that_they_have_used(clinic, doctor):
    stranger = clinic.visitor()
    stranger.cookies.update({name: "forged.mark" for name in doctor.cookies if name != "clinic"})
    for username in ["doctor", "a", "b", "c", "d", "e"] * 5:
        stranger.log_in(username, "wrong")
    assert [stranger.log_in(each).status_code for each in ("doctor", "admin")] == [429, 429]
    doctor.submit("/logout")
    assert [doctor.log_in(each).status_code for each in ("admin", "doctor")] == [429, 303]
    assert [doctor.log_in("doctor", "wrong").status_code for _ in range(6)] == [403] * 5 + [429]
    with clinic.store.writing() as db:
        token = accounts.invite(db, 1)
    admin = clinic.visitor()
    assert admin.submit("/reset", token=token, password="a new password").status_code == 303
    assert admin.log_in("admin", "a new password").status_code == 303


@pytest.mark.parametrize("change", ["password_hash = 'another'", "status = 'disabled'"])
def test_no_login_begins_if_the_account_changes_while_its_password_is_checked(clinic, monkeypatch, change):
    monkeypatch.setattr(accounts, "is_password", lambda *_: clinic.sql(f"UPDATE staff SET {change}") or True)
    assert clinic.visitor().log_in("admin").status_code == 403 and clinic.sql("SELECT * FROM logins") == []


def test_a_new_password_voids_a_one_time_link(clinic, doctor):
    with clinic.store.writing() as db:
        token = accounts.invite(db, 2)
    doctor.submit("/account", current=clinic.password, password="a new password")
    assert clinic.visitor().submit("/reset", token=token, password="yet another one").status_code == 403


def test_an_approval_from_an_old_page_does_not_reach_a_namesake(clinic):
    boss = clinic.staff("boss", is_admin=True)
    clinic.enrol("ana", "pending")
    first = clinic.id_of("ana")
    assert boss.submit("/staff", action="reject", id=first).status_code == 303
    clinic.enrol("ana", "pending")
    assert boss.submit("/staff", action="approve", id=first).status_code == 409


def test_an_administrator_is_told_whose_patients_would_be_left_alone(clinic, doctor):
    boss = clinic.staff("boss", is_admin=True)
    shared, _, _ = (doctor.admit()[0] for _ in range(3))
    doctor.submit(f"{shared}/share", username="boss")
    assert re.findall(r"nobody else sees: (\d+)", boss.get("/staff").text) == ["2"]
