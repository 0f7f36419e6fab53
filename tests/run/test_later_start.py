"""A run that starts later gets just what the whole recording holds from that time on."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile
from helpers import noise, single
from numpy.testing import assert_allclose, assert_array_equal

import flowcore
from flowcore import formats
from flowcore.core.node import UsesContext

RATE = 100
VALUES = np.arange(2000.0).reshape(1000, 2)
TIMES = np.arange(1000) / RATE
KEPT = ~((TIMES >= 2) & (TIMES < 3) | (TIMES >= 6) & (TIMES < 6.5))
SAME = single("gain", factor=1)
BOTH = """
inputs: {a: , b: , marks: {kind: events}}
nodes:
  one: {type: gain, in: a, factor: 1}
  total: {type: sum, in: [one, b]}
  late: {type: delay, in: marks, time: 1 s}
outputs: {total: total, late: late}
hosts: {near: {nodes: [one]}, far: {nodes: [total, late]}}
"""


def write(folder, name):
    path = folder / name
    holed = pd.DataFrame({"time_s": TIMES, "a": VALUES[:, 0], "b": VALUES[:, 1]})[KEPT]
    if name.endswith(".csv"):
        holed.to_csv(path, index=False)
    elif name.endswith(".parquet"):
        holed.to_parquet(path, index=False, row_group_size=100)
    elif name.endswith(".npz"):
        np.savez_compressed(path, time_s=TIMES[KEPT], x=VALUES[KEPT])
    elif name.endswith(".npy"):
        np.save(path, np.asfortranarray(VALUES) if "planar" in name else VALUES)
    elif name.endswith(".wav"):
        soundfile.write(path, np.sin(VALUES), RATE, "IMA_ADPCM" if "packed" in name else "PCM_16")
    else:
        signal = flowcore.Signal(VALUES, RATE)
        with formats.open_writer(path, signal.spec) as writer:
            writer.write(signal)
    return path


@pytest.mark.parametrize(
    "name", ["x.csv", "x.parquet", "x.npz", "x.npy", "planar.npy", "x.wav", "packed.wav", "x.edf", "x.bdf", "x.hea"]
)
def test_the_samples_are_those_of_the_whole_file(tmp_path, name):
    path = write(tmp_path, name)
    whole = SAME.run(x=path, rate=RATE)["y"]
    for start, first in [(0, 0), (0.004, 1), (2, 200), (2.5, 250), (3, 300), (4.07, 407), (6.5, 650), (9.99, 999)]:
        rest = SAME.run(x=path, rate=RATE, start=start)["y"]
        assert_array_equal(rest.values, whole.values[first:])
        assert_allclose(rest.time_s, whole.time_s[first:], rtol=0, atol=1e-12)
    for start in (len(whole) / RATE, 1e30):
        with pytest.raises(flowcore.GraphError, match=f"ends at {len(whole) / RATE:g} s(.|\n)*earlier start="):
            SAME.run(x=path, rate=RATE, start=start)


@pytest.mark.parametrize("name", ["x.parquet", "x.npy", "x.wav", "x.edf", "x.hea"])
def test_formats_that_can_seek_read_little_of_what_lies_before(tmp_path, name, monkeypatch):
    with formats.open_signal(write(tmp_path, name), rate=RATE) as reader:
        begun, pieces = [], reader.pieces
        monkeypatch.setattr(reader, "pieces", lambda: begun.append(reader.position) or pieces())
        reader.skip(880)
        reader.read()
    assert 780 < begun[0] <= 880


def test_the_duration_counts_from_the_start_and_earlier_gaps_are_not_listed(tmp_path):
    out = SAME.run(x=write(tmp_path, "x.csv"), start="2.5 s", duration=3)
    assert_array_equal(out["y"].values[50:], VALUES[300:550])
    assert [(gap["start_s"], gap["end_s"]) for gap in out.record["gaps"]] == [(2.5, 3)]
    assert (out.record["start_s"], out.record["duration_s"]) == (2.5, 3)


def test_a_signal_in_memory_is_cut_by_its_own_times_and_a_generator_begins_with_it():
    graph, signal = flowcore.Graph(), noise(start=100)
    graph.add("level", "constant", rate=1000, value=1)
    graph.output(graph.add("y", "sum", [graph.input("x"), "level"]))
    out = graph.run(x=signal, start=101.2345)["y"]
    assert_array_equal(out.values, signal.values[1235:] + 1)
    assert out.start == pytest.approx(101.235)
    with pytest.raises(flowcore.InputError, match="ends at 102 s"):
        graph.run(x=signal, start=102)


class Origin(UsesContext):
    inputs = {"in": flowcore.Input("events")}
    outputs = {"out": flowcore.Output("events")}

    def process(self, events):
        return flowcore.Events(events["time_s"], k=np.full(len(events), self.origin))


@pytest.mark.parametrize("in_memory", [True, False])
def test_events_alone_are_cut_and_their_nodes_know_the_start(tmp_path, in_memory):
    marks = flowcore.Events(np.arange(3000.0), k=np.full(3000, 0.5))
    marks.to_pandas().to_csv(tmp_path / "marks.csv", index=False)
    given = marks if in_memory else tmp_path / "marks.csv"
    out = single(Origin).run(x=given, start=2500, duration=3)["y"]
    assert out["time_s"].tolist() == [2500, 2501, 2502] and out["k"].tolist() == [2500] * 3
    with pytest.raises(flowcore.InputError, match="no events from 3000 s on"):
        single(Origin).run(x=given, start=3000)


@pytest.mark.parametrize("more", [[], ["--split", "--state", "state"]])
def test_files_on_one_clock_are_cut_at_one_moment(cli, graph_file, more):
    pd.DataFrame({"time_s": 50 + TIMES, "v": TIMES}).to_csv("b.csv", index=False)
    pd.DataFrame({"time_s": 58 + TIMES[:200], "v": TIMES[800:]}).to_csv("a.csv", index=False)
    Path("marks.csv").write_text("time_s,k\n51,1\n58.75,2\n")
    inputs = ["--in", "a=a.csv", "--in", "b=b.csv", "--in", "marks=marks.csv"]
    result = cli("run", graph_file(BOTH), *inputs, "--start", "8.5s", "--out", "out", *more)
    assert result.exit_code == 0 and "from 8.5 s on" in result.stdout
    assert_allclose(pd.read_csv("out/total.csv"), np.c_[TIMES, 2 * TIMES][850:])
    assert pd.read_csv("out/late.csv").to_numpy().tolist() == [[9.75, 2]]


def test_a_checkpoint_belongs_to_its_start(tmp_path):
    options = {"x": write(tmp_path, "x.csv"), "state": tmp_path / "state", "out": tmp_path / "out"}
    with SAME.start(start=4, speed=1e-3, **options):
        pass
    with pytest.raises(flowcore.InputError, match="differs in --start"):
        SAME.run(start=5, **options)
    SAME.run(start=4, **options)
    assert_array_equal(pd.read_csv(tmp_path / "out/y.csv").dropna()[["a", "b"]], VALUES[KEPT & (TIMES >= 4)])


def test_a_batch_takes_a_start_and_notes_it_for_a_rerun(cli, graph_file, tmp_path):
    graph = graph_file("inputs: {x: }\nnodes: {y: {type: gain, in: x, factor: 1}}\noutputs: {y: y}")
    cli("batch", graph, write(tmp_path, "x.csv"), "--start", 8, "--duration", 1, "--out", "out")
    assert "--start=8" in json.loads(Path("out/x/batch.json").read_bytes())["recipe"]
    assert_allclose(pd.read_csv("out/x/y.csv")["time_s"], TIMES[800:900])


@pytest.mark.parametrize(("start", "message"), [("-1", "at least 0 s"), ("5", "is for recordings, but node 'device'")])
def test_a_start_that_cannot_be_kept_is_refused(cli, start, message):
    result = cli("run", "ecg", "--start", start, "--out", "out")
    assert result.exit_code == 2 and message in result.stderr and not Path("out").exists()
