"""Band power, calibration and the channel matrix, against scipy and numpy."""

import numpy as np
import pytest
from helpers import noise, through
from numpy.testing import assert_allclose
from scipy import signal as sp

from flowcore import GraphError, Signal


@pytest.mark.parametrize("relative", [False, True])
def test_band_power_is_the_integral_of_each_periodogram(relative):
    x = noise(5000, 8, rate=250, unit="uV", start=3)
    x.values[700, 2] = np.nan
    bands = {"delta": [0, 4], "alpha": ["8 Hz", "13 Hz"], "top": ["0.1 kHz", 125]}
    y = through("band_power", x, frame="2 s", hop="0.2 s", bands=bands, relative=relative)
    frequencies, times, density = sp.spectrogram(x.values.T, 250, "hann", 500, 450)

    def power(low, high):
        return np.trapezoid(density[:, (frequencies >= low) & (frequencies <= high)], dx=0.5, axis=1).T

    expected = np.stack([power(0, 4), power(8, 13), power(100, 125)], axis=-1)
    expected /= power(0, 125)[..., None] if relative else 1
    assert_allclose(y.values, expected.reshape(len(times), -1), rtol=1e-10)
    assert_allclose(y.time_s, 3 + times - 0.002)
    assert (y.channels[4], y.unit) == ("ch2 alpha", "1" if relative else "uV^2")


def test_a_tones_power_is_half_its_amplitude_squared_wherever_the_bins_lie():
    x = Signal(80 + 3 * np.sin(2 * np.pi * 10.3 * np.arange(2000) / 285.7), 285.7)
    y = through("band_power", x, frame="2.1 s", bands=[[7.7, 10.2], [10.2, 13.1]])
    assert_allclose(y.values.sum(axis=1), 4.5, rtol=1e-3)
    assert y.channels[0] == "ch1 7.7-10.2 Hz"


def test_a_flat_signal_has_no_relative_power():
    y = through("band_power", Signal(np.full(300, 0.1), 100), frame=1, bands=[1, 4], relative=True)
    assert np.isnan(y.values).tolist() == [[True]] * 3


def test_two_points_turn_counts_into_pressure():
    y = through("calibrate", Signal([102, 512, np.nan, 1004], 10), raw=[102, 922], actual=[0, "200 mmHg"])
    assert_allclose(y.values[:, 0], [0, 100, np.nan, 220], atol=1e-12)
    assert y.unit == "mmHg"


def test_more_points_are_fitted_in_each_channels_unit():
    x = Signal([[1.5, 1500]], 10, ["V", "mV"])
    y = through("calibrate", x, raw=["500 mV", "1 V", "2 V"], actual=["0 kPa", "5200 Pa", "15 kPa"])
    assert_allclose(y.values, np.polyval(np.polyfit([0.5, 1, 2], [0, 5.2, 15], 1), 1.5))


def test_matrix_equals_the_product():
    x, weights = noise(101, 7), np.random.default_rng(1).standard_normal((5, 7))
    assert_allclose(through("matrix", x, weights=weights).values, x.values @ weights.T, atol=1e-14)


def test_matrix_converts_units_and_spoils_only_what_uses_a_missing_channel():
    x = Signal([[1, 500, 80], [1, np.nan, 90]], 10, ["mV", "uV", "mmHg"])
    y = through("matrix", x, weights=[[1, -1, 0], [2, 0, 0], [0, 0, 1]], names=["III", "I", "ABP"])
    assert_allclose(y.values, [[0.5, 2, 80], [np.nan, 2, 90]])
    assert (y.spec.names, y.spec.units) == (("III", "I", "ABP"), ("mV", "mV", "mmHg"))


@pytest.mark.parametrize(
    ("kind", "parameters", "complaint"),
    [
        ("band_power", {"frame": 1, "bands": [8]}, "is not a band"),
        ("band_power", {"frame": 1, "bands": {}}, "no band"),
        ("band_power", {"frame": 1, "bands": [8, 600]}, "not possible"),
        ("band_power", {"frame": 1, "bands": [8, "13 mV"]}, "wrong unit"),
        ("band_power", {"frame": 1, "bands": [0.04, 0.15]}, "at least 9.09 s"),
        ("calibrate", {"raw": [1], "actual": [2]}, "at least two points"),
        ("calibrate", {"raw": [1, 1], "actual": [0, 2]}, "all the same"),
        ("calibrate", {"raw": [0, "1 V"], "actual": [0, 2]}, "wrong unit"),
        ("calibrate", {"raw": [0, 1], "actual": ["0 V", "2 mmHg"]}, "wrong unit"),
        ("matrix", {"weights": [[1, 1]]}, "wrong unit: row 1"),
        ("matrix", {"weights": [[1, 0], [1]]}, "row 2 has 1 weights"),
        ("matrix", {"weights": [[1, 0], [0, 1]], "names": ["a", "a"]}, "name of its own"),
    ],
)
def test_bad_parameters_are_refused(kind, parameters, complaint):
    with pytest.raises(GraphError, match=complaint):
        through(kind, noise(10, 2, unit=["mV", "mmHg"]), **parameters)
