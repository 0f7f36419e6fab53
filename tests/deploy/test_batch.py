import csv
import json
import os
import pty
import shutil
import signal
import subprocess
import sys
import termios
from pathlib import Path

import pytest
from helpers import FLOWCORE, start_flowcore, wait_until

NODES = """
import os, time
from pathlib import Path
import flowcore

class Marks(flowcore.Node):
    outputs = {"out": flowcore.Output("events")}

    def setup(self, signal):
        self.signal = signal
        return flowcore.EventSpec({"value": float, "label": str})

    def start(self):
        return 0

    def process(self, block):
        if (block == -1).any():
            os.kill(os.getpid(), 9)
        if (block == -2).any() and Path("hold").exists():
            Path("pid.part").write_text(str(os.getpid()))
            Path("pid.part").rename("pid")
            time.sleep(120)
        first, self.state = self.state, self.state + len(block)
        times = self.signal.times(first, len(block))
        return flowcore.Events(times, value=block[:, 0], label=["a"] * len(block))
"""
GRAPH = """
params: {factor: 2}
inputs: {x: }
nodes:
  scaled: {type: inner.yaml, in: x, factor: $factor}
  marks: {type: "batch_nodes:Marks", in: x}
outputs: {scaled: , marks: }
"""
INNER = "params: {factor: 1}\ninputs: {x: }\nnodes: {y: {type: gain, in: x, factor: $factor}}\noutputs: {y: }"
TWO_INPUTS = "inputs: {a: , b: }\nnodes: {y: {type: gain, in: a, factor: 1}}\noutputs: {y: , b: }"


def record(name, values=(1, 2, "", 9)):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text("time_s,p_V,q_V\n" + "".join(f"{n / 10},{value},0\n" for n, value in enumerate(values)))
    return f"{name}#p"


