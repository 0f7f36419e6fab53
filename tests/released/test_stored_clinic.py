"""A release's clinic store opens whole, and the queue that its `clinic` node left still sends."""

import io
import re
import shutil
import subprocess
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

import httpx
import pandas as pd
import pytest
from helpers import FLOWCORE
from released.archives import MANIFESTS, succeed

pytestmark = pytest.mark.parametrize("commit", MANIFESTS)


@contextmanager
def logged_in_to_store(login):
    command = [*FLOWCORE, "serve", "--port=0", "--data=store"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            url = re.search(r"http://[\d.:]+", server.stdout.readline())[0]
            with httpx.Client(base_url=url, trust_env=False, timeout=30) as doctor:
                token = doctor.post("/api/login", json=login).raise_for_status().json()["token"]
                doctor.headers["Authorization"] = f"Bearer {token}"
                yield doctor
        finally:
            server.kill()


@pytest.fixture
def doctor(unpacked, commit, tmp_path, monkeypatch):
    """The test works in a copy of the release's clinic folder, whose store is served."""
    shutil.copytree(unpacked / commit / "clinic", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    with logged_in_to_store(MANIFESTS[commit]["clinic"]["login"]) as client:
        yield client


def export(doctor, commit, name):
    answer = doctor.get(f"/api/patients/{MANIFESTS[commit]['clinic']['key']}/{name}").raise_for_status()
    return pd.read_csv(io.BytesIO(answer.content), converters={"time": pd.Timestamp})


def moment(item):
    return pd.Timestamp(item["time_ms"], unit="ms", tz="UTC")


def test_the_store_keeps_its_patient_readings_and_alarm(doctor, commit):
    known = MANIFESTS[commit]["clinic"]
    patient = doctor.get(f"/api/patients/{known['key']}").raise_for_status().json()
    assert {detail: patient[detail] for detail in known["patient"]} == known["patient"]

    rows = export(doctor, commit, "readings.csv").to_dict("records")
    for row, reading in zip(rows, known["readings"], strict=True):
        assert (row["time"], row["source"]) == (moment(reading), reading["source"])
        assert {name: row[name] for name in reading["values"]} == reading["values"]

    [row], alarm = export(doctor, commit, "alarms.csv").to_dict("records"), known["alarm"]
    assert (row["time"], row["alarm"]) == (moment(alarm), alarm["name"])
    assert (row["sbp_mmHg"], row["dbp_mmHg"]) == (alarm["sbp_mmHg"], alarm["dbp_mmHg"])


def test_the_next_run_sends_what_waits_in_the_queue(cli, doctor, commit):
    new = pd.DataFrame({"time_s": [7200], "sbp_mmHg": [119], "dbp_mmHg": [77]})
    new.to_csv("new.csv", index=False)
    succeed(cli, "run", "send.yaml", "--in=cuff=new.csv", f"--set=url={doctor.base_url}")

    sent = export(doctor, commit, "readings.csv")[len(MANIFESTS[commit]["clinic"]["readings"]) :]
    expected = pd.concat([pd.DataFrame(MANIFESTS[commit]["queued"]), new])
    start = pd.Timestamp(MANIFESTS[commit]["queue_start"])
    assert [(time - start).total_seconds() for time in sent["time"]] == expected["time_s"].tolist()
    assert sent["sbp_mmHg"].tolist() == expected["sbp_mmHg"].tolist()
    assert sent["dbp_mmHg"].tolist() == expected["dbp_mmHg"].tolist()


def test_the_examples_that_send_to_a_clinic_still_do(cli, unpacked, doctor, commit, monkeypatch):
    monkeypatch.setenv("FLOWCORE_CLINIC_TOKEN", Path("token").read_text())
    monkeypatch.setenv("XDG_STATE_HOME", str(Path.cwd()))
    succeed(cli, "run", "cuff", "--duration=55", "--out=arm")
    recording = ["--in=cuff=arm/pressure.csv", "--set=start_time=2025-04-01T08:00Z"]

    def sources_sent_by(example, *options):
        before = export(doctor, commit, "readings.csv")["source"].tolist()
        graph = unpacked / commit / "examples" / example
        succeed(cli, "run", graph, f"--set=url={doctor.base_url}", "--duration=55", *options)
        after = export(doctor, commit, "readings.csv")["source"].tolist()
        return set(Counter(after) - Counter(before))

    assert sources_sent_by("cuff_to_clinic.yaml") == {"cuff"}
    assert sources_sent_by("monitor_to_clinic.yaml") == {"cuff", "estimate"}
    assert sources_sent_by("wearable_to_clinic.yaml") == {"heart", "oximeter", "thermometer"}
    assert sources_sent_by("recording_to_clinic.yaml", *recording) == {"cuff"}
