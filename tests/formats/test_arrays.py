"""NumPy, Parquet and WAV."""

import json
import sys
import wave
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import soundfile
from numpy.testing import assert_array_equal

from flowcore.core.errors import InputError
from flowcore.core.streams import Events, Signal, Spec
from flowcore.formats import check_writable, list_contents, open_events, open_signal, open_writer
from flowcore.formats.arrays import numpy_reader

VALUES = np.arange(600.0).reshape(200, 3)
KEPT = np.r_[0:90, 120:200]
GAPPED = np.where(np.isin(np.arange(200), KEPT)[:, None], VALUES, np.nan)


@pytest.fixture
def read(drain, monkeypatch):
    monkeypatch.setattr(numpy_reader, "PIECE_VALUES", 100)

    def read(path, channels=(), **hints):
        with open_signal(path, channels, **hints) as reader:
            return drain(reader), reader

    return read


@pytest.mark.parametrize("saver", [np.save, np.savez, np.savez_compressed])
@pytest.mark.parametrize(
    ("array", "part"),
    [
        (VALUES, None),
        (VALUES.astype(">i2"), None),
        (np.asfortranarray(VALUES, np.float32), None),
        (VALUES.T, "rows"),
        (VALUES.T.copy(), "rows"),
    ],
)
def test_every_layout_of_an_array_gives_its_values(saver, array, part, tmp_path, read):
    with (tmp_path / "any.bin").open("wb") as file:
        saver(file, array)
    assert_array_equal(read(tmp_path / "any.bin", ["3", "1"], rate=50, part=part)[0], VALUES[:, [2, 0]])


@pytest.mark.parametrize(
    ("array", "hints", "message"),
    [
        (VALUES, {}, "--rate"),
        (VALUES.T, {"rate": 1}, "--part rows or --part columns"),
        (np.zeros((2, 3, 4)), {"rate": 1}, r"\(samples, channels\)"),
        (np.array([{}, 1]), {"rate": 1}, "Python objects"),
        (VALUES * 1j, {"rate": 1}, "real numbers"),
    ],
)
def test_an_unclear_array_is_refused(array, hints, message, tmp_path):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(InputError, match=message):
        open_signal(tmp_path / "a.npy", **hints)


def test_an_archive_asks_for_its_array_and_gives_its_rate_or_times(tmp_path, read):
    np.savez(tmp_path / "a.npz", abp_mmHg=VALUES[:, 0], acc=VALUES, fs=125)
    with pytest.raises(InputError, match=r"--part: abp_mmHg \(200,\), acc \(200, 3\)"):
        open_signal(tmp_path / "a.npz")
    assert read(tmp_path / "a.npz", part="abp")[1].spec == Spec(125, ["abp"], "mmHg")
    np.savez(tmp_path / "a.npz", time_ms=KEPT * 4, acc=VALUES[KEPT])
    values, reader = read(tmp_path / "a.npz")
    assert_array_equal(values, GAPPED)
    assert reader.spec == Spec(250, ["acc_1", "acc_2", "acc_3"])


def test_a_structured_array_is_a_table(tmp_path, read):
    table = np.rec.fromarrays([KEPT / 100, VALUES[KEPT, 0], ["ok"] * len(KEPT)], names="time_s,ABP (mmHg),remark")
    np.save(tmp_path / "a.npy", table)
    values, reader = read(tmp_path / "a.npy")
    assert_array_equal(values, GAPPED[:, :1])
    assert reader.spec == Spec(100, ["ABP"], "mmHg")
    with open_events(tmp_path / "a.npy") as events:
        assert list(events.read())[1] == {"time_s": 0.01, "ABP_mmHg": 3, "remark": "ok"}


def test_a_truncated_array_gives_its_whole_rows(tmp_path, read):
    path = tmp_path / "a.npy"
    np.save(path, VALUES)
    path.write_bytes(path.read_bytes()[:-30])
    values, reader = read(path, rate=1)
    assert_array_equal(values, VALUES[:198])
    assert "cut short: 198 of 200" in reader.notes[0]


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(KEPT / 250, name="time_s"),
        pd.Index(KEPT * 4_000_000 + 1_700_000_000 * 10**9, name="timestamp [ns]"),
        pd.to_timedelta(KEPT * 4, "ms"),
        pd.Timestamp("2021-03-02 10:20:30") + pd.to_timedelta(KEPT * 4, "ms"),
    ],
)
def test_a_pandas_table_gives_its_rate_units_and_gaps(index, tmp_path, read):
    frame = pd.DataFrame(VALUES[KEPT], index, ["ABP (mmHg)", "ecg_mV", "n"]).astype({"n": "Int32"}).assign(who="a")
    frame.to_parquet(tmp_path / "a.pq", row_group_size=45)
    values, reader = read(tmp_path / "a.pq")
    assert_array_equal(values, GAPPED)
    assert reader.spec == Spec(250, ["ABP", "ecg", "n"], ["mmHg", "mV", ""])
    starts = {"M": datetime(2021, 3, 2, 10, 20, 30), "i": datetime.fromtimestamp(1_700_000_000, UTC)}
    assert reader.started == starts.get(index.dtype.kind)
    assert list_contents(tmp_path / "a.pq").channels[0].samples == 200


