"""The live scope without a browser: what it is sent, what it may do, and what it leaves unchanged."""

import json
import socket
import sys
import threading
from pathlib import Path

import httpx
import numpy as np
import pytest
from hosts import free_addresses, tables
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from viewer import Viewer, run_viewed, scope_process
from websockets.exceptions import ConnectionClosed, InvalidStatus

import flowcore
from flowcore.graph.graph_file import shipped_graphs
from flowcore.nodes.sim.patient import Patient
from flowcore.web.scope import history, server
from flowcore.web.scope.messages import Enter
from flowcore.web.scope.station import Station

LEVELS = """
params: {scale: {default: 2, max: 100}}
nodes:
  level: {type: constant, value: 3 V, rate: 200}
  scaled: {type: gain, in: level, factor: $scale}
  smooth: {type: lowpass, in: scaled, cutoff: 20 Hz}
outputs: {smooth: }
"""


def record(folder="out"):
    return json.loads(Path(folder, "run.json").read_text())


def table(name):
    return np.genfromtxt(f"out/{name}.csv", delimiter=",", names=True, dtype=None, encoding="utf-8", ndmin=1)


@given(arrays(float, st.tuples(st.integers(1, 3), st.integers(1, 40)), elements=st.floats()), st.integers(1, 9))
def test_decimation_keeps_each_stretchs_extremes_and_gaps(values, step):
    low, high, missing = history.decimate(values, step)
    for (row, point), is_missing in np.ndenumerate(missing):
        stretch = values[row, point * step : (point + 1) * step]
        present = stretch[~np.isnan(stretch)].tolist()
        assert is_missing == (len(present) < len(stretch))
        expected = [min(present, default=np.nan), max(present, default=np.nan)]
        np.testing.assert_array_equal([low[row, point], high[row, point]], expected)
    assert missing.shape[1] * step >= values.shape[1]


def test_a_history_is_bounded_and_tells_where_it_begins():
    kept, spec = history.History(), flowcore.Spec(1000, 32)
    for first in range(0, 200_000, 1000):
        values = np.zeros((1000, 32))
        values[777, 5] = first
        kept.add(first, flowcore.Signal.of(spec, values, first))
    piece, (low, high, _) = kept.since(0, 0.05)
    assert piece["end"] == 200_000 and 0 <= (piece["end"] - piece["first"]) * 32 - history.KEPT_VALUES < 32_000
    assert low.size < 25_000 and high[5][high[5] > 0].tolist() == list(range(piece["first"], 200_000, 1000))
    assert kept.since(200_000, 1) is None


def test_an_inner_stream_shows_a_change_from_the_sample_that_run_json_names(cli, graph_file):
    def act(viewer):
        viewer.watch("scaled")
        viewer.until(lambda: viewer.pieces["scaled"])
        for name, value, cause in [
            ("scale", "101", "out of range"),
            ("smooth.cutoff", "3 kg", "unit"),
            ("smooth.cutoff", "150", "100 Hz"),
            ("smooth.cutoff", "[1,", "YAML"),
            ("level.rate", "100", "cannot change"),
            # Quoted text is read as --set reads it.
            ("smooth.cutoff", "'150 Hz'", "100 Hz"),
        ]:
            assert cause in " ".join(viewer.ask(type="change", name=name, value=value).values())
        assert "refused" not in viewer.ask(type="change", name="scale", value="5")
        viewer.until(lambda: viewer.values("scaled")[-1] == 15)

    result, viewer = run_viewed(cli, [graph_file(LEVELS), "--out", "out"], act)
    [change] = record()["changes"]
    assert (result.exit_code, viewer.head["status"], change["node"], change["value"]) == (0, "stopped", "scaled", 5)
    before = change["sample"] - viewer.pieces["scaled"][0]["first"]
    seen = viewer.values("scaled")[:, 0]
    assert set(seen[:before]) == {6} and set(seen[before:]) == {15}
    assert viewer.figures["values"] == {"scale": "5", "level.value": "3 V", "smooth.cutoff": "20 Hz"}
    assert viewer.figures["nodes"]["smooth"]["rate"] == 200 and 0 < viewer.figures["nodes"]["level"]["load"] < 1
    # Paced in real time, so never ahead of the clock.
    assert record()["duration_s"] <= record()["wall_s"] + 0.01


@pytest.mark.parametrize("graph", shipped_graphs())
def test_results_are_the_same_with_every_stream_watched(cli, graph, monkeypatch):
    # However busy the machine, the run does not begin before it is watched.
    begin, is_watched = Station.begin, threading.Event()
    monkeypatch.setattr(Station, "begin", lambda *arguments: (begin(*arguments), is_watched.wait(30)))

    def act(viewer):
        viewer.watch()
        viewer.look()
        is_watched.set()
        viewer.follow_to_the_end()

    cli("run", graph, "--duration", 12, "--out", "plain")
    result, viewer = run_viewed(cli, [graph, "--duration", 12, "--speed", 20, "--out", "out"], act)
    assert (result.exit_code, viewer.head["status"]) == (0, "finished")
    assert tables("out") == tables("plain") != {}
    for name, output in record()["outputs"].items():
        assert max((piece["end"] for piece in viewer.pieces[name]), default=0) == output["count"]


