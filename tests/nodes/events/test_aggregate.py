import numpy as np
import pandas as pd
import pytest
from helpers import noise, single, through
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import flowcore
from flowcore import Events, EventSpec, GraphError, Signal

NAMES = ("mean", "median", "min", "max", "std", "count")
FIELDS = {name: f"{name}(v)" for name in NAMES}


@st.composite
def some_events(draw):
    """Times are multiples of 0.25 s, so that many fall on a window's edge or together."""
    steps = draw(st.lists(st.sampled_from([0, 0.25, 0.5, 1, 2, 9]), min_size=1, max_size=40))
    values = np.random.default_rng(len(steps)).choice([np.nan, 1, 1, 2, 3.5, -7, 120], len(steps))
    return Events(np.cumsum(steps), v=values)


def series(events):
    return pd.Series(events["v"], pd.to_timedelta(events["time_s"], "s") + pd.Timestamp(0))


def pushed(graph, events, size):
    with graph.open(x=events.spec) as live:
        parts = [
            live.push(x=Events.of({name: column[at : at + size] for name, column in events.columns.items()}))["y"]
            for at in range(0, len(events), size)
        ]
        return Events.join([*parts, live.finish()["y"]])


def check(events, size, grouped, times, **parameters):
    graph = single("aggregate", fields=FIELDS, **parameters)
    for rows in (graph.run(x=events)["y"], pushed(graph, events, size)):
        np.testing.assert_array_equal(rows["time_s"], times)
        for name in NAMES:
            np.testing.assert_allclose(rows[name], grouped.agg(name), atol=1e-5, err_msg=name)


@settings(max_examples=15)
@given(some_events(), st.integers(1, 5))
def test_windows_equal_those_of_pandas(events, size):
    values, times = series(events), events["time_s"]
    # A missing value at the start makes pandas begin there too.
    padded = pd.concat([pd.Series(np.nan, [pd.Timestamp(1000 if times[0] else 0)]), values])
    for includes, closed in [("start", "left"), ("end", "right")]:
        by_time = padded.resample("2s", label="right", closed=closed)
        ends = (by_time.size().index - pd.Timestamp(0)).total_seconds()
        check(events, size, by_time, ends, every=2, includes=includes)
    check(events, size, values.rolling("3s", min_periods=0), times, window="3 s")
    check(events, size, values.rolling(4, min_periods=0), times, window="4 beats")
    groups = np.arange(len(events)) // 3
    check(events, size, values.groupby(groups), pd.Series(times).groupby(groups).last(), every="3 events")


