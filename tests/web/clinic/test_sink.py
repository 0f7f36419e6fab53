"""The node `clinic`, against a real server."""

import http.server
import json
import math
import re
import socket
import sqlite3
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from datetime import datetime
from pathlib import Path

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import flowcore
from flowcore.core.errors import GraphError, RunError
from flowcore.core.streams import Events, EventSpec
from flowcore.web.clinic import from_events, wire
from flowcore.web.clinic.routes.managing import GRAPHS
from flowcore.web.clinic.uploader.node import Clinic
from flowcore.web.clinic.uploader.queue import Queue

EXAMPLES = Path(__file__).parents[3] / "examples"
START = "2026-03-01T08:30+01:00"
NOWHERE = "http://127.0.0.1:0"


def pressures(count, first=0, **more):
    return Events(first + np.arange(float(count)), sbp_mmHg=[120.0] * count, dbp_mmHg=[80.0] * count, **more)


def sender(ports, **parameters):
    graph = flowcore.Graph()
    links = {port: graph.input(port, kind="events") for port in ports}
    graph.add("send", "clinic", links, **{"start_time": START, **parameters})
    return graph


def send(url, inputs, **parameters):
    return "\n".join(sender(inputs, url=url, **parameters).run(inputs).record["notes"])


@contextmanager
def answering(handler):
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@pytest.fixture
def record(doctor, monkeypatch):
    """The page of the patient whose token is in the environment."""
    page, token = doctor.admit()
    monkeypatch.setenv(wire.TOKEN_VARIABLE, token)
    return page


@pytest.fixture
def token(monkeypatch):
    monkeypatch.setenv(wire.TOKEN_VARIABLE, made := wire.new_token("0" * 16))
    return made


def test_a_recording_is_dated_from_its_start_and_a_second_run_adds_nothing(clinic, doctor, record, monkeypatch):
    monkeypatch.setenv("http_proxy", NOWHERE)
    inputs = {"cuff": pressures(2, 60.5), "alarms": Events([61.0], alarm=["crisis"])}
    assert send(clinic.url, inputs).endswith(": 3")
    assert send(clinic.url, inputs).endswith(": 0; 3 were there already")
    rows = doctor.table(f"{record}/readings.csv")
    assert [(row["time"], row["simulated"]) for row in rows] == [
        ("2026-03-01T07:31:00.500+00:00", "false"),
        ("2026-03-01T07:31:01.500+00:00", "false"),
    ]


def test_a_later_run_sends_what_waited_and_only_to_that_patient(clinic, doctor, record, tmp_path):
    assert "2,500 wait in" in send(NOWHERE, {"estimates": pressures(2500)})
    other, token = doctor.admit()
    (file := tmp_path / "token").write_text(f"{token}\r\n", encoding="utf-16")
    send(clinic.url, {"cuff": pressures(1)}, token_file=file)
    assert "wait" not in send(clinic.url, {"cuff": pressures(1)})
    assert [len(doctor.table(f"{each}/readings.csv")) for each in (record, other)] == [2501, 1]


def test_a_running_graph_carries_on_when_the_server_fails_and_recovers(clinic, doctor, record, caplog):
    def until(condition):
        deadline = time.monotonic() + 30
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.05)

    # An OperationalError, as from a full disk.
    clinic.sql("CREATE TRIGGER broken BEFORE INSERT ON readings BEGIN SELECT abs(-9223372036854775808); END")
    with sender(["cuff"], url=clinic.url).open(cuff=pressures(1).spec) as live:
        live.push(cuff=pressures(3, until=10.0))
        until(lambda: "HTTP 503" in caplog.text)
        clinic.sql("DROP TRIGGER broken")
        until(lambda: len(doctor.table(f"{record}/readings.csv")) == 3)


def test_a_refused_token_is_said_loses_nothing_and_is_never_shown(clinic, doctor, cli, monkeypatch, tmp_path):
    page, token = doctor.admit()
    monkeypatch.setenv(wire.TOKEN_VARIABLE, token)
    doctor.submit(f"{page}/revoke", device="1")
    options = ("--set", f"url={clinic.url}", "--set", f"start_time={START}")
    result = cli("run", EXAMPLES / "wearable_to_clinic.yaml", *options, "--duration", 10, "--out", "out", "--report")
    assert result.exit_code == 1 and "refused the device token" in result.stderr and "Nothing is lost" in result.stderr
    written = [path.read_bytes() for folder in ("out", "state") for path in (tmp_path / folder).rglob("*.*")]
    assert len(written) >= 3 and token[21:].encode() not in b"".join([*written, result.output.encode()])

    monkeypatch.setenv(wire.TOKEN_VARIABLE, doctor.send_json(f"/api{page}/devices").json()["token"])
    send(clinic.url, {"cuff": pressures(1)})
    rows = doctor.table(f"{page}/readings.csv")
    assert {row["source"] for row in rows} == {"heart", "oximeter", "thermometer", "cuff"}
    assert sum(row["source"] == "thermometer" for row in rows) >= 9
    assert any(row["spo2_pct"] and row["hr_bpm"] for row in rows)


