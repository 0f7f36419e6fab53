import json
import signal
from contextlib import closing
from pathlib import Path

import pytest
from helpers import start_flowcore, wait_until
from hosts import tables, write_replay

from flowcore.run.checkpoints.store import CheckpointFile


def snapshot():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(("number", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_a_run_that_is_killed_or_paused_goes_on_to_the_same_bytes(cli, tmp_path, number, status):
    arguments = ["run", *write_replay(tmp_path, 300)]
    assert cli(*arguments, "--out", "whole").exit_code == 0
    arguments += ["--out", "out", "--state", "state"]
    with start_flowcore(*arguments, "--speed", 30) as process:
        try:
            wait_until(lambda: Path("out/total.csv").exists() and Path("out/total.csv").stat().st_size > 170_000)
        finally:
            process.send_signal(number)
        assert process.wait(30) == status
    for _ in range(2):
        assert cli(*arguments).exit_code == 0
        assert tables("out") == tables("whole")
    record = json.loads(Path("out/run.json").read_text())
    assert record["status"] == "finished" and [gap["samples"] for gap in record["gaps"]] == [100]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[:-1], "damaged"),
        (lambda data: data[:200] + bytes([data[200] ^ 1]) + data[201:], "damaged"),
        (lambda data: b"", "damaged"),
        (lambda data: data.replace(b"checkpoint 2", b"checkpoint 7", 1), "unknown format 7"),
    ],
)
def test_a_damaged_checkpoint_is_an_error_that_changes_nothing(cli, damage, message):
    arguments = ["run", "arterial", "--out", "out", "--state", "state"]
    assert cli(*arguments).exit_code == 0
    Path("state/run.checkpoint").write_bytes(damage(Path("state/run.checkpoint").read_bytes()))
    before, result = snapshot(), cli(*arguments, "--overwrite")
    assert result.exit_code == 2 and message in result.stderr and snapshot() == before


@pytest.mark.parametrize(
    ("other", "part"),
    [
        (["piezo"], "node"),
        (["arterial", "--set", "min_pulse=5"], "node 'pulses'"),
        (["arterial", "--duration", 9], "--duration"),
    ],
)
def test_a_checkpoint_from_another_run_is_an_error_that_changes_nothing(cli, other, part):
    assert cli("run", "arterial", "--out", "out", "--state", "state").exit_code == 0
    before, result = snapshot(), cli("run", *other, "--out", "out", "--state", "state")
    assert result.exit_code == 2 and "from another run" in result.stderr and part in result.stderr
    assert snapshot() == before


def test_a_fresh_state_folder_does_not_unlock_earlier_results(cli):
    assert cli("run", "arterial", "--out", "out").exit_code == 0
    for _ in range(2):
        assert "earlier results" in cli("run", "arterial", "--out", "out", "--state", "state").stderr


def test_two_runs_cannot_share_a_checkpoint(cli):
    other = CheckpointFile(Path("state"), "run")
    assert "in use" in cli("run", "arterial", "--state", "state").stderr
    other.close()


def test_a_finished_run_is_left_alone_and_another_runs_files_are_never_cut(cli):
    arguments = ["run", "arterial", "--duration", 10, "--out", "out", "--state", "state"]
    assert cli(*arguments, "--report").exit_code == 0
    before = snapshot()
    assert "has finished" in cli(*arguments).stdout and snapshot() == before
    assert cli("run", "piezo", "--out", "out", "--overwrite").exit_code == 0
    before, result = snapshot(), cli(*arguments)
    assert result.exit_code == 2 and "cannot be resumed" in result.stderr and snapshot() == before


TICKING = """
import time, numpy, flowcore
class Ticking(flowcore.Source):
    live = True
    def setup(self): return flowcore.Spec(100)
    def read(self, until): return time.sleep(0.01) or numpy.ones(1)
"""


def test_any_live_sources_time_away_is_a_reported_gap(cli, graph_file):
    Path("ticking.py").write_text(TICKING)
    graph = graph_file("nodes: {y: {type: 'ticking:Ticking'}}\noutputs: {y: }")
    arguments = ["run", graph, "--duration", 3, "--out", "out", "--state", "state"]
    with start_flowcore(*arguments) as process:
        wait_until(lambda: Path("out/y.csv").exists() and Path("out/y.csv").stat().st_size > 50)
        process.kill()
    assert cli(*arguments).exit_code == 0
    [gap] = json.loads(Path("out/run.json").read_text())["gaps"]
    assert "not running" in gap["reason"] and Path("out/y.csv").read_text().count(",\n") == gap["samples"]


@pytest.mark.parametrize(
    "change",
    [
        lambda state: state.pop("sources"),
        lambda state: state["dataflow"]["streams"]["patient"].update(written=-1),
        lambda state: state["dataflow"]["streams"]["patient"].update(gaps="none"),
        lambda state: state["dataflow"]["streams"]["patient"]["readers"]["pulses (1)"].update(
            position=10**9, closed=False
        ),
        lambda state: state["dataflow"]["streams"]["patient"]["readers"].clear(),
        lambda state: state["dataflow"]["steps"]["pulses"].update(versions={"PulseNode": 99}),
        lambda state: state.update(entries=[json.loads('{"a":' * 200 + "1" + "}" * 200)]),
        lambda state: state["dataflow"]["steps"]["pulses"].update(now=float("inf"), finished=False),
        lambda state: state["dataflow"]["steps"].pop("pulses"),
        lambda state: state["dataflow"]["steps"]["pulses"].update(node={"renamed": 1}),
    ],
)
def test_a_checkpoint_with_a_right_checksum_that_does_not_fit_is_an_error_that_changes_nothing(cli, change):
    arguments = ["run", "arterial", "--duration", 5, "--out", "out", "--state", "state"]
    assert cli(*arguments).exit_code == 0
    with closing(CheckpointFile(Path("state"), "run")) as checkpoints:
        state = checkpoints.read() | {"done": False}
        change(state)
        checkpoints.write(state)
    before, result = snapshot(), cli(*arguments)
    assert result.exit_code == 2 and "does not fit" in result.stderr and snapshot() == before
