import shutil
from datetime import datetime
from pathlib import Path

import edfio
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal

from flowcore.cli.convert import convert as command
from flowcore.formats import list_contents

TABLE = "time_s,ABP (mmHg)\n" + "".join(f"{2 + row / 100:.2f},{row / 4}\n" for row in range(300) if row // 50 != 2)


@pytest.fixture
def convert(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in.csv").write_text(TABLE)

    def convert(*arguments, status=0):
        result = CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result.output

    return convert


def made():
    return sorted(path.name for path in Path().iterdir() if path.name != "in.csv")


@pytest.mark.parametrize("name", ["a.csv", "a.csv.gz", "a.parquet", "a.EDF", "a.bdf", "a.hea"])
def test_a_table_keeps_its_values_unit_and_gap(name, convert, load):
    printed = convert("in.csv", name)
    values, reader = load(Path(name))
    expected = np.where(np.arange(300) // 50 == 2, np.nan, np.arange(300) / 4)
    assert_allclose(values.ravel(), expected, rtol=0, atol=1e-12)
    assert (reader.spec.rate, reader.spec.names, reader.spec.unit) == (100, ("ABP",), "mmHg")
    assert reader.first_time == 2 or "first sample, at 2 s" in printed
    assert "a rate of 100 Hz" in printed and "300 samples" in printed and "unfinished" not in printed
    assert made() == (["a.dat", name] if name == "a.hea" else [name])


def test_several_rates_start_and_annotations_go_into_one_edf(convert, data, wfdb):
    source = data / "formats/wfdb/03700181"
    convert(f"{source}.hea#ABP,MCL1", "a.bdf")
    peer, record = edfio.read_bdf("a.bdf"), wfdb.rdrecord(source, smooth_frames=False)
    assert [(each.label, each.sampling_frequency) for each in peer.signals] == [("ABP", 125), ("MCL1", 500)]
    assert peer.startdatetime == record.base_datetime
    assert_allclose(peer.signals[0].data, record.e_p_signal[1], rtol=0, atol=1e-5)
    assert_allclose(peer.signals[1].data, record.e_p_signal[0], rtol=0, atol=1e-6)
    beats = wfdb.rdann(str(source), "sqrs")
    assert_allclose(
        [each.onset for each in peer.annotations if each.text.startswith("sqrs: ")], beats.sample / beats.fs
    )


def test_several_rates_go_into_one_wfdb_record_or_a_table_each(convert, data, wfdb):
    source = data / "formats/edf/short_psg.edf"
    peer = edfio.read_edf(source, lazy_load_data=False)
    convert(source, "a.hea")
    record = wfdb.rdrecord("a", smooth_frames=False)
    assert record.base_datetime == datetime(1989, 4, 24, 16, 13)
    for signal, values, per_frame in zip(peer.signals, record.e_p_signal, record.samps_per_frame, strict=True):
        assert signal.sampling_frequency == record.fs * per_frame
        assert_allclose(values, signal.data, rtol=0, atol=1e-6)
    assert "no place for the start" in convert(source, "b.csv")
    assert made() == ["a.dat", "a.hea", "b_100Hz.csv", "b_1Hz.csv"]
    assert_allclose(pd.read_csv("b_1Hz.csv").iloc[:, 3], peer.signals[5].data, rtol=1e-14)


def test_annotations_reach_wfdb_and_a_table_says_that_it_cannot_hold_them(convert, data, wfdb):
    convert(data / "formats/wfdb/03700181.hea#RESP,MCL1", "a.hea")
    written, expected = wfdb.rdann("a", "gqrsh"), wfdb.rdann(str(data / "formats/wfdb/03700181"), "gqrsh")
    for field in ("sample", "symbol", "subtype", "chan", "num", "fs"):
        assert_array_equal(getattr(written, field), getattr(expected, field))
    source = data / "formats/edf/mne_test.edf"
    convert(f"{source}#A1", "b.hea")
    assert wfdb.rdann("b", "ann").aux_note[:2] == ["start", "type A duration_s=0.256"]
    assert "--events" in convert(f"{source}#A1", "c.csv")
    convert(source, "d.csv", "--events")
    assert len(pd.read_csv("d.csv")) == 5


def test_a_hypnogram_survives_a_round_trip(convert, data):
    source = data / "formats/edf/SC4001EC-Hypnogram.edf"
    convert(source, "a.csv")
    convert("a.csv", "a.parquet")
    assert "--events" in convert("a.csv", "a.edf", status=2)
    convert("a.parquet", "a.edf")
    assert edfio.read_edf("a.edf").annotations == edfio.read_edf(source).annotations


def test_nearly_even_beats_keep_their_own_times(convert):
    times = np.arange(200) * 0.8 + np.random.default_rng(0).normal(0, 0.01, 200) + 1
    pd.DataFrame({"time_s": times, "hr_bpm": 75.0}).to_csv("beats.csv", index=False)
    assert "as events" in convert("beats.csv", "beats.parquet")
    assert_allclose(pd.read_parquet("beats.parquet")["time_s"], times, rtol=1e-14)


@pytest.mark.parametrize("source", ["dated.csv", "dated.parquet"])
def test_dated_events_count_from_the_start_in_edf(source, convert):
    times = pd.to_datetime(["2021-03-02 10:20:30", "2021-03-02 10:20:31", "2021-03-02 10:25:30"])
    frame = pd.DataFrame({"time": times, "label": ["a", "b", "c"]})
    frame.to_csv("dated.csv", index=False)
    frame.to_parquet("dated.parquet")
    convert(source, "a.edf", "--events")
    peer = edfio.read_edf("a.edf")
    assert (peer.startdatetime, [each.onset for each in peer.annotations]) == (times[0], [0, 1, 300])


def test_the_simulated_mark_is_kept(convert):
    convert("in.csv", "a.hea")
    Path("a.hea").write_text(Path("a.hea").read_text() + "# Simulated data.\n")
    convert("a.hea", "a.edf")
    convert("a.edf", "a.parquet")
    assert list_contents(Path("a.parquet")).simulated
    assert "simulated" in convert("a.parquet", "a.csv")


def test_no_part_of_the_input_is_ever_replaced(convert):
    convert("in.csv", "a.hea")
    assert "--overwrite" in convert("in.csv", "a.hea", status=2)
    convert("in.csv", "a.hea", "--overwrite")
    Path("link.csv").hardlink_to("in.csv")
    shutil.move("a.hea", "b.hea")
    for source, target in (("in.csv", "in.csv"), ("in.csv", "link.csv"), ("b.hea", "a.hea")):
        assert "being read" in convert(source, target, "--overwrite", status=2)
    assert Path("in.csv").read_text() == TABLE


@pytest.mark.parametrize("name", ["a.csv", "a.parquet", "a.edf"])
def test_a_failure_midway_leaves_the_old_file_and_nothing_else(name, convert):
    Path("in.csv").write_text("time_s,a\n" + "".join(f"{row % 200_000},1\n" for row in range(200_100)))
    Path(name).write_text("precious")
    assert "in.csv:200002" in convert("in.csv", name, "--overwrite", "--rate", 1, status=2)
    assert (made(), Path(name).read_text()) == ([name], "precious")
