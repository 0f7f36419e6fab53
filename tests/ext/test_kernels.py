"""Each kernel against a plain reference, on both instruction sets, in blocks of any size."""

import os
import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from flowcore._ext.dsp.arithmetic import Combiner, Gain, Router
from flowcore._ext.dsp.delay import Delay, Skip
from flowcore._ext.dsp.detectors import Comparator, PeakStretcher
from flowcore._ext.dsp.fir import FFT_FROM_TAPS, Fir, Polyphase
from flowcore._ext.dsp.recursive import Biquads, Integrator
from flowcore._ext.dsp.windows import Autocorrelation, Moving, cell_means, tapered_level
from flowcore.kernel import AVX2

LENGTH = 700
both_paths = pytest.mark.parametrize(
    "avx2", [pytest.param(True, marks=pytest.mark.skipif(not AVX2, reason="no AVX2")), False]
)
channel_counts = st.sampled_from([1, 2, 3, 4, 5, 6, 7, 8, 13])
cut_points = st.lists(st.integers(0, LENGTH), max_size=8).map(sorted)


def noise(channels, length=LENGTH, seed=0):
    return np.random.default_rng(seed).standard_normal((length, channels))


def with_gaps(values):
    values = values.copy()
    values[100:130, 0] = values[400, -1] = np.nan
    return values


def streamed(make, cuts, *inputs, exact=True):
    """The output when each block goes to a new kernel that takes over the state of the last."""
    state, parts = make().save(), []
    for start, end in pairwise([0, *cuts, len(inputs[0])]):
        kernel = make()
        kernel.restore(state)
        parts.append(kernel(*(values[start:end] for values in inputs)))
        state = kernel.save()
    result = np.concatenate(parts)
    if exact:
        assert_array_equal(result, make()(*inputs))
        kernel = make()
        short = [kernel(*(values[at : at + 33] for values in inputs)) for at in range(0, len(inputs[0]), 33)]
        assert_array_equal(result, np.concatenate(short))
    return result


def convolved(taps, values):
    return np.column_stack([np.convolve(column, taps)[: len(values)] for column in values.T])


@both_paths
@given(st.integers(1, 140), channel_counts, cut_points)
def test_fir_equals_convolution(avx2, length, channels, cuts):
    taps, values = noise(1, length, seed=1)[:, 0], with_gaps(noise(channels))
    result = streamed(lambda: Fir(taps, channels, avx2), cuts, values)
    assert_allclose(result, convolved(taps, values), atol=1e-12)


@given(st.integers(1, 140), st.sampled_from([1, 2, 4]), st.integers(1, LENGTH))
def test_fir_gives_the_same_bits_with_and_without_avx512(length, channels, count):
    taps, values = noise(1, length, seed=1)[:, 0], with_gaps(noise(channels))[:count]
    assert_array_equal(Fir(taps, channels)(values), Fir(taps, channels, avx512=False)(values))


@both_paths
@pytest.mark.parametrize("length", [FFT_FROM_TAPS, 1023, 4000])
def test_long_fir_agrees_between_fft_and_direct_blocks(avx2, length):
    taps, values = signal.firwin(length, 0.2), with_gaps(noise(2, 50_000))
    values[30_000, 1] = np.nan
    result = streamed(lambda: Fir(taps, 2, avx2), [3, 120, 9000, 9001, 9040], values, exact=False)
    assert_allclose(result, convolved(taps, values), rtol=0, atol=1e-13)