def test_readings_that_the_server_refuses_hold_up_no_others(clinic, doctor, record):
    send(NOWHERE, {"cuff": pressures(2)})
    clinic.sql("UPDATE patients SET simulated = 1")
    graph = flowcore.Graph()
    graph.add("send", "clinic", {"cuff": graph.add("arm", "simulated_cuff")}, url=clinic.url)
    with pytest.raises(RunError, match=r"only simulated data.* 2 wait"):
        graph.run(duration=60)
    assert len(doctor.table(f"{record}/readings.csv")) == 1
    clinic.sql("UPDATE patients SET simulated = 0")
    send(clinic.url, {"cuff": pressures(1)})
    assert len(doctor.table(f"{record}/readings.csv")) == 3


def test_resuming_from_a_checkpoint_keeps_the_clock_and_adds_no_duplicate(clinic, doctor, record):
    saved = None
    for events in (pressures(3), pressures(4, first=1)):
        node = Clinic(url=clinic.url)
        node.setup(EventSpec(events.spec.fields, simulated=True), None, None, None)
        node.state = node.start()
        if saved:
            node.restore(saved)
        node.open()
        saved = saved or node.save()
        node.process(events, None, None, None)
        node.close()
    times = [datetime.fromisoformat(row["time"]).timestamp() for row in doctor.table(f"{record}/readings.csv")]
    assert np.diff(times) == pytest.approx([1] * 4, abs=1e-4) and 0 <= time.time() - times[0] < 60


def test_the_monitors_example_sends_estimates_and_cuff_readings_apart(clinic, doctor, record):
    out = flowcore.load(EXAMPLES / "monitor_to_clinic.yaml", url=clinic.url).run(duration=50)
    rows = doctor.table(f"{record}/readings.csv")
    # One cuff reading is routine, and the monitor asks for another.
    assert [float(row["sbp_mmHg"]) for row in rows if row["source"] == "cuff"] == pytest.approx([120, 120], abs=8)
    assert sum(row["source"] == "estimate" for row in rows) == len(out["pressure"]) > 10


def test_a_recorded_cuff_needs_its_start_and_then_counts_as_real(clinic, doctor, record):
    recording = flowcore.Signal(flowcore.load("cuff").run(duration=70)["pressure"].values, 100, "mmHg")
    graph = EXAMPLES / "recording_to_clinic.yaml"
    with pytest.raises(GraphError, match="clock time of this data is unknown"):
        flowcore.load(graph, url=clinic.url).run(cuff=recording)
    with pytest.raises(RunError, match="in the future"):
        flowcore.load(graph, url=clinic.url, start_time="now").run(cuff=recording)
    flowcore.load(graph, url=clinic.url, start_time=START).run(cuff=recording)
    (row,) = doctor.table(f"{record}/readings.csv")
    assert row["time"].startswith("2026-03-01T07:3") and row["simulated"] == "false"


def test_the_graphs_on_the_token_page_are_the_examples():
    shown = {path.name: path.read_text() for path in GRAPHS.glob("*.yaml")}
    assert shown == {name: (EXAMPLES / name).read_text() for name in shown} != {}


