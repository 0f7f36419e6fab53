from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import motion
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import flowcore
from flowcore._ext.motion.orientation import Attitude
from flowcore.core.streams import Signal
from flowcore.nodes.sim.limb import angles, limb

GRAPH = flowcore.load("orientation")
UP = [0, 0, 1.0]
FIELD = np.array([0, 20.0, -44])


def shank(seconds=30, rate=100, since=0):
    """Acceleration, angular rate, field and true rotation."""
    first, count = round(since * rate), round(seconds * rate)
    turn, _, pitch = angles(np.arange(first, first + count) / rate)
    return *np.hsplit(limb(first, count, rate, 0)[:, 9:], 3), Rotation.from_euler("ZY", np.c_[turn, pitch])


def run(acc, gyro, mag=None, rate=100, **options):
    mag = Signal(mag, rate) if isinstance(mag, np.ndarray) else mag
    return GRAPH.run(acc=Signal(acc, rate), gyro=Signal(gyro, rate), mag=mag, **options)["orientation"].values


def tilt_error(estimate, truth):
    cosine = (motion.rotations(estimate).inv().apply(UP) * truth.inv().apply(UP)).sum(axis=1)
    return np.degrees(np.arccos(np.minimum(cosine, 1)))


def whole_error(estimate, truth):
    return np.degrees((motion.rotations(estimate) * truth.inv()).magnitude())


def follows(errors):
    """Within 1° RMS, with room for the swing while the bias is learnt."""
    return np.sqrt(np.mean(errors**2)) < 1 and errors.max() < 2.5


def summary(cli, **signals):
    """What the command line prints for these arrays at 100 Hz, in files that state no unit."""
    for name, values in signals.items():
        np.savetxt(f"{name}.csv", values, delimiter=",", header="x,y,z", comments="")
    result = cli("run", "orientation", "--rate", 100, *(f"--in={name}={name}.csv" for name in signals))
    assert result.exit_code == 0
    return " ".join(result.output.split())


def test_recorded_inclination_is_as_good_as_vqf_and_heading_within_3_degrees(data):
    found = np.array([motion.errors(trial, motion.ours(trial)) for trial in motion.read_trials(data)])
    assert len(found) == 4 and found[:, 0].mean() <= 0.93 and found[:, 1].mean() < 3


@pytest.mark.parametrize("has_mag", [False, True])
def test_pendulum_joints_are_within_4_degrees(data, has_mag):
    segments = [each if has_mag else replace(each, mag=None) for each in motion.read_pendulum(data)]
    found = np.array([motion.joint_errors(*pair)[:2] for pair in pairwise(segments)])
    assert found.shape == (2, 2) and found.max() < 4


def test_the_default_run_follows_the_simulated_thigh(cli):
    result = cli("run", "orientation", "--out", "out")
    assert "simulated" in result.stdout and Path("out/orientation.csv").read_text().startswith("time_s,w,x,y,z\n")
    table = np.loadtxt("out/orientation.csv", delimiter=",", skiprows=1)[100:]
    assert whole_error(table[:, 1:], Rotation.from_euler("ZY", angles(table[:, 0])[:2].T)).max() < 2


@pytest.mark.parametrize("rate", [20, 52, 285.7, 2000])
def test_any_rate(rate):
    acc, gyro, mag, truth = shank(20, rate)
    estimate = run(acc, gyro, mag, rate)
    assert follows(tilt_error(estimate, truth)) and whole_error(estimate, truth)[round(rate) :].max() < 3


@settings(max_examples=15)
@given(
    st.lists(st.sampled_from([0, 90, 180]) | st.floats(-180, 180), min_size=3, max_size=3), st.sampled_from([0, 7.3])
)
def test_any_mounting_from_rest_or_in_motion(euler, since):
    mounting = Rotation.from_euler("xyz", euler, degrees=True)
    *readings, truth = shank(20, 50, since)
    estimate = run(*(mounting.inv().apply(each) for each in readings), rate=50)
    assert_allclose(np.linalg.norm(estimate, axis=1), 1, atol=1e-9)
    assert ((estimate[1:] * estimate[:-1]).sum(axis=1) > 0).all()
    assert follows(tilt_error(estimate, truth * mounting)[500 if since else 0 :])
    assert whole_error(estimate, truth * mounting)[-100:].max() < 4


def test_exactly_upside_down():
    assert_allclose(motion.rotations(run(np.tile([0, 0, -9.81], (300, 1)), np.zeros((300, 3)))).apply(UP)[:, 2], -1)


def test_a_bias_of_3_degrees_a_second_is_learnt():
    bias, kernel = np.radians([3, -2, 2.5]), Attitude(100, 0)
    estimate = kernel(np.tile([1, 2, 9.5], (3000, 1)), np.tile(bias, (3000, 1)))
    assert_allclose(kernel.bias, bias, atol=5e-4)
    assert (
        np.degrees((motion.rotations(estimate[-1000:]) * motion.rotations(estimate[-1:]).inv()).magnitude()).max() < 0.5
    )


@pytest.mark.parametrize(("axis", "speed"), [("x", 0.5), ("x", 3), ("z", 15)])
def test_a_slow_steady_turn_is_not_taken_for_bias(axis, speed):
    times = np.arange(6000) / 100
    truth = Rotation.from_euler(axis, speed * times[:, None], degrees=True)
    gyro = np.tile(np.radians(speed) * (np.array(list("xyz")) == axis), (6000, 1))
    assert whole_error(run(truth.inv().apply([0, 0, 9.81]), gyro), truth).max() < 0.5


def test_stated_units_are_converted():
    acc, gyro, _, _ = shank(10)
    other = GRAPH.run(acc=Signal(acc / 9.80665, 100, "g"), gyro=Signal(np.degrees(gyro), 100, "deg/s"))
    assert_allclose(other["orientation"].values, run(acc, gyro), atol=1e-9)


