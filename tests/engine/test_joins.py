"""Several rates, starts and lengths in one graph; loops; gaps."""

from itertools import groupby

import numpy as np
import pytest
from helpers import noise, single
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import flowcore
from flowcore import Events, EventSpec, Input, Missing, Output, Signal, Spec
from flowcore.engine import gaps


class Witness(flowcore.Node):
    """Its inputs hold their own times; it fails if a window holds anything outside its span."""

    inputs = {"fast": Input(), "slow": Input(), "marks": Input("events")}
    outputs = {"fast": Output(), "slow": Output(), "marks": Output("events")}
    mixed_rates = True

    def setup(self, fast, slow, marks):
        return fast, slow, marks

    def start(self):
        return -np.inf

    def process(self, fast, slow, marks):
        times = np.concatenate([fast[:, 0], slow[:, 0], marks["time_s"]])
        assert not ((times < self.state - 1e-6) | (times > self.now)).any()
        self.state = self.now
        return fast, slow, marks


@given(st.lists(st.tuples(st.integers(0, 700), st.integers(0, 90)), max_size=12), st.sampled_from([1, 5, None]))
def test_a_join_sees_its_inputs_in_stream_time_however_they_arrive(pushes, block):
    graph = flowcore.Graph()
    graph.add("join", Witness, {name: graph.input(name) for name in Witness.inputs})
    for port in Witness.outputs:
        graph.output(port, f"join.{port}")
    fast, slow, marks = np.arange(1080) / 360, np.arange(375) / 125, np.arange(0.05, 3, 0.3)
    parts, at_fast, at_slow = [], 0, 0
    with graph.open(fast=Spec(360), slow=Spec(125), marks=EventSpec({}), block=block) as live:
        parts.append(live.push(marks=Events(marks)))
        for more_fast, more_slow in [*pushes, (2000, 2000)]:
            parts.append(live.push(fast=fast[at_fast:][:more_fast], slow=slow[at_slow:][:more_slow]))
            at_fast, at_slow = at_fast + more_fast, at_slow + more_slow
        parts.append(live.finish())
    assert_array_equal(np.vstack([part["fast"].values for part in parts])[:, 0], fast)
    assert_array_equal(np.vstack([part["slow"].values for part in parts])[:, 0], slow)
    assert_array_equal(np.hstack([part["marks"]["time_s"] for part in parts]), marks)


def adder():
    graph = flowcore.Graph()
    graph.output(graph.add("y", "sum", [graph.input("a"), graph.input("b")]))
    return graph


@pytest.mark.parametrize("epoch", [0, 1.8e9])
@pytest.mark.parametrize("block", [1, 2, None])
def test_an_input_that_starts_late_or_ends_early_counts_as_missing(epoch, block):
    out = adder().run(
        a=Signal([1, 2, 3, 4, 5], 1000, start=epoch), b=Signal([10, 20], 1000, start=epoch + 0.002), block=block
    )
    assert_array_equal(out["y"].values[:, 0], [np.nan, np.nan, 13, 24, np.nan])
    assert any("3 samples count as missing" in note for note in out.record["notes"])


def test_a_join_waits_for_exactly_what_events_are_complete_to():
    graph = flowcore.Graph()
    graph.output(graph.add("y", "hold", {"in": graph.input("e"), "clock": graph.input("x")}, field="v"))
    with graph.open(e=EventSpec({"v": float}), x=Spec(10)) as live:
        assert len(live.push(x=np.zeros(20), e=Events(until=0.5))["y"]) == 5
        assert live.push(e=Events([0.6], v=[7], until=0.8))["y"].values[1:, 0].tolist() == [7, 7]
        with pytest.raises(flowcore.InputError, match="too late"):
            live.push(e=Events([0.7], v=[1]))
        assert len(live.finish()["y"]) == 12


def test_a_join_that_waits_too_long_fails_instead_of_growing():
    with (
        adder().open(a=Spec(1000, 64), b=Spec(1000, 64)) as live,
        pytest.raises(flowcore.FlowcoreError, match="too far"),
    ):
        for _ in range(200):
            live.push(a=np.zeros((4096, 64)))


