import numpy as np
import pytest
from helpers import single, through
from hypothesis import given
from hypothesis import strategies as st

import flowcore
from flowcore import Events, Signal
from flowcore.core.errors import FlowcoreError
from flowcore.nodes.ecg.r_waves import RWaves
from flowcore.nodes.sim.patient import Patient
from flowcore.testing import check_node

RATE = 250
# Height, time from the R peak and width of each wave.
P_WAVE = (0.15, -0.17, 0.022)
QRS = [(-0.1, -0.028, 0.006), (1.0, 0.0, 0.01), (-0.25, 0.032, 0.007)]
NORMAL = [P_WAVE, *QRS, (0.3, 0.27, 0.045)]
WIDE = [(-1.6, 0.0, 0.03), (0.6, 0.24, 0.06)]
STEADY = np.arange(0.5, 39.6, 0.8)


def drawn(beats, waves=NORMAL, rate=RATE, seconds=40):
    offsets = np.arange(seconds * rate)[:, None] / rate - beats
    return sum(height * np.exp(-0.5 * ((offsets - at) / width) ** 2).sum(axis=1) for height, at, width in waves)


def hiss(size=0.01, seconds=40, seed=0):
    return np.random.default_rng(seed).normal(0, size, seconds * RATE)


def detect(ecg, rate=RATE, **more):
    return through("r_waves", Signal(ecg, rate, **more))


def outside(times, start, end):
    return times[(times < start) | (times > end)]


TIMES = np.arange(40 * RATE) / RATE
CLEAN = drawn(STEADY) + hiss()


def test_it_conforms():
    check_node("r_waves")


@pytest.mark.parametrize("rate", [100, 127, 360, 511, 2000])
def test_the_portable_path_finds_the_same_beats(rate, monkeypatch):
    ecg = drawn(STEADY, rate=rate) + np.random.default_rng(0).normal(0, 0.05, 40 * rate)
    beats = detect(ecg, rate)
    monkeypatch.setattr("flowcore._ext.ecg.qrs_bursts.AVX2", False)
    portable = detect(ecg, rate)
    assert len(beats) == len(STEADY)
    for name in beats.columns:
        np.testing.assert_allclose(portable[name], beats[name], atol=1e-6)


@pytest.mark.parametrize(("rate", "within_ms"), [(125, 1), (200, 0.5), (360, 0.3), (500, 0.3), (2000, 0.3)])
def test_beats_are_timed_between_samples(rate, within_ms):
    patient = Patient()
    true = patient.r_times(0, 30)
    beats = detect(patient.ecg(np.arange(round((true[-1] + 0.4) * rate)) / rate), rate)
    assert beats["time_s"] == pytest.approx(true, abs=within_ms / 1000)
    assert np.isnan(beats["rr_ms"][0])
    assert beats["rr_ms"][1:] == pytest.approx(1000 * np.diff(true), abs=2 * within_ms)
    assert beats["hr_bpm"][1:] == pytest.approx(60 / np.diff(true), rel=0.003)
    assert beats["regular"].all() and beats["quality"].min() > 0.9


@given(st.sampled_from([-1, 1]), st.integers(-12, 12), st.floats(-1e5, 1e5))
def test_polarity_scale_and_offset_do_not_matter(sign, exponent, offset):
    assert detect(sign * 10.0**exponent * (CLEAN + offset))["time_s"] == pytest.approx(STEADY, abs=0.001)


def test_the_start_time_and_a_filters_delay_are_allowed_for():
    graph = flowcore.Graph()
    graph.output(graph.add("y", "r_waves", graph.add("late", "fir", graph.input("x"), taps=[0] * 9 + [1] + [0] * 9)))
    assert graph.run(x=Signal(CLEAN, RATE, start=100))["y"]["time_s"] == pytest.approx(100 + STEADY, abs=0.001)


def test_equal_r_and_s_waves_do_not_take_turns():
    sway = 0.2 * np.sin(1.4 * TIMES)
    ecg = (1 + sway) * drawn(STEADY, [(1, 0, 0.01)]) + (1 - sway) * drawn(STEADY, [(-1, 0.035, 0.01)])
    assert np.ptp(detect(ecg + hiss())["time_s"] - STEADY) < 0.002


@pytest.mark.parametrize("bpm", [20, 30, 45, 100, 180, 240])
def test_it_follows_slow_and_fast_hearts(bpm):
    true, haste = np.arange(0.4, 39.8, 60 / bpm), min(60 / bpm, 1.3) ** 0.5
    ecg = drawn(true, [*QRS, (0.3, 0.28 * haste, 0.045 * haste)]) + hiss(0.003)
    assert detect(ecg)["time_s"] == pytest.approx(true, abs=0.002)


@pytest.mark.parametrize("period", [0.6, 1.0, 1.7])
def test_t_waves_as_tall_as_the_r_waves_are_no_beats(period):
    true = np.arange(0.5, 39.5, period)
    assert detect(drawn(true, [P_WAVE, *QRS, (1.1, 0.29, 0.045)]) + hiss())["time_s"] == pytest.approx(true, abs=0.002)


@pytest.mark.parametrize("size", [0.7, 3])
def test_in_bigeminy_both_kinds_are_found_and_the_early_kind_is_not_regular(size):
    normal = np.arange(0.5, 39, 1.6)
    beats = detect(drawn(normal) + size * drawn(normal + 0.5, WIDE) + hiss())
    assert beats["time_s"] == pytest.approx(np.sort([*normal, *normal + 0.5]), abs=0.005)
    assert beats["regular"][::2].all() and not beats["regular"][1::2].any()