@both_paths
@given(st.integers(1, 90), st.integers(1, 5), st.integers(1, 7), channel_counts, cut_points)
def test_polyphase_equals_upfirdn(avx2, length, up, down, channels, cuts):
    taps, values = noise(1, length + up, seed=1)[:, 0], noise(channels)
    result = streamed(lambda: Polyphase(taps, channels, up, down, avx2=avx2), cuts, values)
    expected = signal.upfirdn(taps, values, up, down, axis=0)[: -(-LENGTH * up // down)]
    assert_allclose(result, expected, atol=1e-12)


@both_paths
@given(st.integers(1, 18), channel_counts, cut_points)
def test_biquads_equal_sosfilt(avx2, order, channels, cuts):
    sos, values = signal.butter(order, 0.2, output="sos"), noise(channels)
    result = streamed(lambda: Biquads(2 * sos, channels, avx2=avx2), cuts, values)
    assert_allclose(result, signal.sosfilt(sos, values, axis=0), atol=1e-12)


@both_paths
@given(channel_counts, cut_points)
def test_biquads_resume_from_steady_state_after_a_gap_in_one_channel(avx2, channels, cuts):
    sos, values = signal.butter(5, 0.1, output="sos"), 100 + noise(channels)
    values[100:130, 0] = np.nan

    def primed(column):
        return signal.sosfilt(sos, column, zi=signal.sosfilt_zi(sos) * column[0])[0]

    expected = np.column_stack([primed(column) for column in values.T])
    expected[130:, 0] = primed(values[130:, 0])
    assert_allclose(streamed(lambda: Biquads(sos, channels, True, avx2), cuts, values), expected, atol=1e-10)


@both_paths
@given(channel_counts, cut_points)
def test_integrator_equals_lfilter_over_the_samples_that_are_there(avx2, channels, cuts):
    values = with_gaps(noise(channels))
    result = streamed(lambda: Integrator(0.99, 0.002, channels, avx2=avx2), cuts, values)
    assert_array_equal(np.isnan(result), np.isnan(values))
    for column, got in zip(values.T, result.T, strict=True):
        there = ~np.isnan(column)
        assert_allclose(got[there], signal.lfilter([0.002], [1, -0.99], column[there]), atol=1e-15)


def test_integrator_keeps_its_total_when_the_leak_changes():
    values, before, after = noise(1), Integrator(0.99, 1, 1), Integrator(0.5, 1, 1)
    total = before(values)[-1]
    after.restore(before.save())
    assert_allclose(after(values)[:, 0], signal.lfilter([1], [1, -0.5], values[:, 0], zi=0.5 * total)[0], atol=1e-13)


@given(cut_points)
def test_integrator_restarts_on_rising_edges_only(cuts):
    values, reset = noise(2), np.zeros((LENGTH, 1))
    reset[200:260] = reset[500] = 1
    expected = np.concatenate([np.cumsum(part, axis=0) for part in np.split(values, [200, 500])])
    assert_allclose(streamed(lambda: Integrator(1, 1, 2, 1), cuts, values, reset), expected, atol=1e-12)


@given(channel_counts, cut_points)
def test_peak_stretcher_is_the_largest_decayed_past_sample(channels, cuts):
    values = np.abs(noise(channels))
    growth = 0.98 ** -np.arange(LENGTH)[:, None]
    expected = np.maximum.accumulate(values * growth) / growth
    assert_allclose(streamed(lambda: PeakStretcher(0.98, channels), cuts, values), expected)


@given(st.floats(0, 1), st.integers(0, 40), cut_points)
def test_comparator_obeys_hysteresis_and_refractory_time(hysteresis, refractory, cuts):
    values, reference = with_gaps(noise(1)), 0.1 * noise(1, seed=2)
    expected, high, last_rise = [], False, -np.inf
    for index, value in enumerate((values - reference)[:, 0]):
        if high and value <= 0.5 - hysteresis:
            high = False
        elif not high and value > 0.5 and index - last_rise >= refractory:
            high, last_rise = True, index
        expected.append(np.nan if np.isnan(value) else high)
    result = streamed(lambda: Comparator(0.5, 0.5 - hysteresis, refractory, 1, 1), cuts, values, reference)
    assert_array_equal(result[:, 0], expected)


@given(st.integers(0, 800), channel_counts, cut_points)
def test_delay_and_skip_shift_samples(length, channels, cuts):
    values = with_gaps(noise(channels))
    expected = np.vstack([np.full((length, channels), 7.0), values])[:LENGTH]
    assert_array_equal(streamed(lambda: Delay(length, channels, 7), cuts, values), expected)
    assert_array_equal(streamed(lambda: Skip(length, channels), cuts, values), values[length:])


REFERENCES = {"mean": np.mean, "rms": lambda x: np.sqrt(np.mean(x**2)), "std": np.std, "min": min, "max": max}


@pytest.mark.parametrize("statistic", REFERENCES)
@pytest.mark.parametrize("length", [1, 2, 3, 37])
def test_moving_statistics_equal_numpy_and_restart_after_gaps(statistic, length):
    values = with_gaps(1000 + noise(2))
    values[250, 0] = 1e15
    expected = np.full_like(values, np.nan)
    for row, channel in np.argwhere(~np.isnan(values)):
        window = values[max(row - length + 1, 0) : row + 1, channel]
        since_gap = window[max(np.flatnonzero(np.isnan(window)), default=-1) + 1 :]
        expected[row, channel] = REFERENCES[statistic](since_gap)
    result = streamed(lambda: Moving(statistic, length, 2), [0, 1, 115, 333], values)
    assert_allclose(result, expected, rtol=1e-9, atol=1e-11)


@both_paths
@given(st.integers(1, 70), st.data(), st.booleans(), cut_points)
def test_autocorrelation_equals_numpy_correlate(avx2, length, data, centre, cuts):
    hop, lags = data.draw(st.integers(max(length // 4, 1), length)), data.draw(st.integers(1, length))
    values = with_gaps(3 + noise(2))
    frames = np.lib.stride_tricks.sliding_window_view(values, length, axis=0)[::hop]
    frames = frames - centre * frames.mean(axis=2, keepdims=True)
    expected = [[np.correlate(x, x, "full")[length - 1 :][:lags] / length for x in frame] for frame in frames]
    result = streamed(lambda: Autocorrelation(length, hop, lags, 2, centre, avx2), cuts, values)
    assert_allclose(result, np.reshape(expected, (len(frames), -1)), atol=1e-12)


def test_many_channels_give_what_each_gives_alone():
    x, backwards = with_gaps(noise(150)), [(0, channel) for channel in reversed(range(150))]
    assert_array_equal(Router([150], backwards)(x), x[:, ::-1])
    alone = [Moving("std", 40, 1)(column[:, None]) for column in x.T]
    assert_array_equal(Moving("std", 40, 150)(x), np.hstack(alone))


def test_cell_means_leave_out_missing_samples():
    x = with_gaps(noise(2))
    cells = np.ma.masked_invalid(np.pad(x, [(0, 2), (0, 0)], constant_values=np.nan)).reshape(-1, 9, 2)
    assert_allclose(cell_means(x, 9), cells.mean(axis=1).filled(np.nan), atol=1e-14)


def test_the_tapered_level_lies_on_the_weighted_line_with_a_bell_for_each_stretch():
    cells = with_gaps(noise(1) + 0.01 * np.arange(LENGTH)[:, None])
    places = np.flatnonzero(np.isfinite(cells[:, 0]))
    roots = np.concatenate([np.arange(1, n + 1) * np.arange(n, 0, -1) for n in (100, 270, 299)])
    line = np.polyfit(places, cells[places, 0], 1, w=roots)
    assert_allclose(tapered_level(cells, 12.5, 100), np.polyval(line, LENGTH + 12.5), rtol=1e-10)
    assert np.isnan(tapered_level(np.nan * cells, 12.5, 100)).all()


def test_arithmetic_equals_numpy():
    wide, narrow = with_gaps(noise(3)), noise(1, seed=1)
    assert_array_equal(Gain([2, 2, 2])(wide), 2 * wide)
    assert_array_equal(Gain([1, 2, 3])(wide), wide * [1, 2, 3])
    assert_array_equal(Combiner([3, 1], [2, -1], 5, False)(wide, narrow), 5 + 2 * wide - narrow)
    assert_array_equal(Combiner([1, 3], [1, 1], 1, True)(narrow, wide), narrow * wide)
    assert_array_equal(Router([3, 1], [(1, 0), (0, 2)])(wide, narrow), np.hstack([narrow, wide[:, 2:]]))


@pytest.mark.parametrize(
    "kernel", [Biquads(signal.butter(4, 0.2, output="sos"), 2), Integrator(0.9, 1, 2), PeakStretcher(0.9, 2)]
)
def test_silence_never_leaves_denormals_and_python_keeps_its_own(kernel):
    impulse = np.zeros((20_000, 2))
    impulse[0] = 1
    size = np.abs(kernel(impulse))
    assert size[-1].max() < 1e-300
    assert not ((size > 0) & (size < sys.float_info.min)).any()
    assert sys.float_info.min / 4 > 0


@pytest.mark.parametrize(
    "misuse",
    [
        lambda: Fir([], 1),
        lambda: Fir([1], 0),
        lambda: Fir([1], 2)(np.zeros((4, 3))),
        lambda: Integrator(1, 1, 1, 1)(np.zeros((4, 1)), np.zeros((3, 1))),
        lambda: Biquads([[1, 0, 0, 0, 0, 0]], 1),
        lambda: Router([2], [(0, 2)]),
        lambda: Fir([1, 2], 1).restore(Fir([1, 2, 3], 1).save()),
    ],
)
def test_kernels_refuse_shapes_that_would_overrun_a_buffer(misuse):
    with pytest.raises(ValueError):
        misuse()


def test_the_portable_path_can_be_chosen_from_the_environment():
    code = "from flowcore.kernel import AVX2; print(AVX2)"
    printed = subprocess.check_output([sys.executable, "-c", code], env={**os.environ, "FLOWCORE_SIMD": "portable"})
    assert printed.strip() == b"False"
