"""`run`, `open`/`push`, changes while running, and failures."""

import json
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import chain
import numpy as np
import pytest
from helpers import noise, single
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import flowcore
from flowcore import InputError, RunError, Signal, Spec
from flowcore.nodes.devices.piezo.probe import PiezoProbe

PROBE = np.frombuffer(PiezoProbe().emulated_bytes(0, 12_000), "u1, <u2")["f1"] * (3.3 / 4095)


@given(st.lists(st.integers(0, len(PROBE)), max_size=20).map(sorted), st.sampled_from([32, 1000, None]))
def test_pushed_blocks_give_the_whole_runs_result_and_stay_valid(cuts, block):
    graph = flowcore.load("piezo")
    whole = graph.run(probe=Signal(PROBE, 1000, "V"))
    with graph.open(probe=Spec(rate=1000, channels=1, unit="V"), block=block) as live:
        parts = [live.push(probe=PROBE[low:high]) for low, high in pairwise([0, *cuts, len(PROBE)])]
    parts.append(live.finish())
    assert_array_equal(np.vstack([part["waveform"].values for part in parts]), whole["waveform"].values)
    assert_array_equal(np.hstack([part["waveform"].time_s for part in parts]), whole["waveform"].time_s)
    for field, expected in whole["beats"].columns.items():
        assert len(expected) > 8
        assert_array_equal(np.hstack([part["beats"][field] for part in parts]), expected)


def test_push_takes_any_layout_of_numbers_and_blocks_of_any_length():
    values = np.arange(400_000).reshape(-1, 2)
    blocks = [values[:5].tolist(), np.asfortranarray(values[5:9], float), values[9:20].astype(">f8"), [], values[20:]]
    with single("gain", factor=2).open(x=Spec(100, 2)) as live:
        assert_array_equal(np.vstack([live.push(x=block)["y"].values for block in blocks]), 2 * values)


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        ({"x": np.zeros((2, 32))}, r"shape \(samples, 2\)"),
        ({"x": np.zeros((4, 2)), "z": np.zeros(3)}, "no input 'z'"),
        ({"x": Signal(np.zeros((4, 2)), 50)}, "opened as 100 Hz"),
    ],
)
def test_a_refused_push_leaves_the_run_as_it_was(blocks, message):
    with single("gain", factor=2).open(x=Spec(100, 2)) as live:
        with pytest.raises(InputError, match=message):
            live.push(**blocks)
        assert live.push(x=np.ones((1, 2)))["y"].time_s.tolist() == [0]
    with pytest.raises(InputError, match="has finished"):
        live.push(x=np.ones((1, 2)))


def test_an_input_is_converted_to_the_unit_that_its_graph_wants():
    graph = flowcore.Graph()
    graph.output("y", graph.input("x", unit="mmHg"))
    y = graph.run(x=Signal([16], 1, "kPa"))["y"]
    assert (y.values[0, 0], y.unit) == (pytest.approx(120.01, abs=0.005), "mmHg")
    assert "taken as mmHg" in graph.run(x=Signal([16], 1)).record["notes"][0]


def test_two_graphs_run_side_by_side():
    signals = [noise(200_000, 2, seed=seed) for seed in range(4)]
    graph = chain.graph()
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda x: graph.run(x=x, block=64)["y"].values, signals))
    for signal, result in zip(signals, results, strict=True):
        assert_allclose(result, next(chain.scipy_loop([signal.values])), atol=1e-13)


def test_the_record_counts_each_nodes_work_and_is_json():
    record = single("fir", taps=np.ones(3), decimate=4).run(x=noise(1000), block=100).record
    counts = json.loads(json.dumps(record, allow_nan=False))["counts"]["y"]
    assert (counts["type"], counts["in"], counts["out"]) == ("fir", 1000, 250)
    assert counts["calls"] >= 10 and counts["seconds"] > 0


def test_pushing_keeps_no_memory():
    with flowcore.load("piezo").open(probe=Spec(1000, unit="V")) as live:
        tracemalloc.start()
        sizes = []
        for _ in range(60):
            live.push(probe=PROBE)
            sizes.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
    assert sizes[-1] - sizes[20] < PROBE.nbytes


@pytest.mark.parametrize("block", [1, 7, None])
def test_a_graphs_parameter_changes_at_one_recorded_sample_in_every_node(block):
    graph = flowcore.Graph()
    factor = graph.param("factor", 1)
    graph.add("first", "gain", graph.input("x"), factor=factor)
    graph.output(graph.add("y", "gain", "first", factor=factor))
    with graph.open(x=Spec(100), block=block) as live:
        parts = [live.push(x=np.ones(10))]
        assert live.set("factor", 2) == 0.1
        live.set("y.factor", 5, at="250 ms")
        live.set("factor", 9, at=60)
        parts.append(live.push(x=np.ones(30)))
    assert np.vstack([part["y"].values for part in parts])[:, 0].tolist() == [1] * 10 + [4] * 15 + [10] * 15
    changes = [(each["node"], each["value"], each["sample"]) for each in live.record["changes"]]
    assert changes == [("first", 2, 10), ("y", 2, 10), ("y", 5, 25)]
    assert "ended before the change" in live.record["notes"][0]


def test_a_change_keeps_the_nodes_state():
    with single("integrator").open(x=Spec(1)) as live:
        live.push(x=[8])
        live.set("y.leak", 1 / np.log(2))
        assert_allclose(live.push(x=[0, 0])["y"].values[:, 0], [4, 2])


