"""The signal-processing nodes in a running graph, against scipy and known truths."""

import chain
import numpy as np
import pytest
from helpers import noise, single, through
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal as sp

import flowcore
from flowcore import Events, GraphError, Signal


@pytest.mark.parametrize("block", [1, 32, None])
def test_the_reference_chain_equals_scipy(block):
    x = noise(3000, 2)
    expected = next(chain.scipy_loop([x.values]))
    assert_allclose(chain.graph().run(x=x, block=block)["y"].values, expected, atol=1e-14)


@pytest.mark.parametrize(
    ("kind", "parameters", "sos"),
    [
        ("lowpass", {"cutoff": "20 Hz"}, sp.butter(4, 20, fs=1000, output="sos")),
        ("highpass", {"cutoff": 0.5, "order": 1}, sp.butter(1, 0.5, "high", fs=1000, output="sos")),
        ("bandpass", {"low": 5, "high": "0.1 kHz"}, sp.butter(4, [5, 100], "band", fs=1000, output="sos")),
        ("notch", {"frequency": 50}, sp.tf2sos(*sp.iirnotch(50, 30, fs=1000))),
    ],
)
def test_cutoff_filters_equal_scipy_started_from_steady_state(kind, parameters, sos):
    x = 100 + noise().values[:, 0]
    expected, _ = sp.sosfilt(sos, x, zi=sp.sosfilt_zi(sos) * x[0])
    assert_allclose(through(kind, Signal(x, 1000), **parameters).values[:, 0], expected, atol=1e-8)


def test_decimating_fir_keeps_every_nth_output():
    x, taps = noise(1001, 2), sp.firwin(41, 0.2)
    y = through("fir", x, taps=taps, decimate=4)
    assert y.rate == 250
    assert_allclose(y.values, sp.lfilter(taps, 1, x.values, axis=0)[::4], atol=1e-14)


@given(st.sampled_from([125, 200, 360, 500, 1000]), st.sampled_from([100, 250, 360, 2000]), st.integers(2, 400))
def test_resample_equals_resample_poly(rate, new_rate, samples):
    x = noise(samples, 2, rate)
    expected = sp.resample_poly(x.values, new_rate, rate, axis=0, padtype="edge")
    assert_allclose(through("resample", x, rate=new_rate).values, expected, atol=1e-12)


@pytest.mark.parametrize("length", [200, 125])
def test_spectrum_equals_the_spectrogram(length):
    x = noise(3000, 1, unit="mV")
    frequencies, times, expected = sp.spectrogram(x.values[:, 0], 1000, "hann", length, length - 50)
    y = through("spectrum", x, frame=length / 1000, hop="50 ms")
    assert_allclose(y.values, expected.T, atol=1e-15)
    assert_allclose(y.time_s, times - 0.0005)
    assert y.channels[2] == f"ch1 {frequencies[2]:g} Hz" and y.unit == "mV^2/Hz"


def test_autocorrelation_at_lag_zero_is_each_frames_variance():
    x = noise(650, rate=100)
    y = through("autocorrelation", x, frame="0.64 s", lags=2)
    assert_allclose(y.values[:, 0], x.values[:640].reshape(10, 64).var(axis=1))


@pytest.mark.parametrize(
    ("kind", "parameters"),
    [
        ("lowpass", {"cutoff": 20}),
        ("fir", {"taps": np.hamming(128)}),
        ("moving", {"window": "50 ms"}),
        ("delay", {"time": "110 ms", "compensate": True}),
        ("resample", {"rate": 250}),
    ],
)
def test_event_times_have_the_filters_delay_taken_off(kind, parameters):
    graph = single(kind, **parameters)
    graph.output(graph.add("rises", "edges", "y", level=0))
    times = np.arange(5000) / 1000
    rises = graph.run(x=Signal(np.sin(2 * np.pi * (times - 0.4003)), 1000))["rises"]
    assert_allclose(rises["time_s"], 0.4003 + np.arange(5), atol=5e-5)
    assert_allclose(rises["interval_ms"], [np.nan, 1000, 1000, 1000, 1000], atol=0.01)


def test_edges_gives_no_interval_across_a_gap():
    x = np.tile([0.0, 1], 4)
    x[4] = np.nan
    assert_array_equal(through("edges", Signal(x, 10))["interval_ms"].round(), [np.nan, 200, np.nan])


def test_a_compensated_delay_and_align_give_the_input_back():
    graph = single("delay", time="110 ms", compensate=True)
    graph.output(graph.add("back", "align", "y"))
    x = noise()
    assert_array_equal(graph.run(x=x)["back"].values, x.values)


def test_a_plain_delay_keeps_the_length():
    assert_array_equal(through("delay", Signal([1, 2, 3, 4], 10), time=0.2, initial=9).values.T, [[9, 9, 1, 2]])


@pytest.mark.parametrize(
    ("unit", "factor", "value", "new_unit"),
    [
        ("mV", "100 mmHg/V", 0.1, "mmHg"),
        ("", "100 mmHg/V", 100, "mmHg"),
        ("counts", "0.5 uV/counts", 0.5, "uV"),
        ("V", "5 ms", 0.005, "V*s"),
        ("V", "50 %", 0.5, "V"),
    ],
)
def test_a_gain_with_a_unit_calibrates(unit, factor, value, new_unit):
    y = through("gain", Signal([1], 1, unit), factor=factor)
    assert (y.values[0, 0], y.unit) == (pytest.approx(value), new_unit)


def pair(kind, **parameters):
    graph = flowcore.Graph()
    graph.output(graph.add("y", kind, [graph.input("a"), graph.input("b")], **parameters))
    return graph


def test_sum_converts_units_and_refuses_unlike_ones():
    graph = pair("sum", weights=[1, -1], offset="1 mV")
    y = graph.run(a=Signal([[1, 2]], 1, "V"), b=Signal([500], 1, "mV"))["y"]
    assert_allclose(y.values, [[0.501, 1.501]])
    with pytest.raises(GraphError, match="wrong unit: mmHg does not go with V"):
        graph.run(a=Signal([1], 1, "V"), b=Signal([1], 1, "mmHg"))


def test_product_multiplies_units():
    y = pair("product").run(a=Signal([2], 1, "V"), b=Signal([3], 1, "mA"))["y"]
    assert (y.values[0, 0], y.unit) == (6, "V*mA")


def test_merge_and_select_keep_each_channels_name_and_unit():
    graph = pair("merge")
    graph.output(graph.add("picked", "select", "y", channels=[3, "abp"]))
    out = graph.run(a=Signal([[1, 2]], 1, ["mV", "mmHg"], ["II", "ABP"]), b=Signal([3], 1, "V", ["II"]))
    assert out["y"].channels == ("II_1", "ABP", "II_3")
    assert (out["picked"].values.tolist(), out["picked"].spec.units) == ([[3, 2]], ("V", "mmHg"))


def test_hold_keeps_each_value_from_its_events_time():
    graph = flowcore.Graph()
    graph.output(graph.add("y", "hold", {"in": graph.input("e"), "clock": graph.input("x")}, field="v"))
    y = graph.run(e=Events([0.1, 0.25, 7], v=[1, 2, 3]), x=noise(5, rate=10))["y"]
    assert_array_equal(y.values[:, 0], [np.nan, 1, 1, 2, 2])
