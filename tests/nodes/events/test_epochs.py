import numpy as np
import pytest
from helpers import noise

import flowcore
from flowcore import Events, Signal, Spec


def run(signal, times, block=None, **parameters):
    graph = flowcore.Graph()
    ports = {"in": graph.input("x"), "events": graph.input("marks")}
    graph.output(graph.add("y", "epochs", ports, **parameters))
    return graph.run(x=signal, marks=Events(times), block=block)


def cut(signal, times, before, after):
    centres = np.rint((times + signal.spec.lag - signal.start) * signal.rate).astype(int)
    return signal.values[centres[:, None] + np.arange(-before, after + 1)]


@pytest.mark.parametrize("seed", range(8))
def test_overlapping_epochs_of_several_channels_average_as_in_numpy(seed):
    random = np.random.default_rng(seed)
    spec = Spec(99.5, ["a", "b"], ["mmHg", ""], start=random.uniform(-50, 50), lag=random.choice([0, 0.333]))
    signal = Signal.of(spec, 1e6 + random.standard_normal((1000, 2)))
    times = np.sort(spec.start + random.uniform(0.5, 9, 30)).repeat(2)
    baseline, latest = seed % 2 == 1, [None, 7][seed // 2 % 2]
    settings = {"before": "20 samples", "after": "0.5 s", "baseline": baseline, "latest": latest}
    table = run(signal, times, [3, None][seed // 4], **settings)["y"]
    epochs = cut(signal, times, 20, 50)[-(latest or 60) :]
    if baseline:
        epochs -= epochs[:, :20].mean(axis=1, keepdims=True)
    assert table["offset_ms"] == pytest.approx(np.arange(-20, 51) / 99.5 * 1000)
    assert np.allclose([table["a_mean_mmHg"], table["b_mean"]], epochs.mean(axis=0).T, 0, 1e-8)
    assert np.allclose([table["a_sd_mmHg"], table["b_sd"]], epochs.std(axis=0, ddof=1).T, 0, 1e-8)
    assert set(table["count"]) == {len(epochs)}


def test_epochs_with_a_gap_or_past_an_end_are_left_out_and_counted():
    signal = noise(1000, rate=100, unit="V")
    signal.values[500] = np.nan
    out = run(signal, [-3, 0.09, 0.1, 4.8, 5.1, 5.11, 9.79, 9.8, 30], before=0.1, after=0.2)
    assert out["y"]["mean_V"] == pytest.approx(cut(signal, np.array([0.1, 5.11, 9.79]), 10, 20).mean(axis=0)[:, 0])
    assert "2 of 9 epochs left out for a gap" in str(out.record["notes"])
    assert "4 of 9 epochs left out for reaching past" in str(out.record["notes"])


@pytest.mark.parametrize("block", [7, None])
def test_a_running_average_is_given_when_it_has_changed(block):
    table = run(noise(1000, rate=100), [0.5, 1, 1.9, 7, 9], block, after=0.2, every="2 s")["y"]
    assert table["time_s"][::21].tolist() == [2, 4, 8, 10]
    assert table["count"][::21].tolist() == [2, 3, 4, 5]


def test_each_epoch_can_be_had_by_itself():
    signal, times = noise(1000, rate=100), np.array([1, 1.05, 6])
    table = run(signal, times, after=0.2, every="1 event", latest=1)["y"]
    assert np.array_equal(table["mean"], cut(signal, times, 0, 20).ravel())
    assert table["time_s"][::21] == pytest.approx(times + 0.2)
    assert np.isnan(table["sd"]).all()


def test_without_events_there_is_no_average():
    out = run(noise(), [], after=0.2)
    assert not len(out["y"])
    assert "no event" in str(out.record["notes"])


@pytest.mark.parametrize(
    ("parameters", "complaint"),
    [
        ({"after": 1, "baseline": True}, "no sample before"),
        ({"after": 600}, "over"),
        ({"after": 1, "latest": 10**9}, "hold"),
    ],
)
def test_bad_parameters_are_refused(parameters, complaint):
    with pytest.raises(flowcore.FlowcoreError, match=complaint):
        run(noise(), [1], **parameters)
