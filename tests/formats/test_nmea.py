import gzip
import json
from contextlib import closing
from datetime import datetime

import motion
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowcore.core.errors import InputError
from flowcore.formats.nmea.decoder import NmeaDecoder
from flowcore.formats.nmea.reader import NmeaReader
from flowcore.formats.registry import recognise


def sentence(body):
    total = 0
    for byte in body.encode():
        total ^= byte
    return f"${body}*{total:02X}\r\n".encode()


def gga(time, quality=1, talker="GP", place="4807.500,N,01130.750,W"):
    return sentence(f"{talker}GGA,{time},{place},{quality},08,0.9,545.4,M,46.9,M,,")


def rmc(time, date="230394", validity="A"):
    return sentence(f"GNRMC,{time},{validity},4807.500,N,01130.750,W,3.6,84.4,{date},003.1,W")


LOG = b"".join(gga(time) + rmc(time) for time in ("120000", "120001", "120002"))


def decode(*parts):
    decoder = NmeaDecoder()
    return [row for part in parts for row in decoder.feed(part)] + decoder.flush(), list(decoder.notes())


def column(name, *parts):
    return [row[name] for row in decode(*parts)[0]]


def read(path, fields=()):
    with closing(NmeaReader(path, fields)) as reader:
        return [row for piece in reader for row in piece]


def test_positions_equal_those_of_gpsd(data):
    logs = sorted((data / "gps").glob("*.log"))
    assert len(logs) == 3
    for log in logs:
        found, expected = motion.tracks(log)
        assert found == expected != []


@pytest.mark.parametrize("name", ["mt3339", "haicom-305N"])
def test_times_speeds_and_heights_equal_those_of_gpsd(data, name):
    lines = (data / "gps" / f"{name}.log.chk").read_text().splitlines()
    reports = [json.loads(line) for line in lines if '"TPV"' in line]
    expected = {each["time"]: each for each in reports if each["mode"] > 1 and "time" in each}
    rows = {row["utc"]: row for row in read(data / "gps" / f"{name}.log") if row["fix"]}
    # gpsd gives one log's first fix without its time.
    assert list(expected) in (list(rows), list(rows)[1:])
    starts = [datetime.fromisoformat(utc).timestamp() - row["time_s"] for utc, row in rows.items()]
    assert max(starts) - min(starts) < 1e-5
    for ours, theirs in {"latitude_deg": "lat", "speed_m_s": "speed", "altitude_m": "altMSL"}.items():
        stated = [utc for utc in expected if theirs in expected[utc]]
        assert stated and [rows[utc][ours] for utc in stated] == pytest.approx(
            [expected[utc][theirs] for utc in stated], abs=6e-4
        )


def test_a_moments_sentences_are_merged_whatever_their_talker():
    others = sentence("GLGSV,1,1,00") + sentence("PGRMC,A,218.8,100,,,,,,A,3,1,2,4,30")
    rows, notes = decode(gga("120000", 2), others, gga("120000", talker="GL"), rmc("120000"))
    place = {"latitude_deg": 48.125, "longitude_deg": -11.5125, "altitude_m": 545.4}
    rest = {"speed_m_s": 1.852, "course_deg": 84.4, "satellites": 8, "hdop": 0.9, "status": "differential"}
    assert rows == [pytest.approx({"time_s": 0, "fix": True, **place, **rest, "utc": "1994-03-23T12:00:00.000Z"})]
    assert not notes


def test_gll_gns_and_zda():
    gll, zda = sentence("GPGLL,0030.00,S,17930.00,E,010203,A"), sentence("GPZDA,010203,04,05,2026,,")
    gns = sentence("GNGNS,010204.5,0030.00,S,17930.00,E,NR,12,0.8,5.0,,,")
    assert [
        (row["latitude_deg"], row["longitude_deg"], row["status"], row["utc"]) for row in decode(gll, zda, gns)[0]
    ] == [
        (-0.5, 179.5, "fix", "2026-05-04T01:02:03.000Z"),
        (-0.5, 179.5, "rtk", "2026-05-04T01:02:04.500Z"),
    ]


def test_without_a_fix_there_is_no_position_and_an_estimate_is_no_fix():
    rows, notes = decode(gga("120000", 0), rmc("120001", validity="V"), gga("120002", 6))
    assert [(row["fix"], row["status"], str(row["latitude_deg"])) for row in rows] == [
        (False, "no fix", "nan"),
        (False, "no fix", "nan"),
        (False, "estimated", "48.125"),
    ]
    assert notes == ["3 of 3 report(s) without a fix"]


