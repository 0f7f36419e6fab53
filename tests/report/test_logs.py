import pickle
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowcore.core.streams import Events, EventSpec, Signal, Spec
from flowcore.report import Report
from flowcore.report.closeup import Windows
from flowcore.report.envelope import Envelope
from flowcore.report.event_log import MOST_SAMPLED, EventLog
from flowcore.report.signal_log import SignalLog

WINDOWS = Windows(0.0, 6.0)


def holey_noise(seed, shape):
    random = np.random.default_rng(seed)
    return np.where(random.random(shape) < 0.2, np.nan, random.normal(size=shape))


def assert_envelope_of(envelope, values):
    bins = [values[:, start:stop] for start, stop in pairwise(envelope.edges)]
    assert envelope.length == values.shape[1]
    np.testing.assert_array_equal(envelope.low.T, [np.fmin.reduce(each, axis=1) for each in bins])
    np.testing.assert_array_equal(envelope.high.T, [np.fmax.reduce(each, axis=1) for each in bins])
    np.testing.assert_array_equal(envelope.present.T, [np.isfinite(each).sum(axis=1) for each in bins])


@given(st.lists(st.integers(1, 200), min_size=1, max_size=8), st.booleans())
def test_envelope_matches_numpy_for_any_blocks(sizes, scattered):
    values = holey_noise(0, (2, sum(sizes)))
    envelope = Envelope(2, 16)
    for start, stop in pairwise(np.cumsum([0, *sizes]).tolist()):
        if scattered:
            envelope.add_scattered(np.arange(start, stop), values[:, start:stop])
        else:
            envelope.add_run(start, values[:, start:stop])
    assert_envelope_of(envelope, values)


@given(st.lists(st.integers(0, 20_000), max_size=6), st.sampled_from([0.7, 125, 285.7]), st.floats(0, 20))
def test_excerpts_hold_the_true_samples_at_their_times(cuts, rate, start):
    spec, values = Spec(rate, 8, start=start), holey_noise(1, (20_000, 8))
    log = SignalLog(spec, WINDOWS, traces=2)
    for first, stop in pairwise([0, *sorted(cuts), len(values)]):
        log.add(Signal.of(spec, values[first:stop], first))
    log.flush()
    times, kept = log.between(24, 30)
    first, stop = spec.count_before(24), spec.count_before(30)
    np.testing.assert_array_equal(kept, values[first:stop, :2].T)
    np.testing.assert_array_equal(times, spec.times(first, stop - first))
    assert log.between(60, 66) is None


def test_infinite_and_skipped_samples_count_as_missing_and_the_block_is_untouched():
    spec, values = Spec(1), np.array([[1.0], [np.inf]])
    log = SignalLog(spec, WINDOWS, traces=1)
    log.add(Signal.of(spec, values))
    log.add(Signal.of(spec, values, index=4))
    log.flush()
    assert_envelope_of(log.envelope, np.array([[1, np.nan, np.nan, np.nan, 1, np.nan]]))
    assert values[1, 0] == np.inf


@given(st.lists(st.integers(0, 3000), max_size=6))
def test_event_statistics_match_numpy_for_any_blocks(cuts):
    times, values = np.arange(3000) * 0.8, holey_noise(2, 3000)
    log = EventLog(EventSpec({"x": float}), WINDOWS)
    for first, stop in pairwise([0, *sorted(cuts), 3000]):
        reused = values[first:stop].copy()
        log.add(Events(times[first:stop], x=reused))
        reused[:] = 0
    log.flush()
    expected = np.isfinite(values).sum(), np.nanmedian(values), np.nanmin(values), np.nanmax(values)
    assert log.statistics("x") == expected


def test_thinning_keeps_counts_extremes_marks_and_both_halves_of_an_alternation():
    times, values = np.arange(160_000) * 0.5, np.tile([60.0, 120.0], 80_000)
    values[77_777] = 300
    log = EventLog(EventSpec({"hr_bpm": float}), WINDOWS)
    for block in np.split(np.arange(160_000), 40):
        log.add(Events(times[block], hr_bpm=values[block]))
    log.flush()
    count, _, lowest, highest = log.statistics("hr_bpm")
    assert (count, lowest, highest, log.sample.shape[1]) == (160_000, 60, 300, MOST_SAMPLED)
    assert np.mean(log.sample[1] == 60) == pytest.approx(0.5, abs=0.02)
    assert np.median(log.sample[0]) == pytest.approx(40_000, rel=0.05)
    np.testing.assert_array_equal(log.between(48, 54), np.arange(48, 54, 0.5))
    assert log.between(60, 66) is None


def test_memory_after_a_day_is_about_that_after_a_tenth_of_it():
    report = Report({"live": Spec(50), "flat": Spec(1), "beats": EventSpec({"x": float, "word": str})})
    wave, sizes = Signal(np.sin(np.arange(432_000)), 50), []
    for tenth in range(10):
        times = 8640 * tenth + np.arange(0, 8640, 0.5)
        report.add("live", wave)
        report.add("flat", Signal(np.zeros(8640), 1))
        report.add("beats", Events(times, x=times, word=times.astype(int).astype(str)))
        sizes.append(len(pickle.dumps(report)))
    assert sizes[-1] < 1.05 * sizes[0]
