from datetime import datetime

import edfio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

from flowcore.core.streams import Signal, Spec
from flowcore.formats import list_contents, open_writer

NOISE = np.random.default_rng(0).normal(size=(1009, 2)) * [100, 1e-5] + [80, 0]


def write(path, spec, values, started=None):
    with open_writer(path, spec, overwrite=True) as writer:
        writer.write(Signal.of(spec, values))
        writer.started = started
    peer = edfio.read_bdf(path) if path.suffix == ".bdf" else edfio.read_edf(path, lazy_load_data=False)
    return "\n".join(writer.notes), peer


@pytest.mark.parametrize(("name", "bits"), [("a.edf", 16), ("a.bdf", 24)])
@pytest.mark.parametrize("rate", [360, 249.89, 2000 / 7, 0.9765625, 1 / 60, np.pi, 44_100])
def test_any_rate_and_length_read_back_here_and_in_edfio(name, bits, rate, tmp_path, load):
    spec = Spec(rate, ["abp", "ecg"], ["mmHg", "V"], simulated=True)
    started = datetime(2021, 3, 2, 10, 20, 30, 125_000)
    notes, peer = write(tmp_path / name, spec, NOISE, started)
    values, reader = load(tmp_path / name)
    assert (reader.spec, reader.started, peer.startdatetime, reader.notes) == (spec, started, started, [])
    errors = np.abs(values - NOISE).max(axis=0)
    assert (errors <= np.ptp(NOISE, axis=0) / 2**bits * 1.05).all()
    assert f"abp by up to {errors[0]:.2g} mmHg" in notes
    assert peer.is_continuous
    for signal, column in zip(peer.signals, values.T, strict=True):
        assert signal.sampling_frequency == pytest.approx(rate, rel=1e-8)
        assert_array_equal(signal.data[: len(NOISE)], column)
    spare = len(peer.signals[0].data) - len(NOISE)
    marks = [(round(each.onset * rate), round(each.duration * rate), each.text) for each in peer.annotations]
    assert marks == ([(len(NOISE), spare, "BAD_padding")] if spare else [])


def test_a_length_that_fits_shorter_records_needs_no_padding(tmp_path):
    _, peer = write(tmp_path / "a.edf", Spec(100, 2), NOISE[:750])
    assert (len(peer.signals[0].data), peer.signals[0].sampling_frequency, peer.annotations) == (750, 100, ())


def test_missing_samples_stay_missing_and_others_see_annotations(tmp_path, load):
    values = NOISE[:1000].copy()
    values[100:150] = values[990:, 1] = np.nan
    values[5, 0] = np.inf
    notes, peer = write(tmp_path / "a.edf", Spec(100, ["abp", "ecg"]), values)
    assert_array_equal(np.isnan(load(tmp_path / "a.edf")[0]), ~np.isfinite(values))
    expected = [(0.05, 0.01, "BAD_missing abp"), (1, 0.5, "BAD_missing"), (9.9, 0.1, "BAD_missing ecg")]
    assert list(peer.annotations) == expected
    assert "1 infinite" in notes and "BAD_missing" in notes
    assert list_contents(tmp_path / "a.edf").events == []


def test_a_converters_values_are_kept_without_rounding(tmp_path, load):
    values = np.random.default_rng(0).integers(-1024, 1024, (5000, 1)) / 200
    notes, _ = write(tmp_path / "a.edf", Spec(100), values)
    assert_allclose(load(tmp_path / "a.edf")[0], values, rtol=0, atol=1e-12)
    assert notes == ""


def test_long_and_foreign_labels_are_shortened_apart_and_read_back_in_full(tmp_path, load):
    names = ["arterial pressure, left", "arterial pressure, right", "Température", "EDF Annotations"]
    spec = Spec(10, names, ["mmHg*s/beat", "µV", "°C", ""])
    notes, peer = write(tmp_path / "a.edf", spec, np.zeros((10, 4)))
    assert peer.labels == ("arterial pressur", "arterial press~2", "Temperature", "EDF Annotation~4")
    assert [each.physical_dimension for each in peer.signals] == ["mmHg*s/b", "uV", "degC", ""]
    assert "'µV' is written as 'uV'" in notes
    assert load(tmp_path / "a.edf")[1].spec == spec


@given(values=arrays(float, st.tuples(st.integers(0, 12), st.just(1))), name=st.sampled_from(["a.edf", "a.bdf"]))
def test_any_values_read_back_within_the_reported_error(save, load, values, name):
    path = save("").with_name(name)
    notes, _ = write(path, Spec(10), values)
    read, finite = load(path)[0], np.isfinite(values)
    assert_array_equal(np.isnan(read), ~finite)
    error = np.abs(read - values).max(initial=0, where=finite)
    largest = np.abs(values).max(initial=0, where=finite)
    assert f"by up to {error:.2g}" in notes or error <= 1e-10 * max(largest, 1)
    assert "clipped" in notes if largest > 9e99 else error <= 0.02 * largest + 1e-9
