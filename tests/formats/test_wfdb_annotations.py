import shutil

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from flowcore.core.errors import InputError
from flowcore.core.streams import Events
from flowcore.formats import list_contents, open_events, open_signal


def read(path, **hints):
    with open_events(path, **hints) as reader:
        return Events.join(list(reader)), reader


def assert_equal_to_library(path, wfdb):
    events, _ = read(path)
    expected = wfdb.rdann(str(path.with_suffix("")), path.suffix[1:])
    assert_array_equal(events["time_s"], expected.sample / expected.fs)
    assert events["label"].tolist() == expected.symbol
    assert events["note"].tolist() == [note.rstrip("\0") for note in expected.aux_note]
    for field, numbers in {"subtype": expected.subtype, "channel": expected.chan, "number": expected.num}.items():
        assert_array_equal(events[field], numbers)


def test_shared_annotations_equal_the_library(data, wfdb):
    paths = [*sorted(data.rglob("*.atr"))[::4], *(data / "formats/wfdb").glob("*qrs*")]
    assert len(paths) > 5
    for path in paths:
        assert_equal_to_library(path, wfdb)


def test_custom_labels_details_and_long_steps_equal_the_library(tmp_path, wfdb):
    wfdb.wrann(
        "rec",
        "mine",
        np.array([3, 5000, 5000, 3_000_000]),
        ["N", "z", "+", "V"],
        subtype=np.array([0, 3, 0, 1]),
        chan=np.array([0, 2, 2, 0]),
        num=np.array([5, 5, 0, 1]),
        aux_note=["", "odd", "(AFIB ", ""],
        fs=62.5,
        custom_labels=[(42, "z", "a label of one's own")],
        write_dir=str(tmp_path),
    )
    assert_equal_to_library(tmp_path / "rec.mine", wfdb)


def test_a_header_finds_its_annotations_or_lists_them(data):
    header = data / "formats/wfdb/03700181.hea"
    with pytest.raises(InputError, match=r"03700181\.gqrsh, 03700181\.gqrsl, 03700181\.sqrs"):
        open_events(header)
    counts = {name: len(read(header, part=name)[0]) for name in ("gqrsh", "gqrsl", "sqrs")}
    assert {each.name: each.count for each in list_contents(header).events} == counts
    assert read(data / "ecg/101.hea")[1].path.name == "101.atr"
    with pytest.raises(InputError, match="no annotation file"):
        open_events(data / "formats/wfdb/binformats.hea")


def test_a_lone_file_is_events_only_and_asks_for_its_rate(data, tmp_path):
    path = tmp_path / "101.ATR"
    shutil.copy(data / "ecg/101.atr", path)
    with pytest.raises(InputError, match="--rate"):
        open_events(path)
    with pytest.raises(InputError, match="events, not a signal"):
        open_signal(path)
    assert list_contents(path, rate=360).channels == []
    whole, _ = read(data / "ecg/101.atr")
    path.write_bytes(path.read_bytes()[:1001])
    events, reader = read(path, rate=360)
    assert 400 < len(events) < 501 and "cut short" in reader.notes[0]
    assert_array_equal(events["time_s"], whole["time_s"][: len(events)])
