import numpy as np
import pytest
from breathing import SECONDS, chest, error, find_breaths, read_records, ripple

import flowcore


def noise(count):
    return np.random.default_rng(2).standard_normal(count)


def test_it_runs_alone_on_the_simulated_patient():
    breaths = flowcore.load("breathing").run()["breaths"]
    assert len(breaths) == pytest.approx(42, abs=1)
    assert breaths["rate_per_min"][2:] == pytest.approx(14, abs=0.1)


def test_rates_agree_with_the_labelled_breaths(data):
    errors = [error(values, 125, true) for values, true in read_records(data).values()]
    assert len(errors) == 8
    assert np.median(errors) <= 0.2
    assert max(errors) <= 1.5


@pytest.mark.parametrize(
    ("per_min", "rate", "factor", "offset"),
    [(4, 10, 1, 0), (15, 1000, -1e-6, 3), (30, 62.5, 1e5, -1e7), (60, 10, 1, 0)],
)
def test_it_follows_a_known_rate_at_any_scale_under_cardiac_ripple(per_min, rate, factor, offset):
    wave, true = chest(per_min, rate)
    wave += 0.2 * ripple(np.arange(len(wave)) / rate, 80)
    assert error(factor * wave + offset, rate, true) < 0.3


@pytest.mark.parametrize("rate", [10, 125])
@pytest.mark.parametrize(("level", "rms"), [(0, 0), (3.3, 0), (100, 1)])
def test_a_flat_line_and_noise_give_no_breaths(rate, level, rms):
    assert not len(find_breaths(level + rms * noise(SECONDS * rate), rate))


def test_an_apnoea_gives_no_breaths_and_no_rate_spans_it_or_a_gap():
    wave, true = chest(15, 25)
    times = np.arange(len(wave)) / 25
    wave[(times > true[15] + 2) & (times < true[38] - 1.6)] = 0
    wave += 0.1 * ripple(times, 70) + 0.01 * noise(len(wave))
    wave[(times > true[55] + 2) & (times < true[58] - 1.6)] = np.nan
    breaths = find_breaths(wave, 25)
    expected = np.delete(true, np.r_[16:38, 56:58])
    assert breaths["time_s"] == pytest.approx(expected[: len(breaths)], abs=0.4)
    assert len(breaths) >= len(expected) - 1
    assert np.flatnonzero(np.isnan(breaths["rate_per_min"])).tolist() == [0, 16, 34]


def test_slow_noise_gives_no_confident_breath():
    assert find_breaths(noise(SECONDS * 25).cumsum(), 25)["quality"].max() < 0.8
    assert np.median(find_breaths(chest(15, 25)[0], 25)["quality"]) > 0.8