def test_an_early_beat_of_the_usual_shape_is_not_regular():
    true = STEADY.copy()
    true[20] -= 0.25
    assert np.flatnonzero(~detect(drawn(true) + hiss())["regular"]).tolist() == [20]


def test_a_paced_beat_counts_once_and_a_spike_without_a_beat_not_at_all():
    ecg = drawn(outside(STEADY, 20, 30), WIDE) + hiss()
    ecg[np.round((STEADY - 0.06) * RATE).astype(int)] += 4
    assert detect(ecg)["time_s"] == pytest.approx(outside(STEADY, 20, 30), abs=0.07)


def test_a_pause_is_an_interval():
    true = outside(STEADY, 20, 22)
    assert detect(drawn(true) + hiss())["rr_ms"][1:] == pytest.approx(1000 * np.diff(true), abs=2)


def test_p_waves_alone_are_no_beats():
    true = outside(STEADY, 10, 30)
    ecg = drawn(STEADY, [P_WAVE]) + drawn(true, NORMAL[1:]) + hiss()
    assert detect(ecg)["time_s"] == pytest.approx(true, abs=0.002)


NO_HEART = {
    "nothing": np.empty(0),
    "missing": np.full(1000, np.nan),
    "flat": np.full(len(TIMES), 3.3),
    "white noise": hiss(1, 600),
    "random walk": hiss(1, 600).cumsum(),
    "50 Hz": np.sin(2 * np.pi * 50.1 * TIMES),
    "60 Hz and its third harmonic": np.sin(2 * np.pi * 59.9 * TIMES) + 0.2 * np.sin(6 * np.pi * 59.9 * TIMES),
    "sway": np.sin(2 * np.pi * 1.2 * TIMES),
    "rail to rail": np.sign(np.sin(4 * TIMES)),
    "a flickering bit": np.round(hiss(0.17)),
}


@pytest.mark.parametrize("name", NO_HEART)
def test_without_a_heart_there_are_no_beats(name):
    assert len(detect(NO_HEART[name])) == 0


@pytest.mark.parametrize("mains", [50, 60])
def test_hum_twice_as_tall_as_the_beats_hides_none(mains):
    assert detect(CLEAN + np.sin(2 * np.pi * mains * TIMES))["time_s"] == pytest.approx(STEADY, abs=0.008)


@pytest.mark.parametrize("filling", [np.nan, np.inf, 1e300, 0.0, 5.0, pytest.param(hiss(2), id="noise")])
def test_no_interval_spans_an_unreadable_stretch(filling):
    beats = detect(np.where(abs(TIMES - 22.1) < 2, filling, CLEAN))
    assert beats["time_s"] == pytest.approx(outside(STEADY, 20.1 - 1e-3, 24.1 + 1e-3), abs=0.002)
    assert np.isnan(beats["rr_ms"]).sum() == 2 and np.nanmax(beats["rr_ms"]) < 805


@pytest.mark.parametrize("gain", [0.05, 0.3, 20])
def test_it_is_back_within_four_seconds_of_a_change_of_gain(gain):
    found = detect(CLEAN * np.where(TIMES < 20.2, 1, gain))["time_s"]
    assert outside(found, 20, 24.2) == pytest.approx(outside(STEADY, 20, 24.2), abs=0.002)


def test_quality_falls_with_noise():
    clean, fair, poor = (np.median(detect(drawn(STEADY) + hiss(size))["quality"]) for size in (0.01, 0.1, 0.2))
    assert 1 == clean > fair > poor > 0


def test_steady_beats_come_within_half_a_second_and_the_first_within_two():
    waits = []
    with single("r_waves").open(x=flowcore.Spec(RATE, 1)) as live:
        for end in range(5, len(CLEAN), 5):
            waits.extend(end / RATE - live.push(x=CLEAN[end - 5 : end])["y"]["time_s"])
    assert max(waits) <= 2 and max(waits[8:]) < 0.5


FAULTS = st.tuples(st.integers(0, 4999), st.integers(1, 600), st.sampled_from([np.nan, 0, 1e12, -3, "noise"]))


@given(st.lists(FAULTS, max_size=8), st.integers(1, 400), st.sampled_from([100, 125, 219, 250, 500]))
def test_whatever_the_faults_blocks_do_not_matter_and_promises_are_kept(faults, block, rate):
    ecg = CLEAN[:5000].copy()
    for start, length, value in faults:
        ecg[start : start + length] = hiss(0.5)[:5000][start : start + length] if value == "noise" else value
    whole = detect(ecg, rate)
    parts, promised = [], -np.inf
    node = RWaves()
    node.setup(flowcore.Spec(rate, 1))
    node.state = node.start()
    for start in range(0, len(ecg), block):
        parts.append(node.process(ecg[start : start + block, None]))
        assert (parts[-1]["time_s"] >= promised).all()
        promised = max(promised, parts[-1].until)
        assert promised >= min(start + block, len(ecg)) / rate - 2
    np.testing.assert_equal(Events.join([*parts, node.finish()]).columns, whole.columns)
    assert (np.diff(whole["time_s"]) > 0).all() and ((whole["quality"] >= 0) & (whole["quality"] <= 1)).all()


@pytest.mark.parametrize(("rate", "complaint"), [(50, "too low"), (1e6, "too high")])
def test_an_unsuitable_rate_is_refused(rate, complaint):
    with pytest.raises(FlowcoreError, match=complaint):
        detect(np.zeros(100), rate)
