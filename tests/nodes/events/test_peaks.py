from itertools import pairwise

import numpy as np
import pytest
from helpers import single, through
from scipy.signal import find_peaks, lfilter

import flowcore
from flowcore import Signal, Spec


def wander(seed, samples=4000):
    return lfilter([1], [1, -0.9], np.random.default_rng(seed).standard_normal(samples))


def assert_at(found, indices, rate=1):
    assert len(found) == len(indices)
    assert np.abs(found["time_s"] * rate - indices).max(initial=0) <= 0.5 + 1e-9


def scaled(wave, scale, block=None, **parameters):
    graph = flowcore.Graph()
    graph.output(graph.add("y", "peaks", {"in": graph.input("x"), "scale": graph.input("s")}, **parameters))
    return graph.run(x=wave, s=scale, block=block)["y"]


@pytest.mark.filterwarnings("ignore:some peaks have a prominence of 0")
@pytest.mark.parametrize("seed", range(40))
def test_it_finds_what_scipy_finds(seed):
    random = np.random.default_rng(seed)
    values, sign = wander(seed), random.choice([1, -1])
    distance, window = int(random.choice([1, 1, 3, 10, 40])), int(random.choice([401, 600]))
    if distance == 1:
        # Only here, since scipy chooses arbitrarily among equal peaks within the distance.
        values, window = np.round(values).clip(-3, 3), int(random.choice([41, 90, 600]))
    elif seed % 2:
        values = np.repeat(values, random.integers(1, 4, len(values)))
    prominence, height, measure = random.choice([0, 1, 3]), random.choice([None, 1]), bool(random.integers(2))
    graph = single(
        "peaks",
        prominence=prominence,
        height=height and sign * height,
        distance=f"{distance} samples",
        window=f"{window} samples",
        troughs=sign < 0,
        measure_prominence=measure,
    )
    found = graph.run(x=Signal(sign * values, 1), block=int(random.choice([37, 4096])))["y"]
    expected, more = find_peaks(values, height, distance=distance, prominence=prominence, wlen=window)
    assert_at(found, expected)
    assert np.array_equal(found["value"], sign * values[expected])
    assert np.allclose(found["interval_ms"], np.diff(found["time_s"], prepend=np.nan) * 1000, equal_nan=True)
    assert not measure or np.array_equal(found["prominence"], more["prominences"])


def test_times_are_finer_than_a_sample_and_without_the_lag():
    spec = Spec(20, unit="kPa", start=100, lag=0.25)
    wave = Signal.of(spec, np.cos(2 * np.pi * 1.1 * (spec.times(0, 200) - 100.75))[:, None])
    found = through("peaks", wave, prominence="7.5 mmHg")
    assert found["time_s"] == pytest.approx(100.5 + np.arange(10) / 1.1, abs=2e-4)
    assert not len(through("peaks", wave, prominence="16 mmHg"))


def test_a_flat_top_is_dated_at_its_middle_unless_it_outlasts_the_window():
    values = [0, 1, 1, 0, 2, 2, 2, 0, *[3] * 12, 0]
    assert through("peaks", Signal(values, 1))["time_s"].tolist() == [1.5, 5, 13.5]
    assert through("peaks", Signal(values, 1), window="11 samples")["time_s"].tolist() == [1.5, 5]


def test_a_gap_is_an_end_of_the_signal():
    values, gaps = wander(1), [0, 700, 701, 1500, 1503, 2900, 3999]
    values[gaps] = np.nan
    found = through("peaks", Signal(values, 100), prominence=2)
    parts = [start + 1 + find_peaks(values[start + 1 : end], prominence=2)[0] for start, end in pairwise(gaps)]
    assert_at(found, np.concatenate(parts), 100)
    assert np.isnan(found["interval_ms"]).tolist() == [index == part[0] for part in parts for index in part]


@pytest.mark.parametrize("values", [[], [1], [1, 2], [5] * 50, [np.nan] * 50, range(50)])
def test_without_a_peak_there_is_no_event(values):
    assert not len(through("peaks", Signal(np.array(values, float), 10), distance="1 s"))


def test_an_endless_climb_keeps_to_the_latency_the_distance_and_its_top():
    values = np.arange(3000) % 2 * np.arange(3000.0)
    with single("peaks", distance="5 samples", window="40 samples").open(x=Spec(1)) as live:
        parts = [live.push(x=block)["y"] for block in np.split(np.append(values, np.zeros(10)), 301)]
    assert all(part.until >= 10 * (number + 1) - 47 for number, part in enumerate(parts))
    times = np.concatenate([part["time_s"] for part in parts])
    assert np.diff(times).min() >= 5
    assert times[-1] == 2999


def test_a_peak_is_given_as_soon_as_the_signal_has_fallen():
    with single("peaks", prominence=2).open(x=Spec(1)) as live:
        waiting = live.push(x=np.array([0.0, 0, 4, 5, 4]))["y"]
        given = live.push(x=np.array([3.0, 2, 1]))["y"]
    assert (len(waiting), waiting.until) == (0, 2.5)
    assert (given["time_s"].tolist(), given.until) == ([3], 7.5)


@pytest.mark.parametrize("block", [13, None])
def test_a_scale_multiplies_the_thresholds_and_is_first_read_after_its_lag(block):
    values, scale = wander(2), np.linspace(0, 4, 4000)
    size = Signal.of(Spec(100, unit="mV", lag=10), 1000 * scale[:, None])
    found = scaled(Signal(values, 100, "V"), size, block, prominence="150 %", height=0.5)
    read = scale.clip(scale[1000])
    assert_at(found, find_peaks(values, height=0.5 * read, prominence=1.5 * read, wlen=6000)[0], 100)


@pytest.mark.parametrize(
    ("parameters", "complaint"),
    [
        ({"prominence": -1}, "negative"),
        ({"prominence": "1 mmHg"}, "wrong unit"),
        ({"window": "1 samples"}, "no sample beside"),
        ({"distance": "1e300 s"}, "more than 1,000,000"),
    ],
)
def test_bad_parameters_are_refused(parameters, complaint):
    with pytest.raises(flowcore.FlowcoreError, match=complaint):
        through("peaks", Signal(wander(0), 100, "V"), **parameters)


@pytest.mark.parametrize(
    ("unit", "parameters", "complaint"),
    [("V", {}, "nothing to multiply"), ("V", {"height": "1 V"}, "a multiple"), ("s", {"height": 1}, "wrong unit")],
)
def test_a_scale_that_cannot_serve_is_refused(unit, parameters, complaint):
    with pytest.raises(flowcore.FlowcoreError, match=complaint):
        scaled(Signal(wander(0), 100, "V"), Signal(wander(1), 100, unit), **parameters)
