import numpy as np
import pytest
from body import clip_readings, leave_one_out_rmse, read_clips, shaken_light
from helpers import noise, through
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import flowcore
from flowcore import Events, Signal
from flowcore.core.errors import FlowcoreError
from flowcore.nodes.sim import oximetry, waves
from flowcore.nodes.sim.patient import Patient

RATE = 100
TIMES = np.arange(20 * RATE) / RATE
LIGHT = oximetry.light(0, len(TIMES), RATE, 0)
NOISE = noise(len(TIMES), 3).values
RESTING_RATIO = (110 - oximetry.RESTING_PCT) / 25


def ratios(values, **more):
    return through("pulse_ratio", Signal(values, RATE, **more))


def light_through(blood, ratio):
    return np.exp(-0.02 * blood[:, None] * [ratio, 1]) + 2e-5 * NOISE[:, :2]


def test_the_clips_meet_their_reference(data):
    ratio, _, pulses, spo2, pulse = clip_readings(read_clips(data)).T
    assert len(ratio) >= 53
    assert leave_one_out_rmse(ratio, spo2) <= 3.5
    assert np.abs(pulses - pulse).mean() < 5


@pytest.mark.parametrize("rate", [25, 1000])
def test_a_simulated_dip_is_followed(rate):
    out = flowcore.load("wearable").run(oximeter=Signal(oximetry.light(0, 70 * rate, rate, 2), rate, "V"))["spo2"]
    assert out["time_s"].tolist() == list(range(3, 71))
    assert_allclose(out["spo2_pct"], oximetry.saturation(np.maximum(out["time_s"] - 4, 0)), atol=0.4)
    assert_allclose(out["hr_bpm"], 72, atol=4)


@settings(max_examples=20)
@given(st.integers(40, 200), st.floats(0.4, 2), st.floats(-3, 6), st.sampled_from([-1, 1]))
def test_any_pulse_ratio_scale_and_sign_is_read(pulse, ratio, exponent, sign):
    out = ratios(sign * 10**exponent * light_through(Patient(pulse, variability=0).ppg(TIMES), ratio))
    assert_allclose(out["ratio"][5:], ratio, atol=0.01)
    assert_allclose(out["hr_bpm"][5:], pulse, rtol=0.01)


def test_an_irregular_pulse_is_read():
    random = np.random.default_rng(0)
    blood = waves.finger_pulses(TIMES, np.cumsum(random.uniform(0.5, 1.1, 50)) - 5, random.uniform(0.7, 1.2, 50))
    assert_allclose(ratios(light_through(blood, 0.8))["ratio"][5:], 0.8, atol=0.01)


@pytest.mark.parametrize(
    ("order", "names"),
    [
        ([0, 1, 2], ["a", "b", "c"]),
        ([1, 2, 0], ["ppgIR", "Ambient", "ppgRed"]),
        ([2, 1, 0, 2], ["green", "infra-red", "RED_raw", "amb"]),
        ([1, 0, 2], ["ppg", "red", "dark"]),
    ],
)
def test_channels_go_by_name_or_else_by_order(order, names):
    assert_allclose(ratios(LIGHT[:, order], channels=names)["ratio"], RESTING_RATIO, atol=0.005)


@pytest.mark.parametrize("names", [["red"], ["red", "ambient"], ["red", "Red2"], list("abcd")])
def test_unclear_channels_are_refused(names):
    with pytest.raises(FlowcoreError, match="choose red, infrared"):
        ratios(np.ones((500, len(names))), channels=names)


@pytest.mark.parametrize(
    ("values", "status"),
    [
        (1 + 0.001 * NOISE[:, :2], "no pulse"),
        (shaken_light(20, RATE, 0.03), "movement"),
        (np.minimum(LIGHT, 0.614), "clipped"),
        (np.full((2000, 2), 262143.0), "clipped"),
        (0.02 + 1e-5 * NOISE, "dark"),
        (0 * LIGHT, "dark"),
        (LIGHT[:, :2] - LIGHT[:, :2].mean(axis=0), "dark"),
        (np.nan * LIGHT, "gap"),
    ],
)
def test_bad_light_gives_a_status_and_no_number(values, status):
    out = flowcore.load("wearable").run(oximeter=Signal(values, RATE))["spo2"]
    assert np.mean(out["status"] == status) > 0.85
    assert np.isnan([out[name] for name in ("spo2_pct", "ratio", "hr_bpm", "perfusion_pct")]).all()


def test_readings_stop_with_the_pulse():
    out = ratios(light_through(Patient().ppg(np.minimum(TIMES, 10)), 0.5))
    assert set(out["status"][out["time_s"] <= 10]) == {"ok"}
    assert set(out["status"][out["time_s"] >= 13]) == {"no pulse"}


def test_readings_resume_after_a_gap():
    out = ratios(np.where((abs(TIMES - 9) < 0.5)[:, None], np.nan, LIGHT))
    assert out["time_s"][out["status"] == "gap"].tolist() == [9, 10, 11]
    assert set(out["status"][out["time_s"] >= 13]) == {"ok"}


def test_the_curve_holds_only_within_its_range():
    others = {"hr_bpm": [60.0] * 5, "perfusion_pct": [1.0] * 5, "status": ["ok"] * 4 + ["dark"]}
    given = Events(range(5), ratio=[0.1, 0.3, 1, 2.5, np.nan], **others)
    out = through("spo2_curve", given)
    assert_allclose(out["spo2_pct"], [np.nan, 100, 85, np.nan, np.nan])
    assert out["status"].tolist() == ["outside curve", "ok", "ok", "outside curve", "dark"]
    assert through("spo2_curve", given, curve=[105, -5, -20])["spo2_pct"][2] == 80
    with pytest.raises(FlowcoreError, match="constant first"):
        through("spo2_curve", given, curve=[-25, 110])


def test_a_run_says_whether_it_is_uncalibrated(cli):
    np.savetxt("light.csv", LIGHT[:500], delimiter=",", header="red,ir,ambient", comments="")
    run = ("run", "wearable", "--in", "oximeter=light.csv", "--rate", RATE)
    assert "uncalibrated" in cli(*run).output
    calibrated = cli(*run, "--set", "spo2_curve=[111, -34]")
    assert calibrated.exit_code == 0 and "uncalibrated" not in calibrated.output


@pytest.mark.parametrize(("dicrotic", "sign"), [(0.65, 1), (0.3, -1)])
def test_a_strong_dicrotic_wave_and_an_inverted_pulse_are_read(dicrotic, sign):
    phase = TIMES * 1.1 % 1
    blood = np.exp(-(((phase - 0.2) / 0.06) ** 2)) + dicrotic * np.exp(-(((phase - 0.55) / 0.07) ** 2))
    out = ratios(light_through(sign * blood, 0.6))
    assert_allclose(out["ratio"][5:], 0.6, atol=0.01)
    assert_allclose(out["hr_bpm"][5:], 66, atol=1)


def test_a_slow_heart_is_not_called_movement_before_its_third_beat():
    statuses = ratios(light_through(np.sin(2 * np.pi * 0.6 * TIMES), 0.6))["status"]
    assert statuses[0] == "too few" and set(statuses) == {"too few", "ok"}
