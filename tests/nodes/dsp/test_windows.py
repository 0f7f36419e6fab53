"""The moving median, the dating of moving statistics, lengths in samples, and cross-correlation."""

import numpy as np
import pandas as pd
import pytest
from helpers import noise, single, through
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal as sp

import flowcore
from flowcore import GraphError, Signal, Spec
from flowcore._ext.dsp.windows import MovingMedian


def rolling_median(column, length):
    """Each stretch between gaps is taken by itself."""
    missing = ~np.isfinite(column)
    stretches = np.split(np.where(missing, np.nan, column), np.flatnonzero(missing))
    medians = np.concatenate([pd.Series(each).rolling(length, min_periods=1).median() for each in stretches])
    return np.where(missing, np.nan, medians)


@given(st.integers(1, 70), st.sampled_from([0, 1, 9]), st.lists(st.integers(0, 299), max_size=4), st.integers(0, 300))
def test_the_median_equals_pandas_with_ties_and_gaps_and_across_a_checkpoint(length, decimals, gaps, cut):
    values = noise(300, 2, seed=cut).values.round(decimals)
    values[gaps, 0], values[gaps[:1], 1] = np.nan, np.inf
    first, second = MovingMedian(length, 2), MovingMedian(length, 2)
    before = first(values[:cut])
    second.restore(first.save())
    result = np.vstack([before, second(values[cut:])])
    assert_array_equal(result.T, [rolling_median(column, length) for column in values.T])
    assert result.tobytes() == MovingMedian(length, 2)(values).tobytes()


@pytest.mark.parametrize("length", [2000, 2001, 9000])
def test_a_long_median_equals_pandas(length):
    x = noise(7000).values[:, 0].cumsum()
    y = through("moving", Signal(x, 360), statistic="median", window=f"{length} samples")
    assert_array_equal(y.values[:, 0], rolling_median(x, length))


@pytest.mark.parametrize(("statistic", "sign"), [("max", 1), ("min", -1)])
def test_a_spike_through_a_moving_extreme_is_dated_when_it_happened(statistic, sign):
    graph = single("moving", statistic=statistic, window="1 s")
    graph.output(graph.add("rises", "edges", graph.add("up", "gain", "y", factor=sign)))
    spike = Signal.of(Spec(100, lag=0.25), sign * (np.arange(500) == 225)[:, None].astype(float))
    assert_allclose(graph.run(x=spike)["rises"]["time_s"], [1.995])


@pytest.mark.parametrize(("statistic", "level"), [("median", 0.5), ("mean", 0.5), ("rms", 0.5**0.5)])
def test_a_step_through_an_average_is_dated_when_it_happened(statistic, level):
    graph = single("moving", statistic=statistic, window="101 samples")
    graph.output(graph.add("rises", "edges", "y", level=level))
    assert_allclose(graph.run(x=Signal(np.arange(500) >= 200, 100))["rises"]["time_s"], [1.995], atol=1e-4)


@pytest.mark.parametrize(
    ("kind", "counts"),
    [
        ("moving", {"window": 25}),
        ("spectrum", {"frame": 64, "hop": 16}),
        ("autocorrelation", {"frame": 33, "hop": 1}),
        ("baseline", {"window": 400, "learn": 100}),
    ],
)
def test_a_length_in_samples_is_as_good_as_its_time(kind, counts):
    x = noise(600, rate=100.4)
    counted = through(kind, x, **{name: f"{count} samples" for name, count in counts.items()})
    timed = through(kind, x, **{name: count / 100.4 for name, count in counts.items()})
    assert counted.spec == timed.spec
    assert_array_equal(counted.values, timed.values)


@pytest.mark.parametrize(
    ("kind", "parameters", "remedy"),
    [
        ("moving", {"window": "1e9 samples"}, "at most 16777216 samples"),
        ("spectrum", {"frame": "1 sample"}, "at least 2 samples"),
        ("baseline", {"window": "600001 samples"}, "at most 600000 samples"),
    ],
)
def test_a_count_is_refused_in_samples(kind, parameters, remedy):
    with pytest.raises(GraphError, match=remedy):
        through(kind, noise(), **parameters)