def test_a_pandas_range_is_a_time_only_by_name(tmp_path, read):
    pd.DataFrame({"a": VALUES[:, 0]}, pd.RangeIndex(0, 800, 4, name="time_ms")).to_parquet(tmp_path / "a.parquet")
    assert read(tmp_path / "a.parquet")[1].spec.rate == 250
    pd.DataFrame({"a": VALUES[:, 0]}).to_parquet(tmp_path / "a.parquet")
    with pytest.raises(InputError, match="--rate"):
        open_signal(tmp_path / "a.parquet")


def test_our_parquet_signal_is_exact_here_and_in_pandas(tmp_path, read):
    path, spec = tmp_path / "a.parquet", Spec(2000 / 7, ["t", "p", "p"], ["s", "µV", "µV"], simulated=True)
    with open_writer(path, spec) as writer:
        writer.write(Signal.of(spec, GAPPED / 3))
    values, reader = read(path)
    assert_array_equal(values, GAPPED / 3)
    assert reader.spec == spec
    assert_array_equal(pd.read_parquet(path), np.c_[np.arange(200) / spec.rate, GAPPED / 3])
    stated = json.loads(pq.read_schema(path).metadata[b"flowcore"])
    assert (stated["version"], stated["rate_hz"], stated["simulated"]) == (1, spec.rate, True)
    pq.write_table(pq.read_table(path).take(np.arange(0, 200, 2)), tmp_path / "thinned.parquet")
    assert read(tmp_path / "thinned.parquet")[1].spec.rate == pytest.approx(spec.rate / 2)


def test_our_parquet_events_keep_their_types_through_a_resumed_run(tmp_path):
    count = np.arange(6)
    events = Events(count / 3, hr_bpm=count / 7, beat=count, ok=count > 2, status=["=1", "", "é", "a", "b", "c"])
    for name, cut in (("a.parquet", 0), ("b.parquet", 1)):
        before, after = events.split(cut)
        with open_writer(tmp_path / name, events.spec) as writer:
            writer.write(before)
            state = writer.checkpoint()
            writer.write(events)
        with open_writer(tmp_path / name, events.spec, resume=state) as writer:
            writer.write(after)
    assert (tmp_path / "a.parquet").read_bytes() == (tmp_path / "b.parquet").read_bytes()
    assert pd.read_parquet(tmp_path / "a.parquet").to_dict("records") == list(events)
    with open_events(tmp_path / "a.parquet") as reader:
        assert (reader.spec, list(reader.read())) == (events.spec, list(events))
    contents = list_contents(tmp_path / "a.parquet")
    assert (contents.channels, contents.events[0].count) == ([], 6)


def test_pandas_events_keep_empty_cells_missing(tmp_path):
    columns = {
        "Time (ms)": [500, 2250],
        "n": pd.array([1, None]),
        "ok": [True, False],
        "who": pd.Categorical(["a", None]),
    }
    pd.DataFrame(columns).to_parquet(tmp_path / "a.parquet")
    with open_events(tmp_path / "a.parquet") as reader:
        events = reader.read()
    assert reader.spec.fields == {"n": float, "ok": bool, "who": str}
    assert_array_equal([events["time_s"], events["n"]], [[0.5, 2.25], [1, np.nan]])
    assert events["who"].tolist() == ["a", ""]


def test_parquet_without_its_library_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(InputError, match=r"flowcore\[parquet\]"):
        check_writable(tmp_path / "a.parquet", Spec(1))


@pytest.mark.parametrize(
    ("container", "subtype"), [("WAV", "PCM_16"), ("WAVEX", "PCM_24"), ("WAV", "FLOAT"), ("RF64", "PCM_32")]
)
def test_wav_gives_shares_of_full_scale(container, subtype, tmp_path, read):
    soundfile.write(tmp_path / "a.WAV", VALUES / 1024, 4000, subtype, format=container)
    values, reader = read(tmp_path / "a.WAV", ["ch3", "1"])
    assert_array_equal(values, VALUES[:, [2, 0]] / 1024)
    assert reader.spec.rate == 4000


@pytest.mark.parametrize(
    ("stated", "cut", "note"),
    [(0, 0, "unfinished"), (600, 0, "unfinished"), (2**32 - 1, 0, "unfinished"), (1200, 8, "cut")],
)
def test_an_unfinished_wav_gives_what_is_there(stated, cut, note, tmp_path, read):
    path = tmp_path / "a.wav"
    with wave.open(str(path), "wb") as file:
        file.setparams((3, 2, 500, 0, "NONE", ""))
        file.writeframes(VALUES.astype("<i2").tobytes())
    whole = path.read_bytes()
    sizes = [min(size, 2**32 - 1).to_bytes(4, "little") for size in (stated + 36, stated)]
    path.write_bytes(whole[:4] + sizes[0] + whole[8:40] + sizes[1] + whole[44 : len(whole) - cut])
    values, reader = read(path)
    assert_array_equal(values, VALUES[: (1200 - cut) // 6] / 2**15)
    assert note in reader.notes[0]
