import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import flowcore
from flowcore.core.errors import GraphError

METHODS = ("tangents", "correlation")


def wave(rate=250, delay=0.0, period=0.8137, seconds=20):
    """120/80 mmHg, with a rise that takes 15 % of the period."""
    rising = (np.arange(seconds * rate) / rate - 0.3 - delay) % period / (0.15 * period)
    return 80 + 40 * rising**2 * np.exp(2 - 2 * rising)


def graph(distal_filter=None, **parameters):
    built = flowcore.Graph()
    near, far = built.input("near"), built.input("far")
    if distal_filter:
        far = built.add("filtered", "fir", far, taps=distal_filter)
    links = {"proximal_wave": near, "distal_wave": far}
    links |= {site: built.add(site, "pressure_beats", links[f"{site}_wave"]) for site in ("proximal", "distal")}
    built.output(built.add("beats", "transit_time", links, **parameters))
    return built


def run(near, far, rate=250, block=None, **parameters):
    signals = {"near": flowcore.Signal(near, rate, "mmHg"), "far": flowcore.Signal(far, rate, "mmHg")}
    return graph(**parameters).run(block=block, **signals)


def notes(out):
    return " ".join(out.record["notes"])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("rate", "within_ms"), [(50, 2), (125, 0.4), (250, 0.1), (499, 0.1), (1000, 0.1), (8000, 0.1)])
def test_a_delay_is_found_between_samples(method, rate, within_ms):
    beats = run(wave(rate), 1.2 * wave(rate, 0.0413) - 10, rate, method=method, distance="20 cm")["beats"]
    assert len(beats) >= 23
    # The input may end before the last distal beat does.
    assert beats["ptt_ms"][:-1] == pytest.approx(41.3, abs=within_ms)
    assert beats["pwv_m_s"][:-1] == pytest.approx(200 / beats["ptt_ms"][:-1])


def test_each_site_keeps_its_own_pressures():
    beats = run(wave(), 1.2 * wave(delay=0.04) - 10)["beats"]
    for name, true in {"sbp_mmHg": 120, "dbp_mmHg": 80, "distal_sbp_mmHg": 134, "distal_dbp_mmHg": 86}.items():
        assert beats[name] == pytest.approx(true, abs=0.5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("period", "delay"), [(0.25, 0.02), (0.3, 0.1), (1.0, 0.25), (1.9, 0.06)])
def test_fast_and_slow_hearts_are_timed(method, period, delay):
    beats = run(wave(period=period), wave(delay=delay, period=period), method=method)["beats"]
    assert beats["ptt_ms"][1:-1] == pytest.approx(1000 * delay, abs=0.5)


def test_tangents_time_the_feet_of_unlike_upstrokes():
    def ramps(delay, rise):
        since = (np.arange(5000) / 250 - delay) % 1
        return np.interp(since, [0, rise, 0.7, 1], [80, 120, 80, 80])

    assert run(ramps(0.3, 0.16), ramps(0.35, 0.08))["beats"]["ptt_ms"] == pytest.approx(50, abs=0.3)


def test_a_steep_reflection_does_not_move_the_foot():
    since = (np.arange(5000) / 250 - 0.3) % 1
    near = np.interp(since, [0, 0.16, 0.7, 1], [80, 120, 80, 80])
    far = np.interp((since - 0.03) % 1, [0, 0.06, 0.1, 0.17, 0.7, 1], [80, 95, 100, 120, 80, 80])
    assert run(near, far)["beats"]["ptt_ms"] == pytest.approx(30, abs=0.3)


@pytest.mark.parametrize("method", METHODS)
def test_a_filter_s_delay_is_not_taken_for_transit(method):
    beats = run(wave(), wave(delay=0.04), method=method, distal_filter=[0] * 100 + [1] + [0] * 100)["beats"]
    assert beats["ptt_ms"][1:-2] == pytest.approx(40, abs=0.1)


def test_without_a_distance_there_is_no_velocity_and_a_note():
    out = run(wave(), wave(delay=0.04))
    assert np.isnan(out["beats"]["pwv_m_s"]).all() and "distance=" in notes(out)


def test_swapped_sites_give_a_note_and_no_velocity():
    out = run(wave(delay=0.04), wave(), distance=0.2)
    assert out["beats"]["ptt_ms"] == pytest.approx(-40, abs=0.1)
    assert np.isnan(out["beats"]["pwv_m_s"]).all() and "swapped" in notes(out)


def test_one_site_given_twice_has_no_velocity():
    out = run(wave(), wave(), distance=0.2)
    assert np.isnan(out["beats"]["pwv_m_s"]).all() and "check the sites" in notes(out)


@pytest.mark.parametrize("period", [0.3, 0.8137])
@pytest.mark.parametrize(("lost", "kept"), [(1, "sbp_mmHg"), (0, "distal_sbp_mmHg")])
def test_a_beat_without_a_partner_keeps_its_pressures(period, lost, kept):
    waves = [wave(period=period), wave(delay=0.04, period=period)]
    waves[lost][2000:3000] = np.nan
    beats = run(*waves, distance=0.2)["beats"]
    alone = (beats["time_s"] > 8) & (beats["time_s"] < 11.9)
    assert alone.sum() >= 3.9 // period and beats[kept][alone] == pytest.approx(120, abs=1)
    assert np.isnan(beats["ptt_ms"][alone]).all() and np.isnan(beats["pwv_m_s"][alone]).all()
    assert np.nanmax(np.abs(beats["ptt_ms"] - 40)) < 0.5


@pytest.mark.parametrize("distance", [20, "0 cm", "20 ms"])
def test_an_impossible_distance_is_refused(distance):
    with pytest.raises(GraphError, match="distance"):
        run(wave(), wave(), distance=distance)


@settings(max_examples=20)
@given(st.sampled_from(METHODS), st.integers(3, 9000), st.integers(0, 9000), st.integers(1, 1500), st.floats(-0.1, 0.2))
def test_any_block_size_gives_the_same_beats_around_a_gap(method, block, gap, length, delay):
    near, far = wave(500), wave(500, delay) + np.random.default_rng(0).normal(0, 0.5, 10_000)
    far[gap : gap + length] = np.nan
    whole, split = (run(near, far, 500, size, method=method)["beats"] for size in (1 << 20, block))
    np.testing.assert_equal(split.columns, whole.columns)
    assert np.nanmedian(whole["ptt_ms"]) == pytest.approx(1000 * delay, abs=1)
