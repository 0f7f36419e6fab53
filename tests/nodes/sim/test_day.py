import numpy as np
import pytest

from flowcore.nodes.sim.day import Day


def foot_of(times, curve):
    slope = np.gradient(curve, times)
    steepest = slope.argmax()
    return times[steepest] - (curve[steepest] - curve[:steepest].min()) / slope[steepest]


@pytest.mark.parametrize("start", [0, 65_000, 200_000])
def test_the_truth_is_what_the_curves_show(start):
    day = Day(seed=2, distance=0.3)
    for beat in day.beats(start, start + 10):
        times = beat["time_s"] + np.arange(-0.08, 0.4, 2e-4)
        proximal, distal = day.pressures(times).T
        assert foot_of(times, proximal) == pytest.approx(beat["time_s"], abs=5e-5)
        assert 1000 * (foot_of(times, distal) - foot_of(times, proximal)) == pytest.approx(beat["ptt_ms"], abs=0.05)
        assert proximal.max() == pytest.approx(beat["sbp_mmHg"], abs=0.01)
        assert proximal[:500].min() == pytest.approx(beat["dbp_mmHg"], abs=0.01)
        assert beat["pwv_m_s"] == pytest.approx(300 / beat["ptt_ms"])
        assert 1 < distal.max() - proximal.max() < 8


def test_any_times_may_be_asked_in_any_order():
    times = np.random.default_rng(0).uniform(-100, 5000, 200)
    day = Day()
    assert np.array_equal(Day().pressures(times), np.vstack([day.pressures([time]) for time in times]))
    assert day.pressures([]).shape == (0, 2)


@pytest.mark.parametrize(("seed", "start_hour"), [(0, 8.0), (1, 21.5)])
def test_a_day_dips_at_night_and_its_velocity_follows_pressure(seed, start_hour):
    beats = Day(seed, start_hour).beats(0, 86_400)
    systolic, diastolic = beats["sbp_mmHg"], beats["dbp_mmHg"]
    is_night = (beats["time_s"] / 3600 + start_hour - 22) % 24 < 8
    assert len(beats) == pytest.approx(70 * 1440, rel=0.001)
    assert 0.8 < systolic[is_night].mean() / systolic[~is_night].mean() < 0.9
    assert np.polyfit(systolic, diastolic, 1)[0] == pytest.approx(0.6, abs=0.03)
    assert 1.5 < np.std(diastolic - 0.6 * systolic) < 3
    assert np.corrcoef(diastolic, beats["pwv_m_s"])[0, 1] > 0.99
