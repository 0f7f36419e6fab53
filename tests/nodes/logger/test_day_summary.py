import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import flowcore
from flowcore.core.errors import GraphError
from flowcore.core.state import to_plain
from flowcore.nodes.logger.day_summary import DaySummary

HOUR = 3600


def beats_of(times, systolic=120.0, diastolic=80.0, **more):
    fields = {"sbp_mmHg": systolic, "dbp_mmHg": diastolic, "map_mmHg": 95.0, "hr_bpm": 60.0, **more}
    return flowcore.Events(times, **{name: np.broadcast_to(values, len(times)) for name, values in fields.items()})


def summarise(beats, seconds, block=None, origin=0.0, **parameters):
    """The summary's row, the hourly rows and the notes."""
    graph = flowcore.Graph()
    graph.add("day", "day_summary", {"beats": graph.input("beats"), "clock": graph.input("clock")}, **parameters)
    graph.output("summary", "day.summary")
    graph.output("hourly", "day.hourly")
    out = graph.run(beats=beats, clock=flowcore.Signal(np.zeros(seconds), 1, start=origin), block=block)
    (row,) = out["summary"]
    return row, out["hourly"], " ".join(out.record["notes"])


def varied(hours):
    times, random = np.arange(hours * HOUR, dtype=float), np.random.default_rng(0)
    systolic = 120 + 10 * np.sin(times / 700) + random.normal(0, 4, len(times))
    return beats_of(times, systolic, 10 + 0.55 * systolic + random.normal(0, 4, len(times)), pwv_m_s=systolic / 20)


def test_means_variability_and_aasi_agree_with_numpy():
    beats = varied(24)
    row, hourly, notes = summarise(beats, 24 * HOUR)
    minutes = {name: beats[f"{name}_mmHg"].reshape(-1, 60).mean(axis=1) for name in ("sbp", "dbp")}
    for name, readings in minutes.items():
        assert row[f"{name}_mmHg"] == pytest.approx(readings.mean())
        assert row[f"{name}_sd_mmHg"] == pytest.approx(readings.std(ddof=1))
        assert row[f"{name}_arv_mmHg"] == pytest.approx(np.abs(np.diff(readings)).mean())
    assert row["aasi"] == pytest.approx(1 - np.polyfit(minutes["sbp"], minutes["dbp"], 1)[0])
    assert row["pwv_m_s"] == pytest.approx(beats["pwv_m_s"].mean())
    assert hourly["sbp_mmHg"] == pytest.approx(beats["sbp_mmHg"].reshape(24, -1).mean(axis=1))
    assert (row["time_s"], row["usable_pct"]) == (24 * HOUR, 100) and "AASI" not in notes


@pytest.mark.parametrize(
    ("ratio", "name"), [(0.75, "extreme dipper"), (0.85, "dipper"), (0.95, "non-dipper"), (1.05, "riser")]
)
def test_dipping_is_classed_by_night_over_day(ratio, name):
    times = np.arange(4.0 * HOUR)
    row, _, _ = summarise(beats_of(times, np.where(times < 1.5 * HOUR, 130, 130 * ratio)), 4 * HOUR, start_time="20:30")
    assert (row["day_sbp_mmHg"], row["night_sbp_mmHg"]) == pytest.approx((130, 130 * ratio))
    assert (row["dipping_ratio"], row["dipping"]) == (pytest.approx(ratio), name)


def test_the_night_s_limits_can_be_moved():
    times = np.arange(5.0 * HOUR)
    beats = beats_of(times, np.where((times >= 2 * HOUR) & (times < 3.25 * HOUR), 100, 125))
    row, _, _ = summarise(beats, 5 * HOUR, start_time="2026-03-01 23:00", night_start="1:00", night_end="02:15")
    assert row["dipping_ratio"] == pytest.approx(0.8)


def test_hours_follow_the_clock_over_midnight():
    _, hourly, _ = summarise(beats_of(500 + np.arange(2.0 * HOUR)), 2 * HOUR, origin=500, start_time="22:45:30")
    assert hourly["clock"].tolist() == ["22:00", "23:00", "00:00"]
    assert hourly["time_s"].tolist() == [500, 1370, 4970] and hourly["usable_pct"] == pytest.approx(100)


