import json
import os
import signal
import subprocess
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import wfdb
from helpers import FLOWCORE, start_flowcore, wait_until
from numpy.testing import assert_allclose, assert_array_equal

import flowcore
from flowcore.graph.graph_file import shipped_graphs
from flowcore.graph.registry import registered

DOUBLE = "params: {k: 2}\ninputs: {x: }\nnodes: {y: {type: gain, in: x, factor: $k}}\noutputs: {y: y}"


def table(path):
    return pd.read_csv(path)


def record(folder="out"):
    return json.loads(Path(folder, "run.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", shipped_graphs())
def test_a_shipped_graph_runs_alone_says_it_is_simulated_and_equals_the_embedded_run(cli, name):
    result = cli("run", name, "--report", "--out", "out", "--block", 3000)
    assert result.exit_code == 0 and "simulated" in result.stdout and "out/report.html" in result.stdout
    assert record()["simulated"] and "imulated" in Path("out/report.html").read_text(encoding="utf-8")
    outputs = flowcore.load(name).run()
    assert len(next(iter(outputs.values()))) > (0 if name == "cuff" else 30)
    for output, block in outputs.items():
        written, expected = table(f"out/{output}.csv"), block.to_pandas()
        assert list(written) == list(expected) and len(written) == len(expected)
        numbers = list(expected.select_dtypes("number"))
        assert_allclose(written[numbers].astype(float), expected[numbers], rtol=1e-12, atol=1e-9)


def test_a_run_writes_units_gaps_and_its_record(cli, graph_file):
    Path("x.csv").write_text("time_s,abp_mmHg\n0,1\n0.01,\n0.02,3\n0.03,4\n0.06,5\n0.07,6\n")
    result = cli("run", graph_file(DOUBLE), "--in", "x=x.csv", "--set", "k=1e1", "--out", "out")
    assert Path("out/y.csv").read_text().splitlines()[:3] == ["time_s,abp_mmHg", "0.0,10.0", "0.01,"]
    assert_array_equal(table("out/y.csv")["abp_mmHg"], [10, np.nan, 30, 40, np.nan, np.nan, 50, 60])
    assert [(gap["stream"], gap["start_s"], gap["samples"]) for gap in record()["gaps"]] == [
        ("x", 0.01, 1),
        ("x", 0.04, 2),
    ]
    assert record()["parameters"] == {"k": 10} and record()["inputs"]["x"]["from"] == "x.csv"
    assert result.stdout.count("Gap in x") == 2 and "simulated" not in result.stdout


def test_rate_duration_and_format_options(cli, graph_file):
    Path("x.csv").write_text("x_mV\n" + "1.5\n" * 1000)
    arguments = ["run", graph_file(DOUBLE), "--in", "x=x.csv", "--out", "out"]
    assert "--rate" in cli(*arguments).stderr
    assert cli(*arguments, "--rate", "250 Hz", "--duration", "2s", "--format", "wfdb").exit_code == 0
    written = wfdb.rdrecord("out/y")
    assert (written.fs, written.units, written.sig_len) == (250, ["mV"], 500)
    assert_allclose(written.p_signal, 3)


def test_a_table_feeds_an_input_that_wants_events(cli, graph_file):
    Path("x.csv").write_text("time_s,x\n0,0\n1,0\n2,0\n")
    Path("cuff.csv").write_text("time_s,sbp_mmHg\n0.5,120\n2,130\n")
    graph = graph_file(
        "inputs: {x: , cuff: }\nnodes: {y: {type: hold, in: {in: cuff, clock: x}, field: sbp_mmHg, unit: mmHg}}\n"
        "outputs: {y: }"
    )
    assert cli("run", graph, "--in", "x=x.csv", "--in", "cuff=cuff.csv", "--out", "out").exit_code == 0
    assert_array_equal(table("out/y.csv")["sbp_mmHg"], [np.nan, 120, 130])


def test_earlier_results_are_replaced_only_when_asked_and_inputs_never(cli, graph_file):
    assert cli("run", "piezo", "--duration", 2, "--out", "out").exit_code == 0
    result = cli("run", "piezo", "--duration", 1, "--out", "out")
    assert result.exit_code == 2 and "--overwrite" in result.stderr and len(table("out/waveform.csv")) == 2000
    assert cli("run", "piezo", "--duration", 1, "--out", "out", "--overwrite").exit_code == 0
    Path("out/waveform.csv").rename("out/y.csv")
    result = cli("run", graph_file(DOUBLE), "--in", "x=out/y.csv", "--out", "out", "--overwrite")
    assert result.exit_code == 2 and "would replace" in result.stderr and len(table("out/y.csv")) == 1000


def test_a_damaged_row_midway_exits_2_and_keeps_what_came_before(cli, graph_file):
    Path("x.csv").write_text("time_s,x\n" + "".join(f"{index},1\n" for index in range(400_000)) + "7,1\n400001,1\n")
    result = cli("run", graph_file(DOUBLE), "--in", "x=x.csv", "--out", "out")
    assert result.exit_code == 2 and "x.csv:400002" in result.stderr
    assert record()["status"] == "failed" and len(table("out/y.csv")) == record()["outputs"]["y"]["count"] > 200_000


def test_a_failing_node_exits_1_with_a_traceback_only_on_request(cli, graph_file):
    Path("bad.py").write_text("import flowcore\nclass Bad(flowcore.Node):\n  def process(self, x): raise KeyError('k')")
    graph = graph_file("nodes: {s: {type: noise, rate: 1}, b: {type: 'bad:Bad', in: s}}\noutputs: {s: , b: }")
    result = cli("run", graph, "--out", "out")
    assert (
        result.exit_code == 1
        and result.stderr == "error: node 'b' failed at 0.000 s of the stream: KeyError: 'k' (bad.py:3)\n"
    )
    assert record()["status"] == "failed" and len(table("out/s.csv")) > 0
    assert "Traceback" in cli("run", graph, "--debug").stderr


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_exits_1(cli):
    Path("out").mkdir()
    Path("out/waveform.csv").symlink_to("/dev/full")
    result = cli("run", "piezo", "--out", "out", "--overwrite")
    assert result.exit_code == 1 and "No space left" in result.stderr and record()["status"] == "failed"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_flushes_and_stops(tmp_path, number):
    waveform = tmp_path / "waveform.csv"
    with start_flowcore("run", "piezo", "--duration", "1000 h", "--out", tmp_path) as process:
        try:
            wait_until(lambda: waveform.exists() and waveform.stat().st_size > 100_000)
        finally:
            process.send_signal(number)
        printed, errors = process.communicate(timeout=30)
    assert (process.returncode, errors) == (0, "") and "stopped" in printed
    assert record(tmp_path)["inputs"]["probe"]["count"] == len(table(waveform))


def test_a_long_run_shows_a_progress_bar_in_a_terminal():
    import termios

    near, far = os.openpty()
    termios.tcsetwinsize(far, (24, 80))
    with subprocess.Popen([*FLOWCORE, "run", "arterial", "--speed", "20"], stderr=far, stdout=subprocess.DEVNULL):
        os.close(far)
        shown = b""
        with suppress(OSError):
            while chunk := os.read(near, 4096):
                shown += chunk
    os.close(near)
    assert b"s of signal" in shown and b"%|" in shown


def test_check_says_what_it_could_not_check(cli, graph_file):
    result = cli("check", graph_file(DOUBLE))
    assert result.exit_code == 0 and "not checked for 1 node" in result.stdout
    assert cli("run", graph_file(DOUBLE)).exit_code == 2


def test_a_printed_graph_runs_and_draws(cli):
    assert all(name in cli("graphs").stdout for name in shipped_graphs())
    Path("mine.yaml").write_text(cli("graphs", "piezo").stdout)
    assert cli("run", "mine.yaml", "--duration", 1).exit_code == 0
    drawn = " ".join(ElementTree.fromstring(cli("draw", "mine.yaml").stdout).itertext())
    assert all(word in drawn for word in ("peak_stretcher", "comparator", "integrator", "110 ms", "waveform"))
    assert cli("draw", "mine.yaml", "-o", "g.mmd").exit_code == 0
    assert Path("g.mmd").read_text(encoding="utf-8") == cli("draw", "mine.yaml", "--format", "mermaid").stdout
    assert cli("draw", "mine.yaml", "-o", "g.mmd").exit_code == 2


def test_nodes_are_listed_and_described(cli):
    assert {line.split()[0] for line in cli("nodes").stdout.splitlines() if line} >= set(registered())
    assert "`cutoff` (a number in Hz; above 0 Hz; required; live)" in cli("nodes", "lowpass").stdout
    assert "did you mean 'notch'" in cli("nodes", "noch").stderr


def test_a_users_text_cannot_steer_the_terminal(cli, graph_file):
    Path("x.csv").write_text("time_s,x\n0,1\n1,1\n")
    result = cli("run", graph_file(DOUBLE), "--in", "x=\x1b]0;title\x07.csv")
    assert result.exit_code == 2 and "\x1b" not in result.stderr and "title" in result.stderr


def test_rate_serves_the_file_that_states_none_beside_one_that_does(cli, graph_file):
    Path("a.csv").write_text("time_s,a\n0,1\n0.1,1\n0.2,1\n")
    Path("b.csv").write_text("b\n1\n2\n")
    graph = graph_file("inputs: {a: , b: }\noutputs: {a: , b: }")
    assert cli("run", graph, "--in", "a=a.csv", "--in", "b=b.csv", "--rate", 50, "--out", "out").exit_code == 0
    assert [each["rate_hz"] for each in record()["inputs"].values()] == [10, 50]
