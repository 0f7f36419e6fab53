import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import flowcore
from flowcore import Events, EventSpec, Signal, Spec

DIRECTIONS = {"nearest": "nearest", "latest": "backward", "next": "forward"}
# Quarters of a second, so that ties and equal times are common.
times = st.lists(st.integers(-8, 40), max_size=25).map(lambda ticks: np.sort(ticks) / 4)


def joining(**parameters):
    graph = flowcore.Graph()
    graph.output(graph.add("y", "join", {"in": graph.input("a"), "with": graph.input("b")}, **parameters))
    return graph


def between(events, start, end):
    return events.split(start)[1].split(end)[0]


@settings(max_examples=60)
@given(times, times, st.sampled_from(sorted(DIRECTIONS)), st.sampled_from([None, 0, 0.5, 2]), st.integers(1, 9))
def test_it_is_merge_asof_in_any_blocks(left, right, match, within, step):
    count = np.arange(len(right))
    a, b = Events(left, n=np.arange(len(left))), Events(right, n=count, even=count % 2 == 0, word=count.astype(str))
    theirs = b.to_pandas().assign(at=right)
    expected = pd.merge_asof(a.to_pandas(), theirs, on="time_s", direction=DIRECTIONS[match], tolerance=within)
    graph = joining(match=match, within=within)
    with graph.open(a=a.spec, b=b.spec) as live:
        spans = [(start / 4, (start + step) / 4) for start in range(-8, 41, step)]
        parts = [live.push(a=between(a, *span), b=between(b, *span))["y"] for span in spans]
        parts.append(live.finish()["y"])
    for got in (graph.run(a=a, b=b)["y"], Events.join(parts)):
        assert_array_equal(got["time_s"], left)
        assert_array_equal(got["n"], expected["n_x"])
        assert_array_equal(got["other_n"], expected["n_y"])
        assert_array_equal(got["even"], expected["even"].astype(float))
        assert got["word"].tolist() == expected["word"].fillna("").tolist()
        assert_array_equal(got["offset_ms"], 1000 * (expected["at"] - left))


@pytest.mark.parametrize(
    ("match", "within", "certain_at"), [("latest", None, 10.25), ("nearest", None, 13), ("next", 5, 15.25)]
)
def test_an_event_comes_as_soon_as_its_partner_is_certain(match, within, certain_at):
    with joining(match=match, within=within).open(a=EventSpec({}), b=EventSpec({})) as live:
        live.push(a=Events([10], until=99), b=Events([7], until=7))
        assert not len(live.push(b=Events(until=certain_at - 0.25))["y"])
        assert len(live.push(b=Events(until=certain_at))["y"]) == 1


def test_events_do_not_wait_for_a_stream_that_has_ended():
    with joining(match="next").open(a=EventSpec({}), b=Events([1.0])) as live:
        assert_array_equal(live.push(a=Events([0.5, 2, 3], until=4))["y"]["offset_ms"], [500, np.nan, np.nan])


def test_endless_waiting_is_refused_with_a_remedy():
    with pytest.raises(flowcore.RunError, match="within"):
        joining(match="next").run(a=Events(np.arange(1.1e6)), b=Events([2e6]))


def test_names_that_clash_get_a_prefix_and_keep_their_unit_last():
    a, b = Events([1], hr_bpm=[60], offset_ms=[1]), Events([1], hr_bpm=[70], other_hr_bpm=[80], sbp_mmHg=[120])
    (row,) = joining().run(a=a, b=b)["y"]
    assert (row["hr_bpm"], row["other_other_hr_bpm"], row["other_hr_bpm"], row["other_offset_ms"]) == (60, 70, 80, 0)
    assert {"cuff_sbp_mmHg", "cuff_offset_ms"} < joining(prefix="cuff").run(a=a, b=b)["y"].columns.keys()


@pytest.mark.parametrize("block", [None, 1])
@pytest.mark.parametrize(
    ("match", "expected"),
    [
        ("latest", [np.nan, 0, 2, 3, np.nan, 9, np.nan]),
        ("nearest", [np.nan, 0, 3, 3, np.nan, 9, np.nan]),
        ("next", [np.nan, 0, 3, 3, 6, np.nan, np.nan]),
    ],
)
def test_a_signal_is_looked_up_with_its_lag_taken_off(match, expected, block):
    ramp = np.where(np.arange(10) == 5, np.nan, np.arange(10))
    signal = Signal.of(Spec(10, ["acc x", "ABP"], ["g", "mmHg"], 100, lag=0.4), np.c_[ramp, -ramp])
    events = Events(99.6 + np.array([-3, 0, 0.27, 0.3, 0.52, 0.93, 50]))
    got = joining(match=match).run(a=events, b=signal, block=block)["y"]
    assert list(got.columns) == ["time_s", "acc_x_g", "ABP_mmHg"]
    assert_array_equal(got["acc_x_g"], expected)


def test_a_file_to_look_up_holds_events_unless_a_signal_is_wanted_of_it(tmp_path):
    (tmp_path / "b.csv").write_text("time_s,p_mmHg\n0,1\n1,2\n2,3\n")
    graph, inputs = joining(), {"a": Events([1]), "b": tmp_path / "b.csv"}
    assert list(graph.run(**inputs)["y"]) == [{"time_s": 1, "p_mmHg": 2, "offset_ms": 0}]
    graph.output(graph.add("z", "gain", "b", factor=2))
    assert list(graph.run(**inputs)["y"]) == [{"time_s": 1, "p_mmHg": 2}]