def test_a_simulation_outlasts_its_usual_length(cli):
    run_viewed(cli, ["piezo", "--speed", 100, "--out", "out"], lambda it: it.until(lambda: it.head["position"] > 40))
    assert record()["status"] == "stopped" and record()["duration_s"] > 40


def test_a_stalled_viewer_holds_nothing_up_and_memory_stays_bounded(graph_file):
    wide = graph_file("nodes: {x: {type: constant, value: 1, rate: 1000, channels: 132}}\noutputs: {x: }")
    with (
        scope_process(wide, "--speed", 500) as run,
        Viewer(run.address) as other,
        Viewer(run.address, max_queue=1, close_timeout=0) as stalled,
    ):
        # It asks and never reads, until every buffer on the way is full.
        stalled.until(lambda: stalled.description)
        for _ in range(100):
            stalled.socket.send(json.dumps({"type": "look", "cursors": {0: None}}))
        start = other.look()["position"]
        # A gigabyte of samples.
        other.until(lambda: other.head["position"] > start + 1000)
        peak = next(line for line in Path(f"/proc/{run.pid}/status").read_text().splitlines() if "VmHWM" in line)
        other.ask(type="stop")
        assert (run.wait(20), run.stderr.read()) == (0, "")
    assert int(peak.split()[1]) < 250_000


def test_a_checkpoint_shows_no_trace_of_watching(cli):
    def act(viewer):
        viewer.watch()
        viewer.until(lambda: viewer.pieces["integral"] and viewer.head["position"] > 3)

    common = ["piezo", "--duration", 200]
    cli("run", *common, "--out", "plain")
    _, viewer = run_viewed(cli, [*common, "--out", "out", "--state", "state", "--speed", 10], act)
    assert viewer.head["status"] == "paused"
    assert cli("run", *common, "--out", "out", "--state", "state").exit_code == 0
    assert tables("out") == tables("plain")


def test_a_request_outlasts_a_pause_and_leaves_the_graph_as_it_was(cli, monkeypatch):
    def ask_and_stop(station):
        # So the checkpoint holds a request that the controller has yet to see.
        if station._run.engine.position > 85 and not station._run.stop.is_set():
            assert "refused" not in station._obey(Enter("controller.requests", {}))
            station._run.stop.set()

    monkeypatch.setattr(Station, "control", ask_and_stop)
    common = ["cuff", "--duration", 170, "--out", "out", "--state", "state"]
    cli("run", *common, "--ui", "--speed", 1000)
    assert (record()["status"], len(table("readings"))) == ("paused", 1) and cli("run", *common).exit_code == 0
    [entry], (_, second) = record()["entries"], table("readings")["time_s"]
    assert entry["input"] == "controller.requests" and 20 < second - entry["time_s"] < 80


def test_a_person_supplies_the_cuff_for_real_signals(cli):
    patient, times = Patient(), np.arange(0, 600, 1 / 250)
    np.savez("wrist.npz", ecg=patient.ecg(times), ppg=patient.ppg(times))
    arguments = ["ptt-monitor", "--in=ecg=wrist.npz#ecg", "--in=ppg=wrist.npz#ppg", "--rate", 250, "--out", "out"]

    def act(viewer):
        def enter(systolic, diastolic):
            return viewer.ask(type="enter", name="cuff", values={"sbp_mmHg": systolic, "dbp_mmHg": diastolic})

        viewer.watch("pressure")
        for wrong in [("80", "120"), ("1200", "80"), ("", "80"), ("nan", "80"), ("12o", "80")]:
            assert "refused" in enter(*wrong)
        assert "refused" in viewer.ask(type="enter", name="ecg", values={})
        viewer.until(lambda: viewer.head["position"] > 15)
        assert not viewer.pieces["pressure"] and "refused" not in enter("190", "95")
        viewer.until(lambda: viewer.figures["alarms"] and viewer.pieces["pressure"])

    def tells_of_resuming(viewer):
        assert "The run continues from" in viewer.look()["message"]

    assert "input 'cuff' is not bound" in cli("run", *arguments).stderr
    _, viewer = run_viewed(cli, [*arguments, "--speed", 20, "--state", "state"], act)
    assert viewer.figures["alarms"][0]["alarm"] == "crisis"
    # The entry outlasts a pause.
    run_viewed(cli, [*arguments, "--speed", 20, "--state", "state"], tells_of_resuming)
    [entry], pressure = record()["entries"], table("pressure")
    assert entry["values"] == {"sbp_mmHg": 190, "dbp_mmHg": 95} and not entry["simulated"] and not record()["simulated"]
    assert record()["inputs"]["cuff"]["from"] == "manual entry"
    assert 0 <= pressure["time_s"][0] - entry["time_s"] < 1.5 and pressure["sbp_mmHg"][0] == pytest.approx(190, abs=5)