def test_a_silent_server_holds_up_nothing_and_a_full_queue_keeps_room_for_alarms(token, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"http://127.0.0.1:{silent.getsockname()[1]}"
        notes = send(url, {"estimates": pressures(2000)}, queue=tmp_path, queue_mb=0.2, patience=0.1)
    waiting, dropped = (int(each.replace(",", "")) for each in re.findall(r"([\d,]+) (?:wait|were dropped)", notes))
    assert "no answer within 0.1 s" in notes and waiting + dropped == 2000
    limits = {"queue": tmp_path, "queue_mb": 0.2}
    assert "were dropped" in send(NOWHERE, {"estimates": pressures(2000), "alarms": Events([1], alarm=["x"])}, **limits)
    with closing(sqlite3.connect(path := tmp_path / f"{'0' * 16}.sqlite3")) as db:
        beats, alarms = (row[0] for row in db.execute("SELECT count(*) FROM items GROUP BY urgent"))
        db.execute("PRAGMA user_version = 2")
    assert alarms == 1 and beats >= waiting and path.stat().st_size < 0.22e6
    with pytest.raises(GraphError, match="unknown format 2"):
        send(NOWHERE, {"cuff": pressures(1)}, **limits)


@pytest.mark.parametrize("status", [200, 307])
def test_only_a_receipt_empties_the_queue_and_no_redirect_is_followed(token, status):
    asked = []

    class NotAClinic(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            asked.append(self.path)
            self.rfile.read(int(self.headers["Content-Length"]))
            self.send_response(status)
            self.send_header("Location", "/elsewhere")
            self.end_headers()
            self.wfile.write(json.dumps({"error": self.headers["Authorization"]}).encode())

    with answering(NotAClinic) as url:
        notes = send(url, {"cuff": pressures(2)})
    assert "2 wait in" in notes and token not in notes and set(asked) == {wire.UPLOAD_PATH}


def test_a_proxy_that_takes_only_small_uploads_still_gets_everything(token):
    taken = []

    class Strict(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            items = json.loads(self.rfile.read(int(self.headers["Content-Length"])))["items"]
            self.send_response(413 if len(items) > 20 else 200)
            self.end_headers()
            if len(items) <= 20:
                taken.extend(each["time_ms"] for each in items)
                self.wfile.write(json.dumps({"stored": len(items)}).encode())

    with answering(Strict) as url:
        assert send(url, {"estimates": pressures(100)}).endswith(": 100")
    assert np.diff(taken).tolist() == [1000] * 99


def test_a_full_disk_is_told_and_counted_and_the_graph_goes_on(token, monkeypatch):
    def put(queue, *arguments):
        queue._db.execute("PRAGMA max_page_count = 1")
        return real_put(queue, *arguments)

    real_put = Queue.put
    monkeypatch.setattr(Queue, "put", put)
    assert re.search("500 were dropped, because .* disk is full", send(NOWHERE, {"estimates": pressures(500)}))


def test_a_new_queue_waits_for_another_run_that_is_making_it(tmp_path):
    queue = Queue(path := tmp_path / "queue")
    with closing(queue), closing(sqlite3.connect(path)) as other, ThreadPoolExecutor(1) as pool:
        queue._db.execute("PRAGMA journal_mode = DELETE")
        other.execute("BEGIN IMMEDIATE")
        switch = pool.submit(queue._enable_wal)
        time.sleep(0.05)
        other.rollback()
        switch.result()
        assert queue._db.execute("PRAGMA journal_mode").fetchone() == ("wal",)


def test_mistakes_are_refused_before_anything_is_sent(token, monkeypatch):
    cuff = {"cuff": pressures(1)}
    with pytest.raises(flowcore.SetupError, match="plain http"):
        Clinic(url="http://clinic.example").setup(None, None, None, None)
    for url, inputs, parameters, message in [
        (f"{NOWHERE}/?{token}", cuff, {}, "not a clinic's address"),
        (NOWHERE, cuff, {"start_time": "2026-03-01T08:30"}, "which time zone"),
        (NOWHERE, cuff, {"token_file": token}, "not the name of a file"),
        (NOWHERE, {"cuff": pressures(1, pat_ms=[200.0])}, {}, "is given cuffless estimates"),
        (NOWHERE, {"vitals": pressures(1, hr_bpm=[60.0])}, {}, "takes no pressures"),
    ]:
        with pytest.raises(GraphError, match=message) as refusal:
            send(url, inputs, **parameters)
        assert token not in str(refusal.value)
    for damaged in (token[:-1], token.replace("_0", "_1", 1)):
        monkeypatch.setenv(wire.TOKEN_VARIABLE, damaged)
        with pytest.raises(GraphError, match="not hold a whole device token"):
            send(NOWHERE, cuff)


def test_what_is_no_reading_is_sent_without_a_number():
    events = Events(
        np.arange(5.0),
        sbp_mmHg=[120, 120, 120, math.nan, 70],
        dbp_mmHg=[80.0] * 5,
        source=["estimate", "estimate", "cuff", "estimate", "estimate"],
        stale=[False, True, False, False, False],
    )
    assert [(each.status, bool(each.values)) for each in from_events.readings(events, "estimate", 0, False)] == [
        ("", True),
        ("stale calibration", True),
        ("no estimate", False),
        ("no value", False),
        ("impossible value", False),
    ]


@given(
    st.sampled_from(list(wire.SOURCES)),
    st.fixed_dictionaries(dict.fromkeys([*wire.QUANTITIES, *wire.DETAILS], st.floats() | st.floats(0, 200))),
    st.text(max_size=80),
)
def test_whatever_a_graph_gives_becomes_an_item_that_the_server_takes(source, values, status):
    events, start = Events([1.0], status=[status], alarm=[status], **values), wire.EARLIEST_MS
    items = [*from_events.readings(events, source, start, True), *from_events.alarms(events, start, True)]
    assert msgspec.json.decode(msgspec.json.encode(items), type=list[wire.Item]) == items


def test_without_the_extra_the_node_loads_and_the_command_says_what_to_install():
    code = (
        "import sys; sys.modules.update(dict.fromkeys('starlette sqlalchemy uvicorn jinja2 alembic argon2'.split()));"
        "import flowcore.web.clinic.uploader.node; from flowcore.cli.serve_command import serve; serve(['--port', '0'])"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.returncode == 2 and "pip install 'flowcore[web]'" in result.stderr