def summary():
    with Path("out/summary.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout.strip()
    return bool(state) and not state.startswith("Z")


@pytest.fixture
def batch(cli, graph_file):
    graph_file(GRAPH)
    graph_file(INNER, "inner.yaml")
    Path("batch_nodes.py").write_text(NODES)
    return lambda *arguments: cli("batch", "graph.yaml", "--out", "out", *arguments)


def test_each_recording_gets_a_folder_as_run_would_write_and_a_row_whatever_befalls_the_others(batch, cli):
    Path("=1+1.csv").write_text("no,table\n")
    files = [record("a/s.csv"), "=1+1.csv", record("fatal.csv", [1, -1]), record("b/s.csv", [3, 4]), "a/../a/s.csv#p"]
    result = batch(*files, "--set", "factor=3")
    assert result.exit_code == 1 and "2 of 4 finished, 2 failed" in result.stdout
    first, bad, fatal, second = summary()
    assert first == {
        "recording": "a/s.csv#p",
        "folder": "a-s",
        "status": "finished",
        "error": "",
        "duration_s": "0.4",
        "gaps": "1",
        "gaps_s": "0.1",
        "scaled.count": "4",
        "marks.count": "4",
        "marks.median_value": "2.0",
    }
    assert (bad["recording"], bad["status"]) == ("'=1+1.csv", "failed") and "=1+1.csv" in bad["error"]
    assert "killed by signal 9" in fatal["error"]
    assert (second["folder"], second["marks.median_value"]) == ("b-s", "3.5")
    cli("run", "graph.yaml", "--in", "x=a/s.csv#p", "--set", "factor=3", "--out", "alone")
    for name in ("scaled.csv", "marks.csv"):
        assert Path("out/a-s", name).read_bytes() == Path("alone", name).read_bytes()


def test_a_rerun_redoes_only_what_has_changed(batch):
    file = record("s.csv")

    def is_redone(*options):
        result = batch(file, *options)
        assert result.exit_code == 0, result.output
        return "skipped" not in result.stdout

    assert is_redone()
    table = summary()
    os.utime("s.csv", (0, 0))
    assert not is_redone() and summary() == table
    record("s.csv", (1, 3, "", 9))
    os.utime("s.csv", (0, 0))
    assert is_redone()
    for source in map(Path, ("inner.yaml", "batch_nodes.py")):
        source.write_text(source.read_text() + "\n# changed\n")
        assert is_redone()
    Path("out/s/marks.csv").unlink()
    assert is_redone()
    Path("out/s/mine.txt").touch()
    assert is_redone("--format", "csv.gz") and summary()[0]["marks.median_value"] == "3.0"
    assert {path.name for path in Path("out/s").iterdir()} == {
        *("batch.json", "run.json", "marks.csv.gz", "scaled.csv.gz", "mine.txt")
    }
    assert is_redone("--format", "csv.gz", "--set", "factor=5")


def test_a_wfdb_record_counts_once_and_its_signal_file_is_watched(batch, cli):
    for folder, values in (("one", [1, 2, 3, 9]), ("other", [1, 3, 2, 9])):
        cli("run", "graph.yaml", "--in", f"x={record('s.csv', values)}", "--format", "wfdb", "--out", folder)
    assert "1 of 1 finished," in batch("one/scaled.*").stdout
    shutil.copy("other/scaled.dat", "one")
    assert "skipped" not in batch("one/scaled.hea").stdout


def test_a_recording_keeps_its_folder_and_a_strangers_folder_is_left_alone(batch):
    Path("out/t").mkdir(parents=True)
    batch(record("a/s.csv"))
    record("b/S.csv"), record("b/t.csv")
    assert "1 skipped" in batch("*/?.csv#p").stdout
    assert [row["folder"] for row in summary()] == ["s", "b-S", "b-t"] and not any(Path("out/t").iterdir())


def test_patterns_feed_several_inputs(cli, graph_file):
    record("d/s.csv"), record("d/s_b.csv", [5, 6])
    result = cli("batch", graph_file(TWO_INPUTS), "d/s.csv", "--in", "a={}#p", "--in", "b={stem}_b.csv#q")
    inputs = json.loads(Path("out/graph-batch/s/run.json").read_text())["inputs"]
    assert result.exit_code == 0 and [each["from"] for each in inputs.values()] == ["d/s.csv#p", "d/s_b.csv#q"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "several inputs: a, b"),
        (["--in", "c={}"], "no input 'c'"),
        (["--in", "{}"], "lacks a name"),
        (["--in", "a={}", "--set", "speed=1"], "speed"),
        (["--in", "a={}", "--rate", "0"], "rate"),
        (["--in", "a={}", "--out", "."], "not the summary of a batch"),
        (["--in", "a={}", "--jobs", "2", "--cluster", "127.0.0.1:1"], "leave --jobs out"),
        (["--in", "a={}", "--cluster", "127.0.0.1:1"], "pip install 'flowcore[cluster]'"),
    ],
)
def test_a_mistake_common_to_all_recordings_is_told_once(cli, graph_file, monkeypatch, arguments, message):
    monkeypatch.setitem(sys.modules, "distributed", None)
    Path("summary.csv").write_text("my,own\n")
    result = cli("batch", graph_file(TWO_INPUTS), record("s.csv"), *arguments)
    assert result.exit_code == 2 and message in result.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_batch_leaves_no_process_and_a_rerun_completes_it(batch, number):
    files = [record("a.csv"), record("b.csv", [1, -2]), record("c.csv")][number == signal.SIGKILL :]
    Path("hold").touch()
    with start_flowcore("batch", "graph.yaml", "--out", "out", "--jobs", 1, *files) as process:
        wait_until(Path("pid").exists)
        process.send_signal(number)
        process.communicate(timeout=30)
    wait_until(lambda: not is_running(int(Path("pid").read_text())))
    if number == signal.SIGINT:
        assert process.returncode == 130 and [row["status"] for row in summary()] == ["finished", "pending", "pending"]
        Path("hold").unlink()
        assert "3 of 3 finished (1 skipped" in batch(*files).stdout


def test_a_terminal_shows_progress(batch):
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    subprocess.run([*FLOWCORE, "batch", "graph.yaml", record("s.csv")], stderr=terminal, check=True, timeout=60)
    assert b"0/1" in os.read(screen, 4096)
    os.close(screen)
    os.close(terminal)