def test_hosts_share_one_address_and_one_record(tmp_path, scope_thread, capsys):
    with scope_thread("ptt-monitor", "--split", "--speed", 10, "--out", tmp_path) as run:
        assert httpx.get(f"{run.address}hosts", trust_env=False).json() == ["wearable", "phone", "server"]
        with Viewer(run.address, 0) as wearable, Viewer(run.address, 1) as phone, Viewer(run.address, 2) as far:
            wearable.watch("ecg")
            far.watch("pressure")
            phone.watch()
            assert "refused" not in phone.ask(type="change", name="watch.systolic", value="150")
            assert "refused" not in phone.ask(type="enter", name="cuff", values={"sbp_mmHg": "133", "dbp_mmHg": "88"})
            far.until(lambda: far.pieces["pressure"])
            wearable.until(lambda: wearable.pieces["ecg"] and wearable.figures["links"][0]["sent"] > 1000)
            links = {link["peer"]: link["state"] for link in wearable.figures["links"]}
            wearable.ask(type="stop")
        assert run.result(30) == 0
        assert "Live scope" not in capsys.readouterr().out
    merged = record(tmp_path)
    assert links == {"phone": "connected", "server": "connected"}
    assert [each["value"] for each in merged["changes"]] == [150]
    assert [(each["values"]["sbp_mmHg"], each["simulated"]) for each in merged["entries"]] == [(133, True)]


def test_a_host_shows_a_peer_that_has_gone(graph_file, scope_thread):
    addresses = [f"--address={name}={at}" for name, at in free_addresses(["sources", "analysis"]).items()]
    framed = "  power: {type: autocorrelation, in: level, frame: 1 s, lags: 1}\noutputs: {power: , "
    arguments = [graph_file(LEVELS.replace("outputs: {", framed)), *addresses, "--host"]
    with scope_thread(*arguments, "analysis") as run, Viewer(run.address) as viewer:
        assert viewer.look()["status"] == "starting"
        with scope_process(*arguments, "sources") as peer, Viewer(peer.address) as other:
            # A stream that starts late is no sign of an earlier run.
            other.until(lambda: other.head["status"] == "running")
            assert other.head["message"] == ""
            viewer.watch("level")
            viewer.until(lambda: viewer.pieces["level"] and viewer.figures["links"][0]["state"] == "connected")
        viewer.until(lambda: viewer.figures["links"][0]["state"] == "away")
        assert "refused" not in viewer.ask(type="change", name="scale", value="4")


def test_other_sites_and_excess_are_refused(cli, graph_file, monkeypatch):
    monkeypatch.setattr(server, "COMMANDS_AT_ONCE", 2)
    monkeypatch.setattr(server, "COMMANDS_A_SECOND", 0.01)

    def act(viewer):
        with httpx.Client(base_url=viewer.address, trust_env=False) as client:
            assert "default-src 'self'" in client.get("/").headers["content-security-policy"]
            assert client.get("/hosts", headers={"Host": "rebound.example"}).status_code == 403
        for origin in ("http://127.0.0.1:1", "null"):
            with pytest.raises(InvalidStatus, match="403"):
                Viewer(viewer.address, origin=origin)
        long_value = json.dumps({"type": "change", "name": "scale", "value": "1" * 1001})
        for message, code in [("[" * 5000, 1008), (b"\0", 1008), (long_value, 1008), (" " * 70_000, 1009)]:
            with Viewer(viewer.address) as other, pytest.raises(ConnectionClosed) as closed:
                other.socket.send(message)
                other.socket.recv(10)
            assert closed.value.rcvd.code == code
        answers = [viewer.ask(type="change", name="scale", value=str(value)) for value in (3, 4, 5)]
        assert [each.get("refused") for each in answers] == [None, None, "too many commands"]

    result, _ = run_viewed(cli, [graph_file(LEVELS), "--out", "out"], act)
    assert result.exit_code == 0 and [each["value"] for each in record()["changes"]] == [3, 4]


def test_what_keeps_the_scope_from_starting_is_named(cli, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = cli("run", "piezo", "--ui", "--ui-port", taken.getsockname()[1], "--out", "out")
    assert result.exit_code == 2 and "another --ui-port" in result.stderr and not Path("out").exists()
    assert "add --ui" in cli("run", "piezo", "--ui-port", 0).stderr
    assert "use --split" in cli("run", "piezo", "--ui", "--cluster", "127.0.0.1:1").stderr
    monkeypatch.setitem(sys.modules, "uplot", None)
    result = cli("run", "piezo", "--ui")
    assert result.exit_code == 2 and "flowcore[web]" in result.stderr
