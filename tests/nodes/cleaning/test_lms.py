"""The adaptive canceller, against a plain version and known truths."""

import numpy as np
import pytest
from helpers import noise
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import flowcore
from flowcore import Signal, Spec

RATE = 250
TIMES = np.arange(60 * RATE) / RATE
PULSE = 100 + np.sin(2 * np.pi * 1.2 * TIMES)


def run(x, reference, reference_lag=0.0, **parameters):
    graph = flowcore.Graph()
    graph.output(graph.add("y", "lms", {"in": graph.input("x"), "reference": graph.input("r")}, **parameters))
    reference = reference.reshape(len(reference), -1)
    return graph.run(x=Signal(x, RATE), r=Signal.of(Spec(RATE, reference.shape[1], lag=reference_lag), reference))


def cancelled(x, reference, **parameters):
    return run(x, reference, **parameters)["y"].values.squeeze()


def rms(values):
    return np.sqrt(np.mean(values**2))


def shaken():
    """Return the pulse with an artefact, and the three axes that cause it, of very different sizes and with offsets."""
    axes = noise(len(TIMES), 3).values
    artefact = lfilter([2, -1, 0.5], 1, axes[:, 0]) + lfilter([0, 0, 3], 1, axes[:, 1])
    return PULSE + artefact, axes * [1e-3, 50, 1] + [1, 0, 9.81]


def centred_with_peaks(x):
    level, peak, rows = np.median(x[:3]), 0, [(0, 0)] * 3
    for n in range(3, len(x)):
        reached = np.median(np.abs(x[n - 2 : n + 1] - level))
        peak = max(peak * (1 - 1 / (10 * RATE)), min(reached, 2 * peak) if peak else reached)
        rows.append((x[n] - level, peak))
        level += (x[n] - level) / (n + 1)
    return np.transpose(rows)


def test_it_equals_a_plain_normalised_lms():
    taps, step, random = 4, 0.2, np.random.default_rng(0)
    # These start at their full size, so that nothing is a spike.
    references = np.vstack([[[0, 0], [-1, 1], [1, -1], [-1, 1]], random.uniform(-1, 1, (400, 2))])
    x = references @ [[1, 0.5], [0.2, -1]] + random.uniform(-0.1, 0.1, (404, 2))
    centred, peaks = np.stack([centred_with_peaks(each) for each in references.T], axis=1)
    padded = np.pad(centred, [(0, 0), (taps - 1, 0)])
    for column, result in zip(x.T, cancelled(x, references, taps=taps, step=step).T, strict=True):
        weights, wanted, expected = np.zeros((2, taps)), centred_with_peaks(column)[0], column.copy()
        for n in range(3, len(column)):
            recent = padded[:, n : n + taps]
            estimate = np.sum(weights * recent)
            expected[n] -= estimate
            energies = np.maximum(np.sum(recent**2, axis=1), taps * peaks[:, n] ** 2 / 4)
            weights += step / 2 * (wanted[n] - estimate) * recent / energies[:, None]
        assert_allclose(result, expected, atol=1e-12)


def test_drifting_mains_is_cancelled():
    phase = 2 * np.pi * (50 * TIMES + 0.002 * TIMES**2)
    y = cancelled(PULSE + 3 * np.sin(phase + 1), 325 * np.sin(phase))
    assert rms((y - PULSE)[10 * RATE :]) < 0.01


def test_motion_is_cancelled_whatever_the_axes_sizes_and_offsets():
    x, axes = shaken()
    assert rms((cancelled(x, axes, taps=4) - PULSE)[-20 * RATE :]) < 0.03 * rms(x - PULSE)


@pytest.mark.parametrize("at", [0, 2, 3, 10000])
@pytest.mark.parametrize("value", [1e4, -1e300, np.inf, np.nan])
@pytest.mark.parametrize("spoilt", [0, 1], ids=["signal", "reference"])
def test_one_bad_sample_does_not_spoil_the_weights(spoilt, value, at):
    inputs = shaken()
    clean = cancelled(*inputs, taps=4)
    inputs[spoilt][at] = value
    assert rms((cancelled(*inputs, taps=4) - clean)[10004:10500]) < 0.02


def test_a_gap_stays_missing_and_cancelling_goes_on_after_it():
    x, axes = shaken()
    x[9000:10000], axes[11000:12000, 1] = np.nan, np.nan
    y = cancelled(x, axes, taps=4)
    assert_array_equal(np.flatnonzero(np.isnan(y)), np.r_[9000:10000, 11000:12003])
    assert rms((y - PULSE)[np.r_[10000:10200, 12003:12200]]) < 0.15


def test_a_reference_that_wakes_after_a_rest_makes_no_burst():
    motion = noise(len(TIMES)).values[:, 0] * (TIMES > 30)
    y = cancelled(PULSE + motion, motion + 1e-4 * noise(len(TIMES), seed=1).values[:, 0], taps=4)
    assert np.abs(y - PULSE).max() < 15
    assert rms((y - PULSE)[-10 * RATE :]) < 0.1


def test_a_flat_reference_changes_nothing():
    assert_array_equal(cancelled(PULSE, np.full(len(PULSE), 9.81)), PULSE)


def test_a_late_reference_is_noted():
    assert any("align" in note for note in run(PULSE, PULSE, reference_lag=0.1).record["notes"])
