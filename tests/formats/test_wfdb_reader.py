from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from flowcore.core.errors import InputError
from flowcore.formats import list_contents, open_signal
from flowcore.formats.wfdb import samples as wfdb_samples

HEADER = "rec 2 125 100\nrec.dat 16 10(4)/mmHg 16 0 0 0 0 ABP\nrec.dat 16 2/µV 16 0 0 0 0 II\n"
TRUTH = (np.arange(200).reshape(100, 2) - [4, 0]) / [10, 2]


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    folder = tmp_path_factory.mktemp("take [1]")

    def record(header=HEADER, size=400):
        (folder / "rec.dat").write_bytes(np.arange(200, dtype="<i2").tobytes()[:size])
        (folder / "rec.hea").write_bytes(header.encode() if isinstance(header, str) else header)
        return folder / "rec.hea"

    return record


@pytest.mark.parametrize("folder", ["formats/wfdb", "surgery", "icu"])
def test_every_channel_equals_the_library_at_its_own_rate(folder, data, load, wfdb):
    headers = [path for path in sorted((data / folder).rglob("*.hea")) if "layout" not in path.name]
    assert headers
    for path in headers:
        expected = wfdb.rdrecord(path.with_suffix(""), smooth_frames=False)
        for per_frame in set(expected.samps_per_frame):
            places = [place for place, each in enumerate(expected.samps_per_frame) if each == per_frame]
            values, reader = load(path, [str(place + 1) for place in places])
            assert reader.spec.rate == pytest.approx(expected.fs * per_frame)
            assert list(reader.spec.names) == [expected.sig_name[place] for place in places]
            for column, place in enumerate(places):
                assert np.array_equal(values[:, column], expected.e_p_signal[place], equal_nan=True), path


@pytest.mark.parametrize(
    "name",
    ["binformats", "flacformats", "100_3chan", "310derive", "test01_00s_skew", "multi-segment/041s/041s"],
)
def test_small_pieces_and_skipping_give_the_same_values(name, data, load, drain, monkeypatch):
    path = data / "formats/wfdb" / f"{name}.hea"
    channels = ["I"] if "041s" in name else []
    whole, _ = load(path, channels)
    monkeypatch.setattr(wfdb_samples, "PIECE_VALUES", 371)
    for position in (0, 101, len(whole) * 3 // 4 + 1, len(whole)):
        with open_signal(path, channels) as reader:
            reader.skip(position)
            assert_array_equal(drain(reader), whole[position:])
            assert reader.progress() == 1


def test_channels_of_different_rates_are_listed(data):
    with pytest.raises(InputError, match=r"II \(500 Hz\), ABP \(125 Hz\)"):
        open_signal(data / "surgery/case1.hea")


@pytest.mark.parametrize(
    "header", [HEADER, HEADER.encode("utf-16"), HEADER.replace("\n", " \r\n\r\n"), HEADER.replace(" 100", "")]
)
def test_a_header_saved_another_way_gives_the_clean_result(header, record, load):
    values, reader = load(record(header))
    assert_array_equal(values, TRUTH)
    assert reader.spec.units == ("mmHg", "µV")


def test_a_record_may_be_named_by_its_signal_file_or_stem(record, load):
    for suffix in (".dat", ""):
        assert_array_equal(load(record().with_suffix(suffix))[0], TRUTH)


@pytest.mark.parametrize(("header", "size"), [(HEADER, 203), (HEADER.replace("100", "9" * 9), 400)])
def test_a_short_signal_file_gives_what_is_there(header, size, record, load):
    values, reader = load(record(header, size))
    assert_array_equal(values, TRUTH[: size // 4])
    assert "cut short" in reader.notes[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("rec 2", "rec 3", ":1: .*3 signals"),
        ("125 100", "125 " + "9" * 14, "impossible size"),
        ("125", "0", ":1: a rate of 0"),
        ("125", "62,5", ":1: "),
        ("10(4)", "10,5(4)", ":2: "),
        ("16 10", "16x99999999 10", ":2: .*a frame"),
        ("dat 16", "dat 17", ":2: .*format"),
        ("rec.dat", "lost.dat", ":2: .*lost.dat is missing"),
        ("rec.dat", "../rec.dat", ":2: "),
        (HEADER, "rec/1 2 125 5\nrec 5\n", "cannot have segments"),
    ],
)
def test_a_bad_header_is_refused_with_its_line(old, new, message, record, load):
    with pytest.raises(InputError, match=message):
        load(record(HEADER.replace(old, new)))


def test_a_rate_that_contradicts_the_header_is_refused(record):
    with pytest.raises(InputError, match="contradicts"):
        open_signal(record(), rate=250)


@settings(max_examples=200)
@given(
    st.integers(0, len(HEADER)),
    st.integers(0, 4),
    st.sampled_from(["", " ", "\n", "0", "-1", "x3", ":7", "+9", "/2", "e99", "212", "8", "516", "9" * 12]),
)
def test_any_damaged_header_is_read_or_refused(record, load, place, length, text):
    with suppress(InputError):
        load(record(HEADER[:place] + text + HEADER[place + length :]), ["1"])


def test_contents_and_start_equal_the_library(data, wfdb):
    for name in ("03700181", "mixedsignals", "a103l-no-len", "multi-segment/041s/041s"):
        expected = wfdb.rdrecord(data / "formats/wfdb" / name, smooth_frames=False)
        contents = list_contents(data / "formats/wfdb" / f"{name}.hea")
        assert [(each.name, each.rate_hz, each.samples) for each in contents.channels] == [
            (name, expected.fs * per_frame, len(values))
            for name, per_frame, values in zip(
                expected.sig_name, expected.samps_per_frame, expected.e_p_signal, strict=True
            )
        ]
        assert contents.started == expected.base_datetime


def test_a_short_flac_file_gives_what_is_there(data, load, tmp_path):
    source = data / "formats/wfdb/mixedsignals.hea"
    (tmp_path / source.name).write_bytes(source.read_bytes())
    (tmp_path / "mixedsignals_e.dat").write_bytes(source.with_name("mixedsignals_e.dat").read_bytes()[:40_000])
    values, reader = load(tmp_path / source.name, ["II"])
    assert 24_000 < len(values) < 36_000 and "cut short" in reader.notes[0]
    assert_array_equal(values, load(source, ["II"])[0][: len(values)])
