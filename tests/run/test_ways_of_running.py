"""Every way of running gives the same rows and counts, however the run ends and whatever its files' clock."""

import json
import os
import signal
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import flowcore

RATE, SAMPLES, BLOCK = 100, 3000, 50
MARKS = [1.5, 4.25, 28.0]
NODES = """
import os, signal, numpy, flowcore

class Trap(flowcore.Node):
    fails_at: int = 10**9
    interrupts: int = 0
    def start(self): return 0
    def process(self, block):
        before, self.state = self.state, self.state + len(block)
        if self.state > self.fails_at:
            raise ValueError("sprung")
        if self.interrupts and before < 300 <= self.state and not os.path.exists("interrupted"):
            open("interrupted", "w").close()
            os.kill(self.interrupts, signal.SIGINT)
        return block

class Late(flowcore.Node):
    latency = 0.1
    def start(self): return numpy.empty((0, 1))
    def process(self, block):
        joined = numpy.vstack([self.state, block])
        self.state = joined[-10:]
        return joined[:-10]
    def finish(self): return self.state

class Rows(flowcore.Node):
    inputs = {"in": flowcore.Input("events")}
    outputs = {"out": flowcore.Output("events")}
    def process(self, events): return events
"""
GRAPH = """
params: {fails_at: 1000000000, interrupts: 0}
inputs: {x: , marks: }
nodes:
  double: {type: gain, in: x, factor: 2}
  trap: {type: "ways:Trap", in: double, fails_at: $fails_at, interrupts: $interrupts}
  late: {type: "ways:Late", in: trap}
  rows: {type: "ways:Rows", in: marks}
outputs: {y: late, marked: rows}
hosts: {one: {nodes: [double]}, two: {nodes: [trap]}, three: {nodes: [late, rows]}}
"""
START = datetime(2024, 3, 5, 23, 59, 50)
CLOCKS = {
    "seconds": ("time_s", lambda s: f"{s:.2f}"),
    "milliseconds": ("time_ms", lambda s: f"{7000 + 1000 * s:.0f}"),
    "since 1970": ("time_s", lambda s: f"{1_709_683_190 + s:.2f}"),
    "time of day": ("time", lambda s: f"{START + timedelta(seconds=s):%H:%M:%S.%f}"),
    "dates": ("time", lambda s: f"{START + timedelta(seconds=s):%Y-%m-%d %H:%M:%S.%f}"),
    "zoned dates": ("time", lambda s: f"{START + timedelta(seconds=s):%Y-%m-%dT%H:%M:%S.%f}+01:00"),
}
FILES = {"x": "x.csv", "marks": "marks.csv"}


def write_inputs(clock, marks_clock=None):
    for file, (head, spelt), times in [
        ("x.csv", CLOCKS[clock], np.arange(SAMPLES) / RATE),
        ("marks.csv", CLOCKS[marks_clock or clock], MARKS),
    ]:
        Path(file).write_text(f"{head},v\n" + "".join(f"{spelt(time)},{row}\n" for row, time in enumerate(times)))


def by_run(cli, speed, parameters):
    with suppress(flowcore.RunError, KeyboardInterrupt):
        flowcore.load("graph.yaml", **parameters).run(FILES, block=BLOCK, out="out", speed=speed)


def by_start(cli, speed, parameters):
    got = []
    graph = flowcore.load("graph.yaml", **parameters)
    with (
        suppress(flowcore.RunError, KeyboardInterrupt),
        graph.start(FILES, on={"y": got.append}, block=BLOCK, out="out", speed=speed) as running,
    ):
        while not running.wait(0.05):
            pass
    assert_array_equal(np.vstack([block.values for block in got])[:, 0], pd.read_csv("out/y.csv")["v"])


def by_push(cli, speed, parameters):
    # Pushed samples have no clock, so the events are put on theirs first.
    passing = flowcore.Graph()
    passing.output(passing.input("x"))
    passing.output(passing.input("marks", kind="events"))
    x, marks = passing.run(FILES).values()
    graph = flowcore.load("graph.yaml", **{**parameters, "interrupts": 0})
    with (
        suppress(flowcore.RunError, KeyboardInterrupt),
        graph.open(x=x.spec, marks=marks, block=BLOCK, out="out") as live,
    ):
        for first in range(0, SAMPLES, 4 * BLOCK):
            live.push(x=x.values[first : first + 4 * BLOCK])
            if "interrupts" in parameters and first >= 300:
                raise KeyboardInterrupt


