"""The FIR, zero-phase and centred filters, against scipy and numpy on each stretch between gaps."""

import numpy as np
import pytest
from helpers import noise, single, through
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal as sp

from flowcore import GraphError, InputError, Signal, Spec
from flowcore.graph.registry import node_class

RATE = 250
BANDS = {
    "lowpass": {"cutoff": 20},
    "highpass": {"cutoff": 5},
    "bandpass": {"low": 8, "high": 30},
    "bandstop": {"low": 45, "high": 55},
}


def edges(kind):
    return np.squeeze(list(BANDS[kind].values()))


def with_gaps(seed, samples=1500):
    """Noise on an offset. Channel 1 is whole, 2 has a few gaps, and 3 has gaps at both ends and tiny stretches."""
    random = np.random.default_rng(seed)
    values = 80 + random.standard_normal((samples, 3))
    for start in random.integers(0, samples, 3):
        values[start : start + random.integers(1, 60), 1] = np.nan
    values[[0, 2, 5, 9, 30, samples - 1], 2] = np.nan
    values[samples // 3, 2] = np.inf
    return values


def each_stretch(function, values):
    expected = np.full_like(values, np.nan)
    for channel, column in enumerate(values.T):
        for stretch in np.ma.clump_unmasked(np.ma.masked_invalid(column)):
            expected[stretch, channel] = function(column[stretch])
    return expected


def check(kind, parameters, function, tolerance, seed=0, samples=1500):
    """Compare a node with a function of each stretch, in one block and in small ones."""
    values = with_gaps(seed, samples)
    graph, x = single(kind, **parameters), Signal(values, RATE, "mmHg", start=12.5)
    for block in (None, 1 + 11 * seed):
        y = graph.run(x=x, block=block)["y"]
        assert_allclose(y.values, each_stretch(function, values), rtol=0, atol=tolerance)
        assert_array_equal(y.time_s, x.time_s)
    return y


def primed(taps):
    return lambda x: sp.lfilter(taps, 1, x, zi=sp.lfilter_zi(taps, 1) * x[0])[0]


def centred(taps):
    def convolve(x):
        reflected = min(len(taps) // 2, len(x) - 1)
        padded = np.pad(np.pad(x, reflected, "reflect", reflect_type="odd"), len(taps) // 2 - reflected, "edge")
        return np.convolve(padded, taps, "valid")

    return convolve


def test_bandstop_equals_scipy_started_from_steady_state():
    sos = sp.butter(4, [45, 55], "bandstop", fs=RATE, output="sos")
    check("bandstop", BANDS["bandstop"], lambda x: sp.sosfilt(sos, x, zi=sp.sosfilt_zi(sos) * x[0])[0], 1e-9)


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(BANDS)))
@pytest.mark.parametrize("zero_phase", [False, True])
def test_fir_equals_firwin(seed, kind, zero_phase):
    taps = sp.firwin(101, edges(kind), pass_zero=kind, fs=RATE)
    parameters = {**BANDS[kind], "method": "fir", "length": "101 samples", "zero_phase": zero_phase}
    y = check(kind, parameters, centred(taps) if zero_phase else primed(taps), 1e-11, seed)
    assert y.spec.lag == (0 if zero_phase else 50 / RATE)


def test_a_long_fir_goes_by_fft_to_the_same_result():
    taps = sp.firwin(1001, 1, pass_zero=False, fs=RATE)
    parameters = {"cutoff": 1, "method": "fir", "length": "4 s", "zero_phase": True}
    check("highpass", parameters, centred(taps), 1e-11, seed=9, samples=20_000)


def test_the_default_fir_passes_and_stops_a_quarter_of_the_cutoff_away():
    tones = np.sin(2 * np.pi * np.arange(1000)[:, None] / RATE * [15, 25])
    y = through("lowpass", Signal(tones, RATE), cutoff=20, method="fir", zero_phase=True)
    assert_allclose(y.values[100:-100], tones[100:-100] * [1, 0], atol=0.005)


@pytest.mark.parametrize(
    ("kind", "order"), [("lowpass", 1), ("lowpass", 12), ("highpass", 3), ("bandpass", 4), ("bandstop", 2)]
)
def test_zero_phase_equals_sosfiltfilt_to_the_ends(kind, order):
    sos = sp.butter(order, edges(kind), kind, fs=RATE, output="sos")

    def filtfilt(x):
        try:
            return sp.sosfiltfilt(sos, x)
        except ValueError:
            return sp.sosfiltfilt(sos, x, padlen=len(x) - 1)

    y = check(kind, {**BANDS[kind], "order": order, "zero_phase": True}, filtfilt, 6e-6, seed=order)
    assert y.spec.lag == 0


@pytest.mark.parametrize("method", ["butterworth", "fir"])
def test_zero_phase_keeps_to_the_latency_that_it_notes(method):
    graph = single("lowpass", cutoff=20, method=method, zero_phase=True)
    [note] = graph.run(x=noise(1, rate=RATE)).record["notes"]
    latency = float(note.partition("latency of ")[2].split()[0])
    with graph.open(x=Spec(RATE)) as live:
        given = np.cumsum([len(live.push(x=np.ones(1))["y"]) for _ in range(300)])
    assert (np.arange(1, 301) - given).max() == pytest.approx(latency * RATE - 0.5, abs=0.51)


@pytest.mark.parametrize("method", ["butterworth", "fir"])
def test_a_zero_phase_cutoff_can_change_unless_it_needs_a_longer_latency(method):
    x = np.sin(2 * np.pi * 40 * np.arange(1000) / RATE)
    with single("lowpass", cutoff=10, method=method, zero_phase=True).open(x=Spec(RATE)) as live:
        before = live.push(x=x[:500])["y"].values[:, 0]
        with pytest.raises(InputError, match="needs a filter of"):
            live.set("y.cutoff", 5)
        live.set("y.cutoff", 90)
        after = live.push(x=x[500:])["y"].values[:, 0]
    assert_allclose(before[150:], 0, atol=0.005)
    assert_allclose(after, x[len(before) :][: len(after)], atol=0.005)


@pytest.mark.parametrize(
    ("kind", "parameters"),
    [
        ("lowpass", {"cutoff": 50, "order": 2, "zero_phase": True}),
        ("lowpass", {"cutoff": 50, "method": "fir"}),
        ("savgol", {"window": "7 samples"}),
        ("envelope", {"lowest": 30}),
    ],
)
def test_any_gaps_blocks_and_checkpoints_give_the_same_bits(kind, parameters):
    node, random = node_class(kind)(**parameters), np.random.default_rng(0)
    for samples in [0, 1, 2, *random.integers(3, 400, 30)]:
        values = random.standard_normal((samples, random.integers(1, 7)))
        values[random.random(values.shape) < random.choice([0, 0.005, 0.1, 0.7])] = np.nan
        node.setup(Spec(RATE, values.shape[1]))
        node.state = node.start()
        whole = np.concatenate([node.process(values), node.finish()])
        node.state, parts = node.start(), []
        for block in np.split(values, np.sort(random.integers(0, samples + 1, 8))):
            parts.append(node.process(block))
            saved, node.state = node.save(), node.start()
            node.restore(saved)
        assert_array_equal(np.concatenate([*parts, node.finish()]), whole)
        assert whole.shape == values.shape
        assert np.isnan(whole[np.isnan(values)]).all()


def test_derivative_equals_gradient():
    y = check("derivative", {}, lambda x: np.gradient(x, 1 / RATE) if len(x) > 1 else np.nan, 1e-10)
    assert (y.unit, y.spec.lag) == ("mmHg/s", 0)


@pytest.mark.parametrize(
    ("window", "length", "order", "derivative", "unit"),
    [("3 samples", 3, 0, 0, "mmHg"), ("0.1 s", 25, 3, 1, "mmHg/s"), ("80 ms", 21, 4, 2, "mmHg/s^2")],
)
def test_savgol_equals_scipy(window, length, order, derivative, unit):
    def savgol(x):
        return sp.savgol_filter(x, length, order, derivative, 1 / RATE) if len(x) >= length else np.nan

    parameters = {"window": window, "order": order, "derivative": derivative}
    assert check("savgol", parameters, savgol, 1e-9 * RATE**derivative, seed=order).unit == unit


def test_a_long_savgol_window_keeps_a_polynomial():
    x = np.linspace(-1, 1, 6000) ** 8
    assert_allclose(through("savgol", Signal(x, 1000), window="2 s", order=8).values[:, 0], x, atol=1e-12)


@pytest.mark.parametrize("lowest", [0.5, 7, 33, 55])
def test_envelope_equals_hilbert_over_its_band(lowest):
    frequencies = np.linspace(lowest, RATE / 2 - lowest, 5000).round(1)[[0, 5, 20, 100, 700, 2500, -1]]
    tones = np.sin(2 * np.pi * np.arange(10 * RATE)[:, None] / RATE * frequencies)
    x = np.column_stack([tones, tones.mean(axis=1)])
    inner = slice(edge := round(1.2 / lowest * RATE) + 2, -edge)
    y = through("envelope", Signal(x, RATE), lowest=lowest)
    assert_allclose(y.values[inner], np.abs(sp.hilbert(x, axis=0))[inner], atol=1e-3)


@pytest.mark.parametrize(
    ("kind", "parameters", "complaint"),
    [
        ("bandstop", {"low": 55, "high": 45}, "not below"),
        ("lowpass", {"cutoff": 20, "length": "1 s"}, "only the 'fir' design"),
        ("lowpass", {"cutoff": 20, "method": "fir", "order": 8}, "has no order"),
        ("lowpass", {"cutoff": 20, "method": "fir", "length": "100 samples"}, "such as 101"),
        ("highpass", {"cutoff": 0.001, "method": "fir"}, "more than 100,001 samples"),
        ("highpass", {"cutoff": 1e-4, "zero_phase": True}, "rings for so long"),
        ("savgol", {"window": "1 ms"}, "less than 3 samples"),
        ("savgol", {"window": "5 samples", "order": 5}, "too short to fit"),
        ("savgol", {"window": "1 s", "derivative": 3}, "always zero"),
        ("envelope", {"lowest": 250}, "leaves no band"),
        ("envelope", {"lowest": 1e-320}, "more than 100,001 samples"),
    ],
)
def test_bad_parameters_are_refused(kind, parameters, complaint):
    with pytest.raises(GraphError, match=complaint):
        through(kind, noise(10), **parameters)


def test_a_subclass_can_replace_the_design():
    class Halving(node_class("lowpass")):
        def design(self, rate):
            return super().design(rate) * [0.5, 0.5, 0.5, 1, 1, 1]

    x = noise(200)
    assert_allclose(
        2 * through(Halving, x, cutoff=20, order=2).values, through("lowpass", x, cutoff=20, order=2).values
    )


def test_check_shows_the_latency(cli, graph_file):
    wave = "wave: {type: sine, rate: 100 Hz, frequency: 1 Hz}"
    smooth = "smooth: {type: lowpass, in: wave, cutoff: 5 Hz, method: fir, length: 101 samples, zero_phase: true}"
    checked = cli("check", graph_file(f"nodes:\n  {wave}\n  {smooth}\noutputs: {{y: smooth}}\n"))
    assert checked.output.splitlines()[-1].split() == ["smooth", "0.5", "s"]