def test_a_new_cutoff_takes_effect_without_a_jump():
    wave = 100 + np.sin(2 * np.pi * 50 * np.arange(4000) / 1000)
    with single("lowpass", cutoff=200).open(x=Spec(1000)) as live:
        before = live.push(x=wave[:2000])["y"].values
        live.set("y.cutoff", "5 Hz")
        after = live.push(x=wave[2000:])["y"].values
    assert np.ptp(before[1000:]) > 1.9 and np.ptp(after[1000:]) < 0.001 and np.abs(after - 100).max() < 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("y.order", 2), "cannot change during a run"),
        (("y.cutof", 2), "did you mean 'y.cutoff'"),
        (("y.cutoff", "600 Hz"), "Nyquist"),
        (("y.cutoff", "3 V"), "wrong unit"),
        (("y.cutoff", 5, 0.001), "has passed"),
    ],
)
def test_a_refused_change_leaves_the_run_as_it_was(change, message):
    graph, x = single("lowpass", cutoff=20), noise(200)
    with graph.open(x=Spec(1000)) as live:
        live.push(x=x.values[:100])
        with pytest.raises(InputError, match=message):
            live.set(*change)
        assert_array_equal(live.push(x=x.values[100:])["y"].values, graph.run(x=x)["y"].values[100:])


class Fragile(flowcore.Node):
    closed = []

    def process(self, block):
        return [1 / value for value in block[:, 0].tolist()]

    def close(self):
        self.closed.append(self)


def test_a_failure_names_the_node_and_the_stream_time_and_closes_the_nodes():
    Fragile.closed.clear()
    with pytest.raises(RunError, match=r"node 'y' failed at 3\.000 s .*ZeroDivisionError") as caught:
        single(Fragile).run(x=Signal([1] * 30 + [0], 10), block=10)
    assert isinstance(caught.value.__cause__, ZeroDivisionError) and len(Fragile.closed) == 1
    with pytest.raises(RunError, match="node 'y'"), single(Fragile).open(x=Spec(10)) as live:
        live.push(x=np.zeros(3))
    assert live.record["status"] == "failed" and len(Fragile.closed) == 2


def test_a_bare_array_is_refused_since_there_is_no_default_rate():
    with pytest.raises(InputError, match=r"Signal\(values, rate="):
        single("gain", factor=1).run(x=np.zeros(3))


def test_files_serve_as_inputs_sources_and_sinks(tmp_path):
    x, path = noise(500, 2, unit="mV"), tmp_path / "new" / "x.csv.gz"
    writing = flowcore.Graph()
    writing.add("file", "write_file", writing.input("x"), path=path)
    writing.run(x=x)
    with pytest.raises(flowcore.GraphError, match="exists"):
        writing.run(x=x)
    reading = flowcore.Graph()
    reading.output(reading.add("y", "read_file", path=path))
    assert_array_equal(reading.run()["y"].values, x.values)
    assert_array_equal(single("gain", factor=1).run(x=f"{path}#ch2")["y"].values, x.values[:, 1:])


@pytest.mark.parametrize("process", [lambda _, x: np.diff(x, axis=0), lambda _, x: x[::2], lambda _, x: None])
def test_a_node_that_loses_samples_fails_the_run(process):
    with pytest.raises(RunError, match="samples at 1000 Hz for 2,000"):
        single(type("Leaky", (flowcore.Node,), {"process": process})).run(x=noise(), block=100)


def test_a_source_that_never_gives_anything_fails_the_run():
    graph = flowcore.Graph()
    graph.output(graph.add("y", type("Mute", (flowcore.Source,), {"setup": lambda _: Spec(1), "read": lambda *_: []})))
    with pytest.raises(RunError, match="keeps giving nothing"):
        graph.run()


def test_a_pushed_signal_must_follow_on_with_the_same_channels():
    with single("gain", factor=1).open(x=Spec(10, ["a", "b"])) as live:
        live.push(x=Signal(np.zeros((10, 2)), 10))
        with pytest.raises(InputError, match="reached 1 s, but the block starts at 60 s"):
            live.push(x=Signal(np.zeros((10, 2)), 10, start=60))
        with pytest.raises(InputError, match="reorder"):
            live.push(x=Signal(np.zeros((10, 2)), 10, channels=["b", "a"], start=1))


def test_changes_are_checked_together_and_one_that_changes_nothing_does_nothing():
    graph, x = single("bandpass", low=5, high=20), noise(200)
    with graph.open(x=Spec(1000)) as live:
        live.set("y.high", "20 Hz", at=0.05)
        live.set("y.low", 15, at=0.3)
        with pytest.raises(InputError, match="not below high"):
            live.set("y.high", 10, at=0.3)
        assert_array_equal(live.push(x=x.values)["y"].values, graph.run(x=x)["y"].values)
        live.push(x=x.values)
    assert "later event times are off" in live.record["notes"][0]


def test_a_sink_may_not_replace_the_recording_that_is_read(tmp_path):
    path = tmp_path / "x.csv"
    path.write_text("time_s,x\n0,1\n1,2\n")
    graph = flowcore.Graph()
    graph.add("file", "write_file", graph.input("x"), path=path, overwrite=True)
    with pytest.raises(flowcore.GraphError, match="would replace"):
        graph.run(x=path)
    assert path.read_text() == "time_s,x\n0,1\n1,2\n"


def test_a_bound_input_that_feeds_nothing_is_pointed_out():
    turning = flowcore.Signal(np.zeros((10, 3)), 100, "rad/s")
    upright = flowcore.Signal(np.tile([0, 0, 1.0], (10, 1)), 100, "g")
    assert "input 'gyro' has no effect" in str(flowcore.load("wearable").run(gyro=turning).record["notes"])
    assert "no effect" not in str(flowcore.load("wearable").run(gyro=turning, acc=upright).record["notes"])