def by_command(*options):
    def run(cli, speed, parameters):
        arguments = [*(f"--in={each}={file}" for each, file in FILES.items()), f"--block={BLOCK}", "--out=out"]
        arguments += [f"--set={name}={value}" for name, value in parameters.items()]
        return cli("run", "graph.yaml", *arguments, *options, *([f"--speed={speed}"] if speed else [])).exit_code

    return run


# Those of the command line return its exit status.
WAYS = {
    "run": by_run,
    "push": by_push,
    "start": by_start,
    "command": by_command(),
    "state": by_command("--state=state"),
    "split": by_command("--split"),
    "split with state": by_command("--split", "--state=state"),
}


@pytest.fixture(autouse=True)
def graph(cli, graph_file):
    Path("ways.py").write_text(NODES)
    graph_file(GRAPH)
    write_inputs("seconds")
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, earlier)


def outcome():
    """Return the record and the number of rows, which must be the first of the known ones and agree with it."""
    record = json.loads(Path("out/run.json").read_text())
    y, marked = pd.read_csv("out/y.csv"), pd.read_csv("out/marked.csv")
    assert (record["outputs"]["y"]["count"], record["outputs"]["marked"]["count"]) == (len(y), len(marked))
    assert_array_equal(y["v"], 2 * np.arange(len(y)))
    assert_allclose(y["time_s"], np.arange(len(y)) / RATE)
    assert_allclose(marked["time_s"], MARKS[: len(marked)], atol=1e-6)
    assert record["status"] != "finished" or len(marked) == len(MARKS)
    return record, len(y)


@pytest.mark.parametrize("way", list(WAYS)[:-1])
@pytest.mark.parametrize("clocks", [*((each,) for each in CLOCKS), ("time of day", "dates")], ids="+".join)
def test_a_clean_end(cli, way, clocks):
    write_inputs(*clocks)
    assert WAYS[way](cli, None, {}) in (None, 0)
    record, rows = outcome()
    assert (record["status"], rows, record["gaps"]) == ("finished", SAMPLES, [])
    assert [record["counts"][name]["out"] for name in ("double", "trap", "late", "rows")] == [SAMPLES] * 3 + [3]


@pytest.mark.parametrize("way", WAYS)
def test_a_failing_node(cli, way):
    assert WAYS[way](cli, None, {"fails_at": 930}) in (None, 1)
    record, rows = outcome()
    # It fails in the block from 900, and the node after it keeps the 10 samples that it holds back.
    assert (record["status"], rows, record["counts"]["trap"]["out"]) == ("failed", 890, 900)
    assert record["error"].startswith("node 'trap' failed at 9.000 s")


@pytest.mark.parametrize("way", WAYS)
def test_a_stop(cli, way):
    parameters = {"interrupts": os.getpid()}
    assert WAYS[way](cli, 3, parameters) in (None, 130)
    record, rows = outcome()
    assert 200 <= rows < SAMPLES
    if "state" in way:
        assert record["status"] == "paused"
        assert WAYS[way](cli, None, parameters) == 0
        assert outcome()[1] == SAMPLES
    elif way == "run":
        # Embedding sets no signal handler, so Ctrl-C interrupts it wherever it is.
        assert record["status"] == "failed"
    else:
        assert (record["status"], rows) == ("stopped", record["counts"]["double"]["in"])


@pytest.mark.parametrize("way", [each for each in WAYS if each != "push"])
def test_a_damaged_recording(cli, way):
    with Path("x.csv").open("a") as file:
        file.write("".join(f"{row / RATE},{row}\n" for row in range(SAMPLES, 150_000)) + "3,0\n" * 50)
    assert WAYS[way](cli, None, {}) in (None, 2)
    record, rows = outcome()
    # Only where a peer could put it in a checkpoint is the end of the stream not passed on.
    held_back = 10 if way == "split with state" else 0
    assert record["status"] == "failed" and "x.csv:" in record["error"]
    assert rows + held_back == record["inputs"]["x"]["count"] > 0