def test_unstated_g_is_said_and_does_no_harm(cli):
    acc, gyro, _, _ = shank(10)
    assert "gravity reads 1 m/s^2" in summary(cli, acc=acc / 9.80665, gyro=gyro)
    assert "gravity reads" not in summary(cli, acc=acc, gyro=gyro)
    assert_allclose(run(acc / 9.80665, gyro), run(acc, gyro), atol=1e-9)


def test_unstated_degrees_a_second_are_said_and_give_no_orientation(cli):
    truth = Rotation.from_euler("x", 0.5 * np.sin(np.arange(1000) / 100)[:, None])
    acc, gyro = truth.inv().apply([0, 0, 9.81]), np.degrees(0.5 * np.cos(np.arange(1000) / 100))[:, None] * [1, 0, 0]
    assert "if it is in deg/s" in summary(cli, acc=acc, gyro=gyro)
    assert np.isnan(run(acc, gyro)[20:]).all()


def test_a_gyroscope_that_misses_a_turn_is_said_and_mended(cli):
    acc = np.repeat([[0, 0, 9.81], [0, 5, -8.44]], [500, 2500], axis=0)
    assert "the vertical was lost" in summary(cli, acc=acc, gyro=0 * acc)
    assert_allclose(motion.rotations(run(acc, 0 * acc)[-1000:]).apply(acc[-1])[:, :2], 0, atol=0.1)


@pytest.mark.parametrize("lost", [1, 10, 25, 60, 700])
@pytest.mark.parametrize("sensor", [0, 1])
def test_a_gap_stays_missing_and_the_estimate_returns(sensor, lost):
    *readings, truth = shank(40)
    readings[sensor][1000 : 1000 + lost] = np.nan
    estimate = run(*readings)
    assert np.flatnonzero(np.isnan(estimate[:, 0])).tolist() == list(range(1000, 1000 + lost))
    after = slice(1000 + lost + (lost > 10) * 1000, None)
    assert follows(tilt_error(estimate[after], truth[after]))
    assert whole_error(estimate[-500:], truth[-500:]).max() < 4


@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(0, 299), st.integers(0, 8), st.floats()), max_size=8))
def test_wild_readings_give_unit_quaternions_or_none(faults):
    readings = np.hstack(shank(12, 25)[:3])
    for row, column, value in faults:
        readings[row, column] = value
    estimate = run(*np.hsplit(readings, 3), rate=25)
    sizes = np.linalg.norm(estimate, axis=1)
    assert np.isfinite(sizes).sum() >= 200
    assert_allclose(sizes[np.isfinite(sizes)], 1, atol=1e-9)


@pytest.mark.parametrize("disturbance", [[30, 0, 0], [0, -40, 0], [200, 100, 300]])
def test_a_disturbed_field_neither_tilts_nor_turns_the_estimate(cli, disturbance):
    acc, gyro, mag, truth = shank(30)
    mag[1500:2100] += truth[1500:2100].inv().apply(disturbance)
    estimate = run(acc, gyro, mag)
    assert tilt_error(estimate, motion.rotations(run(acc, gyro))).max() < 1e-5
    assert whole_error(estimate, truth)[100:].max() < 3
    assert "disturbed for 20%" in summary(cli, acc=acc, gyro=gyro, mag=mag)


def test_a_start_in_a_disturbed_field_is_mended():
    acc, gyro, mag, truth = shank(40)
    mag[:500] += truth[:500].inv().apply([40, 0, 0])
    error = whole_error(run(acc, gyro, mag), truth)
    assert error[400] > 45 and error[-1000:].max() < 3


@pytest.mark.parametrize(("rate", "start", "seconds"), [(10, 0, 20), (75, 0.123, 12), (400, 3, 30)])
def test_a_magnetometer_may_have_its_own_rate_span_and_gaps(rate, start, seconds):
    acc, gyro, _, truth = shank(20)
    turn, _, pitch = angles(start + np.arange(seconds * rate) / rate)
    mag = Rotation.from_euler("ZY", np.c_[turn, pitch]).inv().apply(FIELD)
    mag[5 * rate : 8 * rate] = np.nan
    whole, split = (run(acc, gyro, Signal(mag, rate, "uT", start=start), block=block)[:2000] for block in (None, 13))
    assert (whole == split).all() and whole_error(whole, truth)[400:].max() < 4


def test_a_rate_that_is_too_low_is_refused():
    with pytest.raises(flowcore.FlowcoreError, match="1 Hz is too slow"):
        run(np.ones((9, 3)), np.ones((9, 3)), rate=1)


@pytest.mark.parametrize(("rests_s", "degrees_s"), [(0, 5), (3, 2)])
def test_a_slow_turn_about_the_vertical_is_not_taken_for_bias(rests_s, degrees_s):
    gyro = np.radians(degrees_s) * np.outer(np.arange(2000) >= 100 * rests_s, UP)
    turned = motion.rotations(run(np.tile(UP, (2000, 1)) * 9.81, gyro))[-1].magnitude()
    assert np.degrees(turned) == pytest.approx(degrees_s * (20 - rests_s), abs=1)


@pytest.mark.parametrize(("size", "note"), [(0, "read only zeros"), (0.03, "without gravity give none")])
def test_an_accelerometer_without_gravity_gives_no_orientation(size, note):
    acc = np.random.default_rng(0).normal(0, size, (2000, 3))
    out = GRAPH.run(acc=Signal(acc, 100), gyro=Signal(0 * acc, 100))
    assert np.isnan(out["orientation"].values).all() and note in str(out.record["notes"])
