import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowcore.core.errors import SetupError
from flowcore.nodes.sim.patient import Patient


@pytest.mark.parametrize("heart_rate", [30, 72, 180, 300])
def test_beats_average_to_the_settings(heart_rate):
    beats = Patient(heart_rate, systolic=150, diastolic=95).beats(0, 32)
    assert len(beats) == pytest.approx(heart_rate * 32 / 60, rel=0.01, abs=1)
    assert beats["hr_bpm"].mean() == pytest.approx(heart_rate, rel=0.01)
    assert beats["sbp_mmHg"].mean() == pytest.approx(150, abs=0.5)
    assert beats["dbp_mmHg"].mean() == pytest.approx(95, abs=0.5)


@pytest.mark.parametrize("heart_rate", [30, 72, 300])
@pytest.mark.parametrize("augmentation", [-40, -10, 10, 50])
def test_landmarks_come_in_order_with_the_index_asked_for(heart_rate, augmentation):
    beats = Patient(heart_rate, augmentation=augmentation).beats(0, 240 / heart_rate)
    systole = ["reflection_s", "peak_s"] if augmentation > 0 else ["peak_s", "reflection_s"]
    assert (np.diff([beats[name] for name in ("time_s", *systole, "notch_s", "dicrotic_s")], axis=0) > 0).all()
    assert beats["aix_pct"] == pytest.approx(augmentation, abs=2)


def test_the_truth_lies_on_the_curve():
    patient = Patient()
    for beat in patient.beats(0, 5):
        cycle = patient.pressure(beat["time_s"] + np.linspace(0, 60 / beat["hr_bpm"], 20_000))
        assert cycle.max() == pytest.approx(beat["sbp_mmHg"], abs=1e-3)
        assert cycle.mean() == pytest.approx(beat["map_mmHg"], abs=1e-2)
        assert patient.pressure(beat["notch_s"] + np.array([-1e-3, 0, 1e-3])).argmin() == 1
        assert patient.pressure(beat["dicrotic_s"] + np.array([-1e-3, 0, 1e-3])).argmax() == 1


def test_heart_rate_varies_by_the_share_asked_for():
    rates = Patient(60, variability=0.05).beats(0, 130)["hr_bpm"]
    assert rates.std() / rates.mean() == pytest.approx(0.05, rel=0.15)


@given(st.lists(st.integers(0, 500), max_size=6), st.sampled_from([-1.0, 86_400.0]))
def test_pressure_is_the_same_however_the_times_are_split(cuts, start):
    patient, times = Patient(), start + np.arange(500) / 250
    parts = [patient.pressure(part) for part in np.split(times, sorted(cuts))]
    assert np.array_equal(np.concatenate(parts), patient.pressure(times))


@pytest.mark.parametrize("start", [-1.0, 86_400.0])
def test_pressure_has_no_steps_or_corners(start):
    step = 1e-4
    curvature = np.diff(Patient().pressure(start + np.arange(30_000) * step), 2) / step**2
    assert np.abs(np.diff(curvature)).max() < 0.02 * np.abs(curvature).max()


def test_seeds_give_different_patients():
    assert Patient(seed=1).pressure(0.5) != Patient(seed=2).pressure(0.5)


@pytest.mark.parametrize("settings", [{"heart_rate": 10}, {"systolic": 70}, {"augmentation": 90}])
def test_impossible_settings_are_refused(settings):
    with pytest.raises(SetupError, match=next(iter(settings))):
        Patient(**settings)