@pytest.mark.parametrize(("start", "lag"), [(0, 0), (2.35, 0), (0, 0.125)])
def test_a_signals_windows_count_from_zero_and_take_its_lag_off(start, lag):
    x = Signal.of(flowcore.Spec(200, 1, "mV", start, lag=lag), noise(1010).values)
    rows = through("aggregate", x, every="0.1 s", window="0.3 s", fields={"rms_uV": "rms(x)", "n": "count()"})
    ticks = np.round((x.time_s - lag) * 200)
    ends = np.arange(start // 0.1 + 1, ticks[-1] // 20 + 2)
    windows = [x.values[(ticks >= end * 20 - 60) & (ticks < end * 20)] for end in ends]
    np.testing.assert_array_equal(rows["time_s"], ends / 10)
    assert rows["n"].tolist() == list(map(len, windows))
    np.testing.assert_allclose(rows["rms_uV"], [1000 * np.sqrt(np.mean(each**2)) for each in windows])


def test_long_sliding_windows_equal_those_of_pandas():
    random = np.random.default_rng(0)
    values = np.where(random.random(3000) < 0.1, np.nan, random.normal(120, 10, 3000).round())
    events = Events(np.cumsum(random.choice([0, 0.5, 1, 300], 3000, p=[0.1, 0.4, 0.498, 0.002])), v=values)
    check(events, 700, series(events).rolling("100s", min_periods=0), events["time_s"], window=100)


def test_statistics_equal_scipy():
    a, b = noise(101, 2).values.T
    fields = {
        "slope_s_mmHg": "slope(rr_ms, sbp_mmHg)",
        "r": "correlation(rr_ms, sbp_mmHg)",
        "p": "percentile(rr_ms, 97.5)",
        "rmssd_ms": "rms(rr_ms - previous(rr_ms))",
        "low_pct": "sum(rr_ms < 0) / count()",
        "per_min": "sum(rr_ms < 0) / window_s * 60",
        "top_s": "time_of_max(rr_ms) - time_of_min(rr_ms)",
        "ends": "first(rr_ms) + last(rr_ms)",
        "source": "last(source)",
    }
    events = Events(np.arange(101) / 2, rr_ms=a, sbp_mmHg=b, source=["a"] * 100 + ["cuff"])
    [row] = through("aggregate", events, every="2 min", fields=fields)
    line = stats.linregress(b, a)
    expected = [120, line.slope / 1000, line.rvalue, np.percentile(a, 97.5), np.sqrt(np.mean(np.diff(a) ** 2))]
    expected += [100 * np.mean(a < 0), np.sum(a < 0) * 1.2, (a.argmax() - a.argmin()) / 2, a[0] + a[-1], "cuff"]
    assert list(row.values()) == pytest.approx(expected)


def test_each_cycle_gets_a_row_for_each_channel_unless_it_is_not_whole():
    x = noise(100, 2, 10, "mmHg", start=1)
    x.values[45, 0] = np.nan
    graph = flowcore.Graph()
    wiring = {"in": graph.input("x"), "between": graph.input("beats")}
    graph.output(graph.add("y", "aggregate", wiring, fields={"pp_mmHg": "max(x) - min(x)", "rr_s": "window_s"}))
    rows = graph.run(x=x, beats=Events([0.5, 2.05, 4, 6, 7.5, 12]))["y"]
    assert rows["time_s"].tolist() == [2.05, 4, 6, 7.5]
    expected = [[np.nan] * 2, *(np.ptp(x.values[low:high], axis=0) for low, high in [(11, 30), (30, 50), (50, 65)])]
    np.testing.assert_array_equal(np.transpose([rows["ch1_pp_mmHg"], rows["ch2_pp_mmHg"]]), expected)
    np.testing.assert_allclose(rows["rr_s"], [1.55, 1.95, 2, 1.5])


def test_rows_of_short_windows_add_up_to_those_of_long_ones():
    graph = flowcore.Graph()
    short = graph.add("short", "aggregate", graph.input("x"), every=6, fields={"n": "count()"})
    graph.output(graph.add("y", "aggregate", short, every=60, includes="end", fields={"n": "sum(n)"}))
    assert list(graph.run(x=Events(np.arange(120)))["y"]) == [{"time_s": 60, "n": 60}, {"time_s": 120, "n": 60}]


def test_the_whole_input_can_be_one_window_and_a_last_part_has_its_true_length():
    x, fields = noise(10_000, 1, 10, start=50), {"m": "median(x)", "length_s": "window_s"}
    assert list(through("aggregate", x, fields=fields)) == [
        {"time_s": 1050, "m": np.median(x.values), "length_s": 1000}
    ]
    assert through("aggregate", x, every=400, fields=fields)["length_s"].tolist() == [350, 400, 250]
    assert through("aggregate", Events([]), fields={"n": "count()"})["n"].tolist() == [0]


def test_windows_before_the_first_event_have_a_count_of_zero():
    assert through("aggregate", Events([130, 150]), every=60, fields={"n": "count()"})["n"].tolist() == [0, 0, 2]


def test_a_time_can_be_in_minutes_although_min_also_names_a_minimum():
    fields = {"span_min": "last(time_s) - first(time_s)", "rr_min": "min(rr_ms)"}
    [row] = through("aggregate", Events([1, 31], rr_ms=[800, 900]), every=60, fields=fields)
    assert (row["span_min"], row["rr_min"]) == (0.5, 800)


def test_statistics_can_be_combined_across_channels():
    x = noise(100, 3, 100)
    [row] = through("aggregate", x, every=1, fields={"a": "sqrt(sum(std(x)^2))", "b": "max(mean(x))"})
    assert [row["a"], row["b"]] == pytest.approx([np.sqrt(x.values.var(0, ddof=1).sum()), x.values.mean(1).max()])


@pytest.mark.parametrize("block", [None, 7])
def test_cycles_can_end_at_detected_beats_which_lie_between_samples(block):
    times = np.arange(0, 20, 1 / 125)
    graph = flowcore.Graph()
    wiring = {"in": graph.input("x"), "between": graph.add("tops", "peaks", "x", prominence=0.5)}
    graph.output(graph.add("y", "aggregate", wiring, fields={"height": "max(x) - min(x)", "period_s": "window_s"}))
    rows = graph.run(x=Signal(np.sin(2 * np.pi * 1.13 * times), 125), block=block)["y"]
    assert len(rows) == 22
    np.testing.assert_allclose([rows["height"], rows["period_s"] * 1.13 * 2], 2, 1e-3)


def test_an_open_window_of_events_holds_nothing_back_and_calendar_times_are_cut_rightly():
    with single("aggregate", every="10 beats", fields={"n": "count()"}).open(x=EventSpec({})) as live:
        assert live.push(x=Events([1, 2], until=50))["y"].until == pytest.approx(50)
    dated = Events(1.7e9 + np.arange(50) / 10)
    assert set(through("aggregate", dated, every=0.1, fields={"n": "count()"})["n"]) == {1}


def test_coverage_withholds_a_statistic_of_too_little():
    x = Signal([1, 1, 1, np.nan, 2, np.nan, np.nan, 2, 3], 4)
    np.testing.assert_equal(through("aggregate", x, every=1, fields={"m": "mean(x)"})["m"], [1, 2, 3])
    rows = through("aggregate", x, every=1, coverage="75 %", fields={"m": "mean(x)"})
    np.testing.assert_equal(rows["m"], [1, np.nan, np.nan])


def test_a_row_comes_as_soon_as_its_window_has_passed_although_no_event_does():
    with single("aggregate", every=10, fields={"n": "count()"}).open(x=EventSpec({})) as live:
        assert len(live.push(x=Events([1, 2], until=9))["y"]) == 0
        assert list(live.push(x=Events(until=20))["y"]) == [{"time_s": 10, "n": 2}, {"time_s": 20, "n": 0}]


def test_events_years_apart_give_a_bounded_number_of_rows():
    result = single("aggregate", every=1, fields={"n": "count()"}).run(x=Events([1.7e9, 1.8e9]))
    assert (len(result["y"]), result["y"]["n"].sum(), result["y"]["time_s"][-1]) == (10_002, 2, 1.8e9 + 1)
    assert "99,989,999 empty" in result.record["notes"][0]


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"every": 1, "fields": {"m": "x + 1"}}, r"such as mean\(x\)"),
        ({"every": 1, "fields": {"m_mmHg": "mean(x)"}}, "V does not go with mmHg"),
        ({"every": "24 h", "fields": {"m": "mean(x)"}}, "aggregate short windows first"),
        ({"every": "1 us", "fields": {"m": "mean(x)"}}, "more often than samples"),
        ({"window": 1, "fields": {"m": "mean(x)"}}, "'moving'"),
        ({"every": 1, "fields": {"time_s": "mean(x)"}}, "cannot be called"),
        ({"every": 1, "fields": "mean(x)"}, "not a mapping"),
    ],
)
def test_what_cannot_work_is_refused(parameters, words):
    with pytest.raises(GraphError, match=words):
        through("aggregate", noise(unit="V"), **parameters)
