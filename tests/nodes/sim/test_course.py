"""The patient's ECG, PPG and motion under a course."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from flowcore.core.errors import SetupError
from flowcore.nodes.sim.course import CRISIS_AT_S
from flowcore.nodes.sim.patient import Patient

CRISIS = Patient(course="crisis")


@pytest.mark.parametrize("signal", ["ecg", "ppg", "motion", "pressure"])
@given(cuts=st.lists(st.integers(0, 500), max_size=6), start=st.sampled_from([-1.0, 388.0, 563.0, 86_400.0]))
def test_a_signal_is_the_same_however_the_times_are_split(signal, cuts, start):
    times, at = start + np.arange(500) / 125, getattr(CRISIS, signal)
    assert_array_equal(np.concatenate([at(part) for part in np.split(times, sorted(cuts))]), at(times))


def test_the_truth_is_the_same_however_the_span_is_split():
    parts = [CRISIS.arrivals(start, start + 100)["pat_ms"] for start in range(0, 600, 100)]
    assert_array_equal(np.concatenate(parts), CRISIS.arrivals(0, 600)["pat_ms"])


@pytest.mark.parametrize("start", [0, 950])
def test_the_truth_lies_on_the_curves(start):
    for beat in CRISIS.arrivals(start, start + 5):
        times = beat["time_s"] + np.arange(-0.1, 0.42, 1e-4)
        assert times[CRISIS.ecg(times).argmax()] == pytest.approx(beat["time_s"], abs=1e-4)
        assert CRISIS.pressure(times).max() == pytest.approx(beat["sbp_mmHg"], abs=1.5)
        assert CRISIS.pressure(times).min() == pytest.approx(beat["dbp_mmHg"], abs=1.5)
        ppg = CRISIS.ppg(times)
        slope = np.gradient(ppg, times)
        at = slope.argmax()
        foot = times[at] - (ppg[at] - ppg[:at].min()) / slope[at]
        assert 1000 * (foot - beat["time_s"]) == pytest.approx(beat["pat_ms"], abs=0.05)


@pytest.mark.parametrize(
    ("start", "systolic", "diastolic", "heart_rate", "walks"),
    [(100, 120, 80, 72, False), (450, 145, 88, 102, True), (700, 120, 80, 72, False), (940, 205, 125, 95, False)],
)
def test_the_crisis_follows_its_script(start, systolic, diastolic, heart_rate, walks):
    beats, motion = CRISIS.arrivals(start, start + 60), CRISIS.motion(start + np.arange(3000) / 50)
    assert (beats["sbp_mmHg"].mean(), beats["dbp_mmHg"].mean()) == pytest.approx((systolic, diastolic), abs=4.5)
    assert len(beats) == pytest.approx(heart_rate, abs=2)
    assert_allclose(motion.mean(axis=0), [0, 0, 1], atol=0.01)
    assert motion[:, 2].std() > 0.15 if walks else motion.std(axis=0).max() < 0.005


def test_each_patient_passes_180_near_the_stated_time_with_a_slope_of_their_own():
    slopes = []
    for seed in range(6):
        beats = Patient(seed=seed, course="crisis").arrivals(700, 1000)
        assert beats["time_s"][beats["sbp_mmHg"] > 180][0] == pytest.approx(CRISIS_AT_S, abs=10)
        slopes.append(np.polyfit(np.log(beats["pat_ms"]), beats["sbp_mmHg"], 1)[0])
    assert_allclose(slopes, -2 / 0.017, rtol=0.25)
    assert np.ptp(slopes) > 5


def test_rest_drifts_a_little_and_stays_quiet():
    systolic, _ = Patient(course="rest").envelope(np.arange(8 * 3600))
    assert 8 < np.ptp(systolic) < 14 and systolic.mean() == pytest.approx(120, abs=0.5)


def test_the_most_abrupt_course_keeps_its_beats_in_order():
    patient = Patient(
        course=[[10, 60, 30, 220, 0], [12, 260, 180, 220, 3], [20, 60, 30, 30, 0], [22, 260, 180, 220, 0]]
    )
    beats = patient.arrivals(-5, 40)
    assert (np.diff(beats["time_s"]) > 0.15).all() and (np.diff(beats["time_s"] + beats["pat_ms"] / 1000) > 0.1).all()
    assert len(patient.r_times(-20, 10)) == pytest.approx(110, abs=2)


@pytest.mark.parametrize(
    ("course", "complaint"),
    [
        ("crises", "crisis"),
        ([], "five numbers"),
        ([[0, 120, 80, 72]], "five numbers"),
        ([[9, 120, 80, 72, 0], [5, 120, 80, 72, 0]], "out of order"),
        ([[0, 120, 80, 500, 0]], "heart rate of 500"),
        ([[0, 80, 120, 72, 0]], "not above"),
    ],
)
def test_an_impossible_course_is_refused(course, complaint):
    with pytest.raises(SetupError, match=complaint):
        Patient(course=course)
