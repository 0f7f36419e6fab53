"""The whole path in Chromium, at the width of a phone."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect

from flowcore.web.clinic import accounts

NAME = "Łucja 王 <img src=x> " + "Wolfeschlegelsteinhausenbergerdorff" * 2


def test_register_add_a_patient_run_cuff_see_the_reading_and_report(empty_clinic, page, tmp_path, alarm):
    def fits():
        # A page shows its text before its stylesheet has come, and is then as wide as its tables.
        page.wait_for_load_state()
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, page.url

    def submit(button, **fields):
        fits()
        for name, value in fields.items():
            page.fill(f"main [name={name}]", value)
        with page.expect_navigation():
            page.get_by_role("button", name=button, exact=True).click()
        fits()

    clinic = empty_clinic
    with clinic.store.writing() as db:
        setup = accounts.invite(db, None)
    page.set_viewport_size({"width": 360, "height": 740})
    page.clock.install()
    page.goto(f"{clinic.url}/setup?token={setup}")
    submit("Create", name="Administrator", username="admin", password=clinic.password)
    submit("Log out")
    page.get_by_role("link", name="Register").click()
    submit("Register", name="Nurse", username="nurse", password=clinic.password)
    page.goto(f"{clinic.url}/staff")
    submit("Log in", username="admin", password=clinic.password)
    submit("Approve")
    submit("Log out")
    submit("Log in", username="nurse", password=clinic.password)
    submit("Add the patient", name=NAME, birth_date="1961-04-12")
    expect(page.locator("h1")).to_have_text(NAME)
    submit("Make a device token", label="Home cuff")
    token, command = page.inner_text("#token"), page.inner_text("#command-1")
    page.get_by_role("link", name="To the record").click()
    expect(page.get_by_text("No readings yet")).to_be_visible()

    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    subprocess.run(["sh", "-c", command], cwd=tmp_path, env={**os.environ, "PATH": path}, check=True)
    clinic.visitor().upload(token, alarm(1_772_000_000_000))
    page.clock.fast_forward(5000)
    tile = page.locator(".tiles .card")
    expect(tile).to_contain_text(re.compile("Cuff measurement.*Simulated"), timeout=20_000)
    shown = tile.locator(".value").inner_text()
    # The simulated patient's true pressures.
    assert [int(each) for each in shown.split("/")] == pytest.approx([120, 80], abs=5)
    submit("Acknowledge", note="Phoned")
    expect(page.get_by_text("To acknowledge")).to_have_count(0)

    page.get_by_role("link", name="Report").click()
    expect(page.locator(".measurements")).to_contain_text(shown)
    fits()
    page.emulate_media(media="print")
    expect(page.locator("header")).to_be_hidden()
    expect(page.locator(".running")).to_contain_text(NAME, use_inner_text=True)
    expect(page.locator(".chart").first).to_be_visible()
    expect(page.locator("h1")).to_have_text(NAME)