@pytest.mark.parametrize(
    ("parts", "times"),
    [
        ([gga("235959.8"), gga("235959.9"), gga("000000.0")], [0, 0.1, 0.2]),
        ([rmc("235959", "311299"), rmc("000000", "311299"), rmc("000001", "010100")], [0, 1, 2]),
        ([rmc("235958", "311299"), rmc("235959", "010100"), rmc("000000", "010100")], [0, 1, 2]),
        ([rmc("120000"), rmc("110000", "250394")], [0, 47 * 3600]),
        ([rmc("235959", "060419"), rmc("000000", "220899")], [0, 1]),
        ([gga("120000"), gga("110000"), gga("110002")], [0, 1, 3]),
        ([gga("120000"), gga("193515", 0), gga("235957", 0), gga("120030")], [0, 1, 2, 30]),
        ([gga("", 0, place=",,,"), gga("", 0, place=",,,"), gga("120000"), gga("120005")], [0, 1, 2, 7]),
    ],
    ids=["midnight", "late date", "early date", "days", "week rollover", "back", "restart", "cold start"],
)
def test_time_goes_forward(parts, times):
    assert column("time_s", *parts) == times


def test_the_date_is_carried_over_midnight():
    assert column("utc", rmc("235959", "311299"), gga("000000"))[1] == "2000-01-01T00:00:00.000Z"


def test_damage_is_left_out_and_counted():
    wrong, cut = gga("120001").replace(b"4807", b"4907"), gga("120002")[:-8]
    malformed = [gga("120003", place=place) for place in ("9107.5,N,01130.7,W", "4807.5,,01130.7,W", "nan,N,1e3,W")]
    rows, notes = decode(gga("120000"), wrong, cut, *malformed, b"\xb5b\x01\xff", gga("120004"))
    assert [row["time_s"] for row in rows] == [0, 4]
    assert [note[:6] for note in notes] == ["2 sent", "3 malf", "4 byte"]


def test_a_receiver_without_checksums_is_read_with_a_note():
    rows, notes = decode(gga("120000")[:-5] + b"\n")
    assert rows[0]["latitude_deg"] == 48.125 and "without a checksum" in notes[0]


@given(st.lists(st.binary(max_size=300), min_size=7, max_size=7), st.integers(1, 400))
def test_junk_between_sentences_and_any_split_change_nothing(junk, size):
    lines = [b"", *LOG.splitlines()]
    data = b"".join(line + each.replace(b"#", b"") for line, each in zip(lines, junk, strict=True))
    split = decode(*(data[at : at + size] for at in range(0, len(data), size)))
    assert split == decode(data) and split[0] == decode(LOG)[0]


@given(st.lists(st.tuples(st.integers(0, 12), st.text("0123456789.-,NSEWAV", max_size=8)), max_size=12))
def test_any_cells_give_possible_places_in_time_order(changes):
    parts = []
    for number, (place, text) in enumerate(changes):
        cells = LOG.splitlines()[number % 6][1:-3].decode().split(",")
        cells[min(place + 1, len(cells) - 1)] = text
        parts.append(sentence(",".join(cells)))
    rows = decode(*parts)[0]
    assert [row["time_s"] for row in rows] == sorted(row["time_s"] for row in rows)
    assert all(abs(row["latitude_deg"]) <= 90 and abs(row["longitude_deg"]) <= 180 for row in rows if row["fix"])


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(LOG, mtime=0),
        LOG.decode().encode("utf-16"),
        LOG.replace(b"\r\n", b"\r"),
        b"# as in " + gga("010101") + LOG,
        LOG.replace(b"$", b"NMEA,$").replace(b"\r", b",1700000000"),
        bytes(range(256)) * 8 + LOG,
    ],
    ids=["gzip", "UTF-16", "returns", "comment", "wrapped", "binary"],
)
def test_a_log_as_it_is_saved(tmp_path, content):
    (tmp_path / "log").write_bytes(content)
    assert recognise(tmp_path / "log").name == "nmea" and read(tmp_path / "log") == decode(LOG)[0]


def test_other_files_and_fields(tmp_path):
    path = tmp_path / "log"
    for content in (b"", b"time_s,cost\n0,$5\n", b"\x1f\x8bjunk"):
        path.write_bytes(content)
        assert recognise(path).name == "csv"
    path.write_bytes(LOG)
    assert read(path, ["hdop"])[1] == {"time_s": 1, "hdop": 0.9}
    with pytest.raises(InputError, match="no field 'latitude'"):
        read(path, ["latitude"])
    path.write_bytes(sentence("GPGSV,1,1,00"))
    with pytest.raises(InputError, match="no intact GGA"):
        read(path)
