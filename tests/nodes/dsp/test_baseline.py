import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowcore.core.errors import SetupError
from flowcore.core.streams import Spec, as_samples
from flowcore.nodes.dsp.baseline import Baseline
from flowcore.nodes.sim.patient import Patient

RATE = 500
TIMES = np.arange(60 * RATE) / RATE


def pulses(heart_rate=72):
    """A pressure's derivative, which rests at zero; 1 at its peak."""
    slope = np.gradient(Patient(heart_rate).pressure(TIMES))
    return slope / slope.max()


def subtract(values, cuts=(), **parameters):
    values, node = as_samples(values), Baseline(**parameters)
    node.setup(Spec(RATE, values.shape[1]))
    node.state = node.start()
    parts, held = [], 0
    for block in np.split(values, sorted(cuts)):
        parts.append(node.process(block))
        held += len(block) - len(parts[-1])
        assert held <= node.latency * RATE
        saved, node.state = node.save(), node.start()
        node.restore(saved)
    return np.concatenate([*parts, node.finish()])


@pytest.mark.parametrize("heart_rate", [50, 72, 200])
def test_any_offset_is_removed_from_the_first_sample_on(heart_rate):
    wave = pulses(heart_rate)[:, None]
    assert np.abs(subtract(wave + np.array([0, 1.65, -1e6])) - wave).max() < 0.002


def test_steady_drift_is_removed_once_the_window_is_full():
    error = subtract(pulses() + 0.002 * TIMES)[:, 0] - pulses()
    assert np.abs(error[TIMES > 20]).max() < 0.0015


def test_a_constant_leaves_nothing():
    assert np.abs(subtract(np.full(len(TIMES), 1.65))).max() < 1e-14


@pytest.mark.parametrize("count", [0, 1, 7, 3 * RATE])
def test_input_shorter_than_the_learning_time_comes_out_whole(count):
    assert subtract(np.full(count, 2.0)).tolist() == [[0.0]] * count


@pytest.mark.parametrize("fault", [np.nan, np.inf])
@pytest.mark.parametrize(("start", "end"), [(0, 1.3), (0, 30), (25.1, 25.102), (25.1, 26.4), (30, 60)])
def test_a_gap_stays_missing_and_does_not_move_the_level(start, end, fault):
    gap = (start <= TIMES) & (end > TIMES)
    error = subtract(np.where(gap, fault, pulses() + 1.65))[:, 0] - pulses()
    assert np.array_equal(np.isnan(error), gap)
    assert np.nanmax(np.abs(error)) < 0.002


def test_the_level_is_learnt_anew_after_a_long_gap():
    offset = np.select([TIMES < 20, TIMES < 30], [1.65, np.nan], 0.4)
    assert np.nanmax(np.abs(subtract(pulses() + offset)[:, 0] - pulses())) < 0.002


@given(
    cuts=st.lists(st.integers(0, 4000), max_size=12),
    gaps=st.lists(st.tuples(st.integers(0, 4000), st.integers(1, 1500)), max_size=3),
)
def test_blocks_and_restarts_change_nothing(cuts, gaps):
    values = np.random.default_rng(0).normal(size=(4000, 2))
    for start, length in gaps:
        values[start : start + length, length % 2 :] = np.nan
    whole, split = (subtract(values, each, window=3, learn=1) for each in ((), cuts))
    np.testing.assert_equal(split, whole)
    assert whole.shape == values.shape
    assert np.array_equal(np.isnan(whole), np.isnan(values))


def test_learning_for_longer_than_the_window_is_refused():
    with pytest.raises(SetupError, match="longer than window"):
        subtract([0.0], window=2, learn=3)