def test_a_generator_lasts_as_long_as_the_input_it_joins():
    graph = flowcore.Graph()
    graph.add("level", "constant", rate=1000, value=5)
    graph.output(graph.add("y", "sum", [graph.input("x"), "level"]))
    x = noise(70_001)
    assert_array_equal(graph.run(x=x)["y"].values, x.values + 5)
    with graph.open(x=Spec(1000)) as live:
        assert_array_equal(live.push(x=x.values[:33])["y"].values, x.values[:33] + 5)
        assert len(live.finish()["y"]) == 0


def echo(samples):
    graph = flowcore.Graph()
    graph.add("y", "sum", ["quieter", graph.input("x")])
    graph.add("late", "delay", "y", time=samples / 1000)
    graph.add("quieter", "gain", "late", factor=0.5)
    graph.output("y")
    return graph


@given(st.integers(1, 300), st.sampled_from([1, 7, None]), st.integers(0, 900))
def test_feedback_through_a_delay_equals_the_recursive_filter(samples, block, length):
    x = noise(length, 2, unit="V")
    y = echo(samples).run(x=x, block=block)["y"]
    assert (len(y), y.unit) == (length, "V")
    if length:
        assert_allclose(y.values, lfilter([1], [1, *[0] * (samples - 1), -0.5], x.values, axis=0), atol=1e-12)


def test_a_loop_keeps_up_with_each_push():
    with echo(3).open(x=Spec(1000)) as live:
        assert live.push(x=np.ones(7))["y"].values[:, 0].tolist() == [1, 1, 1, 1.5, 1.5, 1.5, 1.75]
        assert len(live.finish()["y"]) == 0


class Tank(flowcore.Source):
    """Fills by one each sample, and empties at the time of each command."""

    inputs = {"in": Input("events")}
    endless = True

    def setup(self, commands):
        self.spec = Spec(100)
        return self.spec

    def start(self):
        return {"read": 0, "emptied": [0]}

    def process(self, commands):
        self.state["emptied"] += [self.spec.count_before(time) for time in commands["time_s"]]

    def read(self, until):
        indices = np.arange(self.state["read"], self.spec.count_before(until))
        self.state["read"] += len(indices)
        emptied = np.array(self.state["emptied"])
        return indices - emptied[np.searchsorted(emptied, indices, "right") - 1]


def closed_loop(delay):
    graph = flowcore.Graph()
    graph.add("tank", Tank, "later")
    graph.add("full", "edges", "tank", level=19.5)
    graph.add("later", "delay", "full", time=delay)
    graph.output("tank")
    return graph


@pytest.mark.parametrize("block", [1, None])
def test_a_command_fed_back_to_a_source_takes_effect_at_its_stream_time(block):
    level = closed_loop("50 ms").run(duration=3, block=block)["tank"].values[:, 0]
    assert level.tolist() == list(range(25)) * 12


def test_a_loop_whose_nodes_hold_back_more_than_its_delay_is_refused():
    with pytest.raises(flowcore.GraphError, match=r"too short a delay\n.*0.01 s"):
        closed_loop("5 ms").run()


@given(arrays(bool, (40, 3)), st.integers(1, 40))
def test_every_missing_stretch_of_every_channel_is_listed(missing, size):
    with single("gain", factor=1).open(x=Spec(10, 3)) as live:
        for start in range(0, 40, size):
            live.push(x=np.where(missing, np.nan, 1)[start : start + size])
    listed = {
        (name, round(gap["start_s"] * 10), gap["samples"]) for gap in live.record["gaps"] for name in gap["channels"]
    }
    expected = set()
    for channel in range(3):
        for is_missing, run in groupby(range(40), key=missing[:, channel].__getitem__):
            indices = list(run)
            expected |= {(f"ch{channel + 1}", indices[0], len(indices))} if is_missing else set()
    assert listed == expected


def test_gaps_past_the_limit_are_counted_and_infinity_is_missing():
    out = single("gain", factor=1).run(x=Signal(np.tile([np.inf, 1], gaps.MAX_LISTED + 5), 10))
    assert (len(out.record["gaps"]), out.record["gaps_unlisted"]) == (gaps.MAX_LISTED, 5)
    assert np.isnan(out["y"].values[::2]).all()


class LongGap(flowcore.Source):
    def setup(self):
        return Spec(1000)

    def start(self):
        return [None, [np.ones(3), Missing(5, "asleep"), Missing(10**15, "switched off")]]

    def read(self, until):
        return self.state.pop()