def test_without_a_start_time_there_is_no_day_or_night():
    row, _, notes = summarise(varied(24), 24 * HOUR)
    assert np.isnan([row["day_sbp_mmHg"], row["night_dbp_mmHg"], row["dipping_ratio"]]).all()
    assert row["dipping"] == "" and "start=" in notes


def test_a_few_minutes_of_night_give_no_dipping():
    row, _, notes = summarise(varied(2), 2 * HOUR, start_time="20:10")
    assert np.isnan(row["dipping_ratio"]) and "no dipping" in notes and "do not compare" in notes


def test_a_short_record_gives_only_its_means():
    row, _, notes = summarise(beats_of(np.arange(90.0), 100 + np.arange(90.0)), 90, start_time="12:00")
    given = {name for name, value in row.items() if name != "dipping" and np.isfinite(value)}
    assert given == {"time_s", "sbp_mmHg", "dbp_mmHg", "map_mmHg", "hr_bpm", "usable_pct"} and "no AASI" in notes


def test_a_flat_record_gives_no_aasi():
    times = np.arange(3.0 * HOUR)
    row, _, notes = summarise(beats_of(times, 120 + np.sin(times / 300)), 3 * HOUR)
    assert np.isnan(row["aasi"]) and "varies too little" in notes


def test_time_without_beats_counts_against_the_usable_share_to_the_end():
    row, hourly, _ = summarise(beats_of(np.arange(0.5 * HOUR, 1.25 * HOUR)), 3 * HOUR)
    assert row["usable_pct"] == pytest.approx(25) and hourly["usable_pct"] == pytest.approx([50, 25, 0])
    assert np.isnan(hourly["sbp_mmHg"][2])


def test_a_step_across_a_gap_is_no_real_variability():
    times = np.concatenate([np.arange(1200.0), np.arange(1800.0, HOUR)])
    assert summarise(beats_of(times, np.where(times < 1500, 100, 160)), HOUR)[0]["sbp_arv_mmHg"] == 0


def test_no_beats_give_no_figures():
    row, _, _ = summarise(beats_of(np.empty(0)), 100)
    assert row["usable_pct"] == 0 and np.isnan([row["sbp_mmHg"], row["aasi"]]).all()


@pytest.mark.parametrize("wrong", [{"start_time": "25:00"}, {"start_time": 8}, {"night_end": "22:00"}])
def test_an_impossible_time_is_refused(wrong):
    with pytest.raises(GraphError, match=r"as (in )?\d\d:\d\d"):
        summarise(varied(1), HOUR, **wrong)


def test_the_state_does_not_grow_with_the_run():
    node = DaySummary()
    hour = varied(1)
    node.setup(hour.spec, flowcore.Spec(1))
    node.state = node.start()
    for number in range(30):
        node.now = HOUR * (number + 1.0)
        node.process(
            flowcore.Events.of({**hour.columns, "time_s": hour["time_s"] + HOUR * number}), np.zeros((HOUR, 1))
        )
        assert to_plain(node.state)["beats"] == []


@settings(max_examples=20)
@given(st.integers(0, 1000), st.integers(20, 9000), st.integers(0, 59))
def test_usable_time_is_the_sum_of_whole_beats_in_any_blocks(seed, block, minute):
    random = np.random.default_rng(seed)
    periods = random.uniform(0.4, 2, 5000)
    times, whole = np.cumsum(periods) - periods, random.random(5000) > 0.2
    beats = beats_of(times, random.normal(120, 9, 5000), hr_bpm=np.where(whole, 60 / periods, np.nan))
    row, _, _ = summarise(beats, 2 * HOUR, block, start_time=f"21:{minute:02}")
    assert row["usable_pct"] == pytest.approx(100 * periods[whole].sum() / (2 * HOUR))
    np.testing.assert_equal(row, summarise(beats, 2 * HOUR, start_time=f"21:{minute:02}")[0])
