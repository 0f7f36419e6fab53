from datetime import datetime

import edfio
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from flowcore.core.errors import InputError
from flowcore.core.streams import Events
from flowcore.formats import list_contents, open_events, open_signal
from flowcore.formats.edf import reader as edf_reader

FAST, SLOW = np.arange(40).reshape(4, 10) - 20, np.arange(8).reshape(4, 2)
FIELDS = {
    "version": (8, "0"),
    "patient": (80, "X X X X"),
    "recording": (80, "Startdate 02-MAR-2021 X X X"),
    "date": (8, "02.03.21"),
    "time": (8, "10.20.30"),
    "size": (8, "1024"),
    "kind": (44, "EDF+C"),
    "records": (8, "4"),
    "duration": (8, "1"),
    "signals": (4, "3"),
    "label": (16, "fast", "slow", "EDF Annotations"),
    "transducer": (80, "", "", ""),
    "unit": (8, "µV", "mmHg", ""),
    "low": (8, "-50.5", "0", "-1"),
    "high": (8, "50.5", "200", "1"),
    "lowest": (8, "-101", "0", "-32768"),
    "highest": (8, "101", "100", "32767"),
    "filter": (80, "", "", ""),
    "samples": (8, "10", "2", "30"),
    "reserved": (32, "", "", ""),
}


def edf(onsets=(0, 1, 2, 3), lists=(b"",) * 4, fill=b" ", **changes):
    """A file put together from the specification: `fast` is its numbers halved, and `slow` doubled."""
    header = b""
    for name, (width, *texts) in FIELDS.items():
        texts[0] = changes.get(name, texts[0])
        header += b"".join(text.encode("latin-1").ljust(width, fill) for text in texts)
    return header + b"".join(
        np.r_[fast, slow].astype("<i2").tobytes() + (f"+{onset}\x14\x14\0".encode() + more).ljust(60, b"\0")
        for fast, slow, onset, more in zip(FAST, SLOW, onsets, lists, strict=True)
    )


def test_every_shared_recording_equals_edfio(data, load):
    paths = sorted((data / "formats/edf").iterdir())
    assert len(paths) >= 6
    for path in paths:
        peer = edfio.read_bdf(path) if path.suffix == ".bdf" else edfio.read_edf(path, lazy_load_data=False)
        contents = list_contents(path)
        assert [(each.name, each.rate_hz, each.samples, each.unit) for each in contents.channels] == [
            (each.label, each.sampling_frequency, len(each.data), each.physical_dimension) for each in peer.signals
        ]
        assert contents.started == (None if "edfann" in path.name else peer.startdatetime)
        for rate in {each.sampling_frequency for each in peer.signals}:
            signals = [each for each in peer.signals if each.sampling_frequency == rate]
            assert_array_equal(load(path, [each.label for each in signals])[0].T, [each.data for each in signals])
        assert sum(each.count for each in contents.events) == len(peer.annotations)
        if peer.annotations:
            with open_events(path) as reader:
                events = Events.join(list(reader))
            found = [(each["time_s"], np.nan_to_num(each["duration_s"], nan=-1), each["label"]) for each in events]
            expected = [(onset, -1 if length is None else length, text) for onset, length, text in peer.annotations]
            assert sorted(found) == sorted(expected)
            assert (np.diff(events["time_s"]) >= 0).all()


@pytest.mark.parametrize(
    ("changes", "note"),
    [
        ({}, None),
        ({"fill": b"\0"}, None),
        ({"low": "-50,5", "high": " +5.05E1", "samples": "10.0", "duration": "1.000000"}, None),
        ({"recording": "ward 3", "date": " 2/ 3/21", "time": "10:20:30"}, None),
        ({"records": "-1"}, "all 4"),
        ({"records": "0"}, "all 4"),
        ({"records": "3"}, "all 4"),
        ({"records": "9"}, "cut short: 4 of 9"),
        ({"size": "256"}, "header size"),
    ],
)
def test_a_sloppy_header_gives_the_clean_result_whatever_the_name(changes, note, save, load):
    values, reader = load(save(edf(**changes)), ["FAST"])
    assert_array_equal(values.ravel(), FAST.ravel() / 2)
    assert (reader.spec.rate, reader.spec.unit, reader.started) == (10, "µV", datetime(2021, 3, 2, 10, 20, 30))
    assert note in reader.notes[0] if note else not reader.notes


def test_a_truncated_file_gives_its_whole_records(save, load):
    values, reader = load(save(edf()[:-5]), ["slow"])
    assert_array_equal(values.ravel(), SLOW[:3].ravel() * 2)
    assert "cut short: 3 of 4" in reader.notes[0]


def test_a_channel_without_a_range_gives_its_numbers_and_no_unit(save, load):
    values, reader = load(save(edf(highest="-101")), ["fast"])
    assert_array_equal(values.ravel(), FAST.ravel())
    assert reader.spec.unit == "" and "no usable range" in reader.notes[0]


@pytest.mark.parametrize("piece_values", [3, 100, 1 << 18])
def test_a_discontinuous_file_keeps_its_gaps_from_any_position(piece_values, save, drain, monkeypatch):
    monkeypatch.setattr(edf_reader, "PIECE_VALUES", piece_values)
    path = save(edf(onsets=(0.25, 1.25, 5.75, 8.75), kind="EDF+D"))
    expected = np.full(95, np.nan)
    expected[:20], expected[55:65], expected[85:] = FAST[:2].ravel() / 2, FAST[2] / 2, FAST[3] / 2
    for position in (0, 7, 20, 30, 55, 61, 90, 95):
        with open_signal(path, ["fast"]) as reader:
            reader.skip(position)
            assert_array_equal(drain(reader).ravel(), expected[position:])
    contents = list_contents(path)
    assert [each.samples for each in contents.channels] == [95, 19]
    assert contents.started == datetime(2021, 3, 2, 10, 20, 30, 250_000)


def test_gaps_in_a_file_that_claims_to_be_continuous_are_noted(save, load):
    assert "time stamps disagree" in load(save(edf(onsets=(0, 1, 7, 8))), ["fast"])[1].notes[0]


def test_annotations_are_sorted_and_count_from_the_first_record(save):
    lists = [b"+3.5\x150.5\x14b\x14c\x14\0", b"junk\0", "+1\x14é\x14\0".encode(), b"-1\x14\xe9t\xe9\x14\0"]
    with open_events(save(edf((0.5, 1.5, 2.5, 3.5), lists)), ["label"]) as reader:
        assert [tuple(each.values()) for each in reader.read()] == [(-1.5, "été"), (0.5, "é"), (3, "b"), (3, "c")]
    assert "without a readable time" in reader.notes[0]


@pytest.mark.parametrize(
    ("changes", "channels", "message"),
    [
        ({}, [], r"fast \(10 Hz\), slow \(2 Hz\)"),
        ({"duration": "0"}, ["1"], "record duration"),
        ({"samples": "ten"}, ["1"], "sample count of 'fast'"),
        ({"signals": "9999"}, ["1"], "9999 signals"),
        ({"kind": "EDF+D", "onsets": (0, 1, 1.5, 3)}, ["1"], "record 3 starts at 1.5"),
        ({"kind": "EDF+D", "onsets": (0, 1, 2, 10**9)}, ["1"], "hole"),
    ],
)
def test_what_cannot_be_read_is_refused(changes, channels, message, save):
    with pytest.raises(InputError, match=message):
        open_signal(save(edf(**changes)), channels)
