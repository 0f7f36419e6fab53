"""A tap gives an inner stream beside the outputs, and changes nothing else."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import noise
from numpy.testing import assert_array_equal

import flowcore

INNER = """
inputs: {v: }
nodes:
  twice: {type: gain, in: v, factor: 2}
  tenfold: {type: gain, in: twice, factor: 5}
outputs: {big: tenfold, small: twice}
"""
OUTER = """
inputs: {x: wave, spare: {optional: true}}
nodes:
  wave: {type: sine, rate: 100, frequency: 1}
  part: {type: inner.yaml, in: x}
  y: {type: gain, in: part, factor: -1}
  last: {type: gain, in: y, factor: 3}
  part-twice: {type: gain, in: x, factor: 7}
  unfed: {type: gain, in: spare, factor: 1}
outputs: {y: last}
hosts: {one: {nodes: [wave, part, part-twice, unfed]}, two: {nodes: [y, last]}}
"""
FACTORS = {"x": 1, "part": 10, "part.small": 2, "part/twice": 2, "part.twice": 2, "part/v": 1, "part/tenfold.out": 10}


@pytest.fixture
def outer(graph_file):
    graph_file(INNER, "inner.yaml")
    return graph_file(OUTER)


def test_every_kind_of_name_gives_its_stream(outer):
    signal = noise()
    out = flowcore.load(outer).run(x=signal, tap=[*FACTORS, "y"])
    for name, factor in {**FACTORS, "y (tap)": -10}.items():
        assert_array_equal(out[name].values, factor * signal.values)
    assert_array_equal(out["y"].values, flowcore.load(outer).run(x=signal)["y"].values)


def test_a_tap_is_pushed_and_called_back_like_an_output(outer):
    blocks = []
    with flowcore.load(outer).open(x=flowcore.Spec(100), tap="part") as live:
        assert live.push(x=[1.0])["part"].values.tolist() == [[10]]
    with flowcore.load(outer).start(x=noise(), tap="part", on={"part": blocks.append}) as running:
        running.wait()
    assert sum(map(len, blocks)) == 2000


@pytest.mark.parametrize("more", [[], ["--split", "--state", "state"]])
def test_each_tap_has_a_file_of_its_own_and_a_silent_one_a_note(cli, outer, more):
    np.save("x.npy", np.arange(50.0))
    taps = [f"--tap={name}" for name in ("part/twice", "part-twice", "part.small", "y", "wave", "unfed")]
    result = cli("run", outer, "--in", "x=x.npy", "--rate", 100, "--out", "out", *taps, *more)
    record = json.loads(Path("out/run.json").read_bytes())
    slopes = {name: pd.read_csv(f"out/{each['file']}").iloc[1, 1] for name, each in record["outputs"].items()}
    assert slopes == {"y": -30, "part/twice": 2, "part-twice": 7, "part.small": 2, "y (tap)": -10}
    assert record["outputs"]["y (tap)"]["tap"] and not record["simulated"]
    assert all(each in result.stdout for each in ("out/part-small.csv", "'wave' is silent", "'unfed' is silent"))
    assert "not saved here" not in result.stdout


@pytest.mark.parametrize("command", [["run"], ["batch", "x.csv"]])
@pytest.mark.parametrize(
    ("name", "meant"), [("lst", "last"), ("tenfold", "part/tenfold"), ("part/twic", "part/twice"), ("y.ot", "out")]
)
def test_an_unknown_name_gets_a_suggestion(cli, outer, command, name, meant):
    result = cli(command[0], outer, *command[1:], "--tap", name, "--out", "out")
    assert result.exit_code == 2 and f"did you mean '{meant}'" in result.stderr and not Path("out").exists()