def test_a_gap_of_any_length_takes_no_memory_and_keeps_its_reason():
    graph = flowcore.Graph()
    graph.output(graph.add("y", LongGap))
    listed = graph.run(duration=100).record["gaps"]
    assert [(gap["reason"], gap["samples"]) for gap in listed] == [("asleep", 5), ("switched off", 99_992)]


def test_a_gap_does_not_go_round_a_loop():
    y = echo(1).run(x=Signal([1, 1, np.nan, 1, 1], 1000))["y"]
    assert_array_equal(y.values[:, 0], [1, 1.5, np.nan, 1, 1.5])


def test_events_found_after_a_filter_can_be_fed_back_from_the_start():
    graph = flowcore.Graph()
    graph.add("held", "hold", {"in": "later", "clock": graph.input("x")}, field="interval_ms", initial=0)
    graph.add("unheard", "comparator", "held", threshold=1e9)
    graph.add("total", "sum", ["x", "unheard"])
    graph.add("smooth", "moving", "total", window=0.2)
    graph.add("rises", "edges", "smooth", level=1 / 6)  # half of the first three samples' mean
    graph.output(graph.add("later", "delay", "rises", time=1))
    later = graph.run(x=Signal(np.arange(300) == 2, 100), block=1)["later"]
    assert later["time_s"] == pytest.approx([0.015 - 0.095 + 1])


@pytest.mark.parametrize("start", [-5, 3600, 1.8e9])
def test_a_generator_starts_with_the_input(start):
    graph = flowcore.Graph()
    graph.output(graph.add("y", "sum", [graph.input("x"), graph.add("level", "constant", rate=10, value=5)]))
    assert graph.run(x=Signal([1, 2], 10, start=start))["y"].values[:, 0].tolist() == [6, 7]


def test_finishing_a_pushed_run_reads_the_graphs_own_sources_to_their_end():
    graph = flowcore.Graph()
    graph.output("y", graph.input("x"))
    graph.output(graph.add("own", "noise", rate=100, duration=8))
    with graph.open(x=Spec(100)) as live:
        assert len(live.push(x=np.zeros(100))["own"]) == 100
    assert len(live.finish()["own"]) == 700


def test_events_long_after_the_signal_do_not_lengthen_or_hang_the_run():
    graph = flowcore.Graph()
    graph.output(graph.add("y", "hold", {"in": graph.input("e"), "clock": graph.input("x")}, field="v"))
    graph.output(graph.add("level", "constant", rate=1000, value=5))
    out = graph.run(e=Events([1.8e9], v=[1]), x=noise(100))
    assert (len(out["y"]), len(out["level"]), out.record["inputs"]["e"]["count"]) == (100, 100, 1)


@given(st.lists(st.tuples(st.sampled_from([0, 1, 300, 300, 900]), st.sampled_from([0, 7, 300, 900])), max_size=12))
def test_pushed_arrays_are_the_callers_again_and_results_stay_theirs(sizes):
    graph = flowcore.Graph()
    graph.output(graph.add("twice", "gain", graph.input("a"), factor=2))
    graph.output(graph.add("total", "sum", ["twice", graph.input("b")]))
    graph.output("again", "twice")
    graph.output("same", "a")
    a, b = np.random.default_rng(0).standard_normal((2, 12 * 900, 1))
    a[1000] = np.nan
    results, done = [], np.zeros(2, int)
    with graph.open(a=flowcore.Spec(100), b=flowcore.Spec(100)) as live:
        for size in sizes:
            blocks = [each[at : at + count].copy() for each, at, count in zip((a, b), done, size, strict=True)]
            result = live.push(a=blocks[0], b=blocks[1])
            assert_array_equal(blocks[0], a[done[0] : done[0] + size[0]])
            done += size
            results.append({name: (each.values, each.values.copy()) for name, each in result.items()})
            for scribbled in (*blocks, result["twice"].values):
                scribbled[:] = -1
    for name, expected in {"again": 2 * a, "same": a, "total": (2 * a + b)[: done.min()]}.items():
        assert_array_equal(np.vstack([a[:0], *(each[name][0] for each in results)]), expected[: done[0]])
    assert_array_equal(np.vstack([a[:0], *(each["twice"][1] for each in results)]), 2 * a[: done[0]])
