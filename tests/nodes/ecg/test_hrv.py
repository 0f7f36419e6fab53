import numpy as np
import pytest
from helpers import single
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lombscargle

from flowcore import Events
from flowcore.testing import check_node


def beats_of(intervals, regular=True, start=0.0):
    """A first beat without an interval, and one more for each of these, in ms."""
    times = start + np.cumsum([300, *intervals]) / 1000
    return Events(times, rr_ms=[np.nan, *intervals], regular=np.broadcast_to(regular, len(times)))


def hrv(beats, **parameters):
    return single("hrv", **parameters).run(x=beats)["y"]


def swaying(mean, slow, fast, seconds=290, fast_hz=0.27):
    intervals, time = [], 0.0
    while time < seconds:
        intervals.append(mean + slow * np.sin(2 * np.pi * 0.1 * time) + fast * np.sin(2 * np.pi * fast_hz * time))
        time += intervals[-1] / 1000
    return np.array(intervals)


def test_it_conforms():
    check_node("hrv")


@given(st.integers(0, 1000), st.floats(0, 0.3), st.sampled_from([30, 100, 300]), st.sampled_from([0, -95.5, 1e6]))
def test_each_row_is_the_statistics_of_the_normal_intervals_in_its_window(seed, ectopy, window, start):
    random = np.random.default_rng(seed)
    beats = beats_of(random.normal(800, 40, 500), random.random(501) >= ectopy, start)
    beats["rr_ms"][random.integers(0, 501, 5)] = np.nan
    normal = np.where(beats["regular"] & np.roll(beats["regular"], 1), beats["rr_ms"], np.nan)
    rows = hrv(beats, window=window)
    assert len(rows) >= 6
    for row in rows:
        inside = normal[(beats["time_s"] > row["time_s"] - window) & (beats["time_s"] <= row["time_s"])]
        lengths, changes = (each[np.isfinite(each)] for each in (inside, np.diff(inside)))
        expected = {
            "intervals": len(lengths),
            "hr_bpm": 60_000 / lengths.mean(),
            "sdnn_ms": lengths.std(ddof=1) if len(lengths) >= 10 else np.nan,
            "rmssd_ms": np.sqrt(np.mean(changes**2)) if len(changes) >= 10 else np.nan,
            "pnn50_pct": 100 * np.mean(abs(changes) > 50) if len(changes) >= 10 else np.nan,
        }
        assert {name: row[name] for name in expected} == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize("mean", [500, 800, 1100])
@pytest.mark.parametrize(("slow", "fast", "fast_hz"), [(30, 15, 0.27), (10, 20, 0.18), (20, 20, 0.36)])
def test_lf_hf_is_the_ratio_of_two_rhythms_powers(mean, slow, fast, fast_hz):
    ratio = hrv(beats_of(swaying(mean, slow, fast, fast_hz=fast_hz)))["lf_hf"][-1]
    assert ratio == pytest.approx((slow / fast) ** 2, rel=0.05)


def test_lf_hf_of_random_intervals_agrees_with_a_lomb_periodogram():
    beats = beats_of(np.random.default_rng(0).normal(800, 30, 9000))
    hertz = np.arange(0.04, 0.4, 0.0005)
    power = lombscargle(beats["time_s"][1:], beats["rr_ms"][1:] - 800, 2 * np.pi * hertz)
    expected = power[hertz < 0.15].sum() / power[hertz >= 0.15].sum()
    assert hrv(beats, window="3 h", every="3 h")["lf_hf"] == pytest.approx([expected], rel=0.15)


def test_a_few_ectopic_beats_hardly_move_lf_hf():
    intervals = swaying(800, 30, 15)
    regular = np.ones(len(intervals) + 1, bool)
    for at in (50, 170, 290):
        intervals[at : at + 2] += -300, 300
        regular[at + 1] = False
    assert hrv(beats_of(intervals, regular))["lf_hf"][-1] == pytest.approx(4, rel=0.1)


def test_rows_come_each_minute_and_at_the_end():
    beats = beats_of(swaying(800, 30, 15, seconds=400))
    rows = hrv(beats)
    assert rows["time_s"] == pytest.approx([60, 120, 180, 240, 300, 360, beats["time_s"][-1]], abs=1e-3)
    assert rows["window_s"] == pytest.approx(np.minimum(rows["time_s"] - 0.3, 300))
    assert np.isnan(rows["lf_hf"]).tolist() == [True, True] + [False] * 5


def test_a_short_recording_gets_one_row_with_what_can_be_had():
    (row,) = hrv(beats_of([780, 840] * 10))
    assert (row["intervals"], row["rmssd_ms"], row["pnn50_pct"]) == (20, 60, 100) and np.isnan(row["lf_hf"])
    (row,) = hrv(beats_of([750] * 3))
    assert row["hr_bpm"] == 80 and np.isnan([row["sdnn_ms"], row["rmssd_ms"], row["pnn50_pct"]]).all()


def test_a_fixed_rate_has_no_variability_and_no_ratio():
    rows = hrv(beats_of([800.1] * 400))
    assert rows["sdnn_ms"].max() < 1e-9 and np.isnan(rows["lf_hf"]).all()


def test_a_window_with_a_large_hole_has_no_ratio():
    intervals = swaying(800, 30, 15)
    beats = beats_of(intervals, abs(np.arange(len(intervals) + 1) - 150) > 50)
    assert np.isnan(hrv(beats)["lf_hf"][-1])


def test_windows_without_normal_intervals_get_no_rows():
    assert len(hrv(beats_of([800] * 100, regular=False))) == 0
    apart = Events.join([beats_of([800] * 50), beats_of([800] * 50, start=6e7)])
    assert hrv(apart)["time_s"] == pytest.approx([60, 120, 180, 240, 300, 6e7 + 40.3], abs=1e-3)
