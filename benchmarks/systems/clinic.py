"""The clinic under 100 patients' uploads, and a month's page beside a day's: `python benchmarks/systems/clinic.py`.

It runs the real server, and needs 300 MB of temporary files.
"""

import http.client
import json
import re
import secrets
import sqlite3
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import httpx
import numpy as np

from flowcore.web.clinic import wire

PATIENTS = 100
SECONDS = 30
BEAT_MS = 857  # 70 a minute
DAY_MS = 86_400_000
VIEWS = 30


def beat(time_ms, systolic=120.0):
    values = {"sbp_mmHg": systolic, "dbp_mmHg": 0.6 * systolic, "map_mmHg": 0.75 * systolic, "hr_bpm": 70.0}
    return {"type": "reading", "time_ms": time_ms, "source": "arterial", "simulated": True, "values": values}


def upload(link, token, items):
    link.request(
        "POST", wire.UPLOAD_PATH, json.dumps({"format": 1, "items": items}), {"Authorization": f"Bearer {token}"}
    )
    assert json.load(link.getresponse())["stored"] == len(items)


def log_in(staff, setup_link):
    csrf = re.search('name="csrf-token" content="(.*?)"', staff.get(setup_link).text)[1]
    person = {"username": "admin", "name": "Benchmark", "password": secrets.token_hex()}
    staff.post("/setup", data={"csrf_token": csrf, "token": setup_link.partition("token=")[2], **person})
    staff.headers["X-CSRF-Token"] = re.search('name="csrf-token" content="(.*?)"', staff.get("/patients").text)[1]


def admit(staff):
    page = "/patients/" + staff.post("/api/patients", json={"name": "Simulated"}).json()["key"]
    return page, staff.post(f"/api{page}/devices", json={}).json()["token"]


def delays(port, tokens, every_s, count):
    """Return the seconds from when each reading was due to its receipt. All patients send at the same moments."""
    began, first_ms = time.monotonic() + 0.5, time.time_ns() // 10**6

    def send(token):
        found = []
        with closing(http.client.HTTPConnection("127.0.0.1", port)) as link:
            for number in range(count):
                due = began + number * every_s
                time.sleep(max(due - time.monotonic(), 0))
                upload(link, token, [beat(first_ms + number)])
                found.append(time.monotonic() - due)
        return found

    with ThreadPoolExecutor(len(tokens)) as pool:
        return np.array(list(pool.map(send, tokens)))


def bare_commits_a_second(folder):
    with closing(sqlite3.connect(folder / "bare", isolation_level=None)) as db:
        db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE readings (value)")
        began = time.monotonic()
        for number in range(500):
            db.execute("INSERT INTO readings VALUES (?)", (number,))
        return 500 / (time.monotonic() - began)


def uploads(staff, folder):
    patients = [admit(staff) for _ in range(PATIENTS)]
    tokens = [token for _, token in patients]
    paced = delays(staff.base_url.port, tokens, 1, SECONDS)
    stored = sum(staff.get(f"{page}/readings.csv").text.count("\n") - 1 for page, _ in patients)
    flat_out = delays(staff.base_url.port, tokens, 0, 20)
    print(f"{PATIENTS} patients, each sending a reading a second for {SECONDS} s:\n")
    print("| Stored | Median delay, ms | Longest, ms | Unanswered when the next was due |\n|" + " --- |" * 4)
    median, longest = 1e3 * np.median(paced), 1e3 * paced.max()
    print(f"| {stored:,} of {paced.size:,} | {median:.0f} | {longest:.0f} | {(paced >= 1).sum()} |")
    print(f"\nFlat out: {flat_out.size / flat_out.max():,.0f} uploads a second.", end=" ")
    print(f"Bare SQLite on the same disk: {bare_commits_a_second(folder):,.0f} commits a second.\n")


def fill(staff, days):
    """Store whole days of beats, which end at 06:00 as the patient's days do."""
    page, token = admit(staff)
    end = (time.time_ns() // 10**6 // DAY_MS - 1) * DAY_MS + DAY_MS // 4
    times = np.arange(end - days * DAY_MS, end, BEAT_MS)
    systolic = (
        125 + 10 * np.sin(2 * np.pi * (times / DAY_MS - 1 / 3)) + np.random.default_rng(0).normal(0, 4, len(times))
    )
    with closing(http.client.HTTPConnection("127.0.0.1", staff.base_url.port)) as link:
        for first in range(0, len(times), wire.MOST_ITEMS):
            part = slice(first, first + wire.MOST_ITEMS)
            upload(link, token, list(map(beat, times[part].tolist(), systolic[part].round(1).tolist())))
    return page, len(times)


def pages(staff):
    (day, in_day), (month, in_month) = fill(staff, 1), fill(staff, 31)
    assert f"{in_day:,}" in staff.get(day).text and f"{in_month:,}" in staff.get(month).text
    cases = {f"A day of {in_day:,} beats": day, f"A month of {in_month:,} beats": month}
    cases |= {f"That month's last {span}": f"{month}?span={span}" for span in ("week", "day", "hour")}
    seconds = [
        [staff.get(path).raise_for_status().elapsed.total_seconds() for path in cases.values()] for _ in range(VIEWS)
    ]
    medians = np.median(seconds, axis=0)
    print("| Patient's page | Median, ms | Times the day's |\n|" + " --- |" * 3)
    for name, median in zip(cases, medians, strict=True):
        print(f"| {name} | {1e3 * median:.1f} | {median / medians[0]:.2f} |")


def main():
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "flowcore", "serve", "--port", "0", "--data", folder]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                setup_link = next(line.strip() for line in server.stdout if "/setup?" in line)
                with httpx.Client(base_url=setup_link.partition("/setup")[0], trust_env=False, timeout=60) as staff:
                    log_in(staff, setup_link)
                    uploads(staff, Path(folder))
                    pages(staff)
            finally:
                server.terminate()


if __name__ == "__main__":
    main()
