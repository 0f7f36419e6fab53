"""The nodes of dsp that take events: merge, hold, interpolate and delay."""

import numpy as np
import pandas as pd
import pytest
from helpers import noise, single, through
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import flowcore
from flowcore import Events, EventSpec, GraphError, Signal

times = st.lists(st.integers(-8, 80), max_size=20).map(lambda ticks: np.sort(ticks) / 8)


def merged(*streams, **parameters):
    graph = flowcore.Graph()
    inputs = {f"x{number}": stream for number, stream in enumerate(streams)}
    graph.output(graph.add("y", "merge", [graph.input(name) for name in inputs], **parameters))
    return graph.run(**inputs)["y"]


def clocked(kind, events, clock, block=None, **parameters):
    graph = flowcore.Graph()
    graph.output(graph.add("y", kind, {"in": graph.input("e"), "clock": graph.input("x")}, **parameters))
    return graph.run(e=events, x=clock, block=block)["y"]


@settings(max_examples=25)
@given(times, times)
def test_merged_events_are_a_stable_sort_with_every_field(first, second):
    a = Events(first, n=np.arange(len(first)), on=first > 3, only=np.arange(len(first)))
    b = Events(second, n=second / 3, on=second > 5, word=second.astype(str))
    frames = [a.to_pandas().assign(source="a"), b.to_pandas().assign(source="b")]
    expected = pd.concat(frames).sort_values("time_s", kind="stable").fillna({"word": ""})
    got = merged(a, b, names=["a", "b"])
    assert got.spec.fields == {"n": float, "on": bool, "only": float, "word": str, "source": str}
    for name, column in got.columns.items():
        assert_array_equal(column, expected[name].to_numpy(column.dtype))


def test_a_lone_stream_is_merged_as_it_is():
    assert list(merged(Events([1, 1], n=[3, 2]))) == [{"time_s": 1, "n": 3}, {"time_s": 1, "n": 2}]


@pytest.mark.parametrize(("other", "cause"), [(noise(), "signals with events"), (Events([1], v=["a"]), "text in one")])
def test_what_cannot_be_merged_is_refused(other, cause):
    with pytest.raises(GraphError, match=cause):
        merged(Events([1], v=[1]), other)


@settings(max_examples=40)
@given(times, st.sampled_from([0.5, 2, 100]), st.sampled_from([None, 1, 5]))
def test_hold_and_interpolate_agree_with_pandas_and_numpy(when, longest, block):
    events, clock = Events(when, v=np.sin(np.arange(len(when)))), noise(30, rate=4, start=0.5)
    grid, table = pd.DataFrame({"time_s": clock.time_s}), events.to_pandas().assign(at=when)
    held = pd.merge_asof(grid, table, on="time_s", tolerance=longest)["v"]
    assert_array_equal(clocked("hold", events, clock, block, field="v", longest=longest).values[:, 0], held)
    before, after = (pd.merge_asof(grid, table, on="time_s", direction=way)["at"] for way in ("backward", "forward"))
    lines = np.interp(clock.time_s, when, events["v"]) if len(when) else np.nan
    got = clocked("interpolate", events, clock, block, field="v", longest=longest).values[:, 0]
    assert_allclose(got, np.where(after - before <= longest, lines, np.nan), atol=1e-12)


@pytest.mark.parametrize(("kind", "expected"), [("hold", [1, 1, 3, 3, 0]), ("interpolate", [1, 2, 3, 1.5, 0])])
@pytest.mark.parametrize("start", [0, 1.7e9])
def test_with_a_rate_the_signal_reaches_the_last_event(kind, expected, start):
    got = through(kind, Events(start + np.arange(3), rr_ms=[1, 3, 0]), field="rr_ms", rate=2)
    assert (got.values[:, 0].tolist(), got.start, got.channels, got.unit) == (expected, start, ("rr",), "ms")


def test_a_missing_value_is_not_bridged():
    got = through("interpolate", Events([0, 1, 2, 3], v=[1, np.nan, 3, 4]), field="v", rate=2)
    assert_array_equal(got.values[:, 0], [1, np.nan, np.nan, np.nan, 3, 3.5, 4])


def test_interpolate_waits_no_longer_than_longest():
    with single("interpolate", field="v", rate=1, longest=3).open(x=EventSpec({"v": float})) as live:
        assert len(live.push(x=Events([0], v=[1], until=3))["y"]) == 0
        assert_array_equal(live.push(x=Events(until=3.5))["y"].values[:, 0], [1, np.nan, np.nan, np.nan])


@pytest.mark.parametrize(
    ("unit", "column", "value"), [("kPa", "sbp_kPa", 16), ("mmHg", "sbp_mmHg", 120), ("", "sbp_mmHg []", 120)]
)
def test_hold_converts_and_its_columns_keep_their_names(unit, column, value):
    got = clocked("hold", Events([0], sbp_mmHg=[120]), noise(2), field="sbp_mmHg", unit=unit)
    assert got.to_pandas()[column].tolist() == pytest.approx([value] * 2, abs=0.01)


@pytest.mark.parametrize(("field", "unit"), [("wave_s", "mV"), ("spo2_pct", "%"), ("hr_bpm", "1/min")])
def test_with_a_clock_hold_keeps_a_stated_unit_and_its_channels_name(field, unit):
    got = clocked("hold", Events([0], **{field: [97]}), noise(1), field=field, unit=unit)
    assert (got.values.tolist(), got.channels, got.unit) == ([[97]], (field,), unit)


def test_hold_refuses_a_wrong_unit_and_both_a_clock_and_a_rate():
    events = Events([0], sbp_mmHg=[120])
    with pytest.raises(GraphError, match="wrong unit"):
        through("hold", events, field="sbp_mmHg", rate=4, unit="V")
    with pytest.raises(GraphError, match="both"):
        clocked("hold", events, noise(2), field="sbp_mmHg", rate=4)


@pytest.mark.parametrize("kind", ["hold", "interpolate"])
def test_without_a_clock_the_remedy_offers_a_rate(kind):
    with pytest.raises(GraphError, match="give a `rate`"):
        through(kind, Events([0], v=[1]), field="v")


def test_the_spectrum_of_rr_intervals_shows_their_rhythm():
    beats = np.cumsum(0.8 + 0.01 * np.sin(np.arange(400)))
    events = Events(beats, rr_ms=800 + 30 * np.sin(2 * np.pi * 0.1 * beats))
    graph = single("interpolate", field="rr_ms", rate="4 Hz")
    graph.output(graph.add("power", "spectrum", "y", frame="100 s", hop="100 s"))
    power = graph.run(x=events)["power"].values[1]
    # Straight lines scale the power by a sinc to the fourth.
    assert power.argmax() == 10 and power.sum() / 100 == pytest.approx(450 * np.sinc(0.08) ** 4, rel=0.01)


def test_a_delay_takes_a_count_of_samples_for_a_signal_only():
    assert_array_equal(through("delay", Signal([1, 2, 3, 4], 7), time="2 samples").values.T, [[0, 0, 1, 2]])
    with pytest.raises(GraphError, match="give a time"):
        through("delay", Events([1]), time="2 samples")
