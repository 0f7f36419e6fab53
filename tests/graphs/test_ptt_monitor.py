"""The monitor as a whole, in a closed loop with its emulated devices."""

from pathlib import Path

import numpy as np
import pytest
from monitor import alarm_heard_at, crisis_onset, errors

import flowcore


@pytest.fixture(scope="module")
def crisis():
    return flowcore.load("ptt-monitor").run()


def test_arrival_time_is_within_a_millisecond_at_every_rate_of_the_devices(crisis):
    still, _, _ = errors(crisis, seed=0)
    assert len(still) > 1000 and np.mean(still <= 1) > 0.97


def test_the_crisis_alarm_leaves_the_graph_within_30_s_and_not_during_the_walk(crisis):
    onset = crisis_onset(seed=0)
    assert -15 < alarm_heard_at(0, onset - 60) - onset < 30
    assert crisis["alarms"]["time_s"].min() > 800


def test_the_modes_follow_the_scripted_course(crisis):
    modes = crisis["modes"]
    during = modes["mode"][np.searchsorted(modes["time_s"], [100, 350, 500, 780, 950]) - 1]
    assert during.tolist() == ["setup", "background", "active", "background", "emergency"]


def test_the_pulse_sensor_is_powered_down_only_in_the_background(crisis):
    modes, pauses = crisis["modes"], [gap for gap in crisis.record["gaps"] if gap["stream"] == "ppg"]
    decided = np.searchsorted(modes["time_s"], [gap["start_s"] - 12.3 for gap in pauses]) - 1
    assert len(pauses) > 5 and {gap["reason"] for gap in pauses} == {"powered down"}
    assert set(modes["mode"][decided]) == {"background"}


def test_each_request_is_answered_by_the_cuff(crisis):
    assert crisis.record["inputs"]["cuff"]["count"] == 10 + len(crisis["requests"]) > 11


def test_the_closed_loop_gives_the_same_bits_for_any_block_size(crisis):
    again = flowcore.load("ptt-monitor").run(block=97)
    for name, events in crisis.items():
        assert str(list(events)) == str(list(again[name]))


def test_two_quiet_hours_raise_no_alarm_and_save_most_samples():
    out = flowcore.load("ptt-monitor", course="rest").run(duration="2 h")
    assert len(out["alarms"]) == 0 and out["modes"]["mode"].tolist() == ["setup", "background"]
    # A quarter of the rate, and for the PPG half of the time, after five minutes of set-up.
    told = [float(note.split()[1]) for note in out.record["notes"] if "of samples saved" in note]
    assert told == pytest.approx([75 * 115 / 120, 87.5 * 115 / 120], abs=0.5)


def test_dead_signals_give_alarms_and_no_pressure():
    flat = flowcore.Signal(np.zeros(60 * 250), 250)
    cuff = flowcore.Events([5], sbp_mmHg=[120], dbp_mmHg=[80])
    out = flowcore.load("ptt-monitor").run(ecg=flat, ppg=flat, cuff=cuff)
    assert out["alarms"]["alarm"].tolist() == ["ecg_lost", "ppg_lost"] and len(out["pressure"]) == 0
    assert not out.record["simulated"] and "motion" not in out.record["inputs"]


def test_a_users_signals_are_never_calibrated_by_the_simulated_cuff():
    flat = flowcore.Signal(np.zeros(250), 250)
    with pytest.raises(flowcore.GraphError, match="input 'cuff' is not bound"):
        flowcore.load("ptt-monitor").run(ecg=flat, ppg=flat)


def test_the_example_runs_the_monitor_on_a_healthypi():
    out = flowcore.load(Path(__file__).parents[2] / "examples" / "healthypi_monitor.yaml").run()
    assert np.median(out["pressure"]["sbp_mmHg"]) == pytest.approx(120, abs=5) and len(out["alarms"]) == 0