def correlated(x, reference, block=None, **parameters):
    graph = flowcore.Graph()
    graph.add("c", "cross_correlation", {"in": graph.input("x"), "reference": graph.input("r")}, **parameters)
    for port in ("delay", "peak", "coefficients"):
        graph.output(port, f"c.{port}")
    return graph.run(x=x, r=reference, block=block)


def waves(delays, lag=0.0):
    """Return 12 s at 125 Hz of a sum of slow sines, with a channel for each delay."""
    random = np.random.default_rng(0)
    times = np.arange(1500)[:, None, None] / 125 - np.array(delays)[:, None] - lag
    values = np.sin(2 * np.pi * (random.uniform(0.3, 4, 20) * times + random.random(20))).sum(axis=2)
    return Signal.of(Spec(125, len(delays), lag=lag), 80 + values)


@pytest.mark.parametrize("length", [64, 101])
def test_the_coefficients_equal_scipy(length):
    x, reference = noise(400, 2, unit="mV", start=7), noise(400, seed=1, unit="g", start=7)
    result = correlated(x, reference, frame=f"{length} samples", hop="50 ms", max_lag="32 ms")["coefficients"]
    starts = np.arange(0, 401 - length, 50)
    kept = np.abs(sp.correlation_lags(length, length)) <= 32
    for row, start in zip(result.values, starts, strict=True):
        frame = np.hstack([x.values, reference.values])[start : start + length]
        *ours, theirs = ((frame - frame.mean(axis=0)) / frame.std(axis=0)).T
        assert_allclose(row, np.ravel([sp.correlate(each, theirs)[kept] / length for each in ours]), atol=1e-12)
    assert_allclose(result.time_s, 7 + (starts + (length - 1) / 2) / 1000)
    assert result.channels[0] == "ch1 lag -32"


@pytest.mark.parametrize(("lag", "reference_lag"), [(0, 0), (0.5037, 0), (0.1, 0.73)])
def test_known_delays_are_found_between_samples_whatever_the_filters_added(lag, reference_lag):
    delays = [0, 0.0831, -0.0203, 0.196]
    result = correlated(waves(delays, lag), waves([0], reference_lag), 37, frame="2 s", max_lag="0.2 s")
    assert result["delay"].unit == "ms" and result["delay"].spec.lag == min(lag, reference_lag)
    assert_allclose(result["delay"].values, [np.multiply(delays, 1000)] * len(result["delay"]), atol=0.1)
    assert_allclose(result["peak"].values, 1, atol=1e-3)


def test_of_a_rhythms_equal_peaks_the_nearest_is_taken():
    x, reference = (Signal(np.sin(2 * np.pi * (np.arange(1000) / 100 - delay)), 100) for delay in (0.123, 0))
    assert_allclose(correlated(x, reference, frame="10 s", max_lag="3 s")["delay"].values, 123, atol=0.1)


def test_there_is_no_delay_beyond_the_greatest_lag_or_for_a_flat_or_broken_frame():
    values = waves([0.08, 0.01, 0.01, 0.01]).values.copy()
    values[:, 1], values[300, 2], values[300, 3] = 0.1, np.nan, np.inf
    result = correlated(Signal(values, 125), waves([0]), frame="2 s", max_lag="50 ms")
    expected = np.tile([True, True, False, False], (6, 1))
    expected[1] = True
    assert_array_equal(np.isnan(result["delay"].values), expected)
    assert_array_equal(np.isnan(result["peak"].values), expected)


def test_a_lag_of_over_half_a_frame_is_refused():
    with pytest.raises(GraphError, match="twice max_lag"):
        correlated(noise(), noise(), frame="1 s", max_lag="0.6 s")
