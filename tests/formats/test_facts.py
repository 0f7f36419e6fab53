"""What readers tell beside their data: the files that they depend on, what is lost, and the options that would help."""

import gzip
import io
import wave
from pathlib import Path

import numpy as np
import pytest

import flowcore
from flowcore import DataLoss, InputError
from flowcore.formats import Recording, open_signal, open_writer

TABLE = "time_s,a,b\n" + "".join(f"{row / 100},{row},{row % 7}\n" for row in range(5000))
GGA = b"$GPGGA,123519,4807.038,N,01131.000,E,1,08,0.9,545.4,M,46.9,M,,*47\r\n"
LOG = "".join(f"ecg:{500 + row},ppg:300\n" for row in range(30))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def files_read(address, **parameters):
    recording = Recording(path=address, **parameters)
    recording.setup()
    return list(map(str, recording.files_read()))


def test_a_record_tells_all_its_files():
    Path("whole.hea").write_text("whole/5 2 100 8\nlayout 0\none 2\n~ 2\ntwo 2\nabsent 2\n")
    Path("layout.hea").write_text("layout 2 100 0\n~ 0 1/mV 16 0 0 0 0 a\n~ 0 1/mV 16 0 0 0 0 b\n")
    for name in ("one", "two"):
        signals = [f"{name}_{each}.dat 16 1/mV 16 0 0 0 0 {each}\n" for each in "ab"]
        Path(f"{name}.hea").write_text(f"{name} 2 100 2\n{''.join(signals)}")
        for each in "ab":
            Path(f"{name}_{each}.dat").write_bytes(bytes(4))
    Path("one.atr").write_bytes(b"\1\4\0\0")
    one, two = (["one.hea", "one_a.dat", "one_b.dat"], ["two.hea", "two_a.dat", "two_b.dat"])
    assert files_read("one") == one
    assert files_read("whole.hea#a") == ["whole.hea", "layout.hea", *one, *two]
    assert files_read("one.hea", events=True) == files_read("one.atr", events=True) == ["one.atr", "one.hea"]


def written(name):
    signal = flowcore.Signal(np.arange(5000.0), rate=100)
    with open_writer(Path(name), signal.spec) as writer:
        writer.write(signal)
    return Path(name).read_bytes()


def saved(save):
    save(file := io.BytesIO())
    return file.getvalue()


def sound(file):
    with wave.open(file, "wb") as out:
        out.setparams((1, 2, 100, 0, "NONE", ""))
        out.writeframes(bytes(1000))


LOSSES = {
    "gzip.csv.gz": lambda: gzip.compress(TABLE.encode())[:-100],
    "last line.csv": lambda: TABLE.encode()[:-3],
    "last time.csv": lambda: TABLE.encode() + b"5",
    "first line.txt": lambda: b"3\n" + b"1,2,3\n" * 9,
    "last reading.txt": lambda: LOG.encode()[:-2],
    "damaged reading.txt": lambda: LOG.replace("510,ppg", "5g").encode(),
    "records.edf": lambda: written("whole.edf")[:-10],
    "rows.npy": lambda: saved(lambda file: np.save(file, np.zeros(100)))[:-10],
    "samples.wav": lambda: saved(sound)[:-10],
    "end.atr": lambda: b"\1\4\1\4",
    "checksum.nmea": lambda: GGA + GGA.replace(b"545", b"546"),
    "packed.nmea": lambda: gzip.compress(GGA * 3)[:-4],
}


@pytest.mark.parametrize("name", LOSSES)
def test_lost_data_is_one_warning(name):
    Path(name).write_bytes(LOSSES[name]())
    with pytest.warns(UserWarning, match=name) as caught:
        notes = flowcore.read(name, rate=100).notes
    assert [str(each.message) for each in caught] == [note for note in notes if isinstance(note, DataLoss)]
    assert len(caught) == 1


def test_a_files_name_is_no_warning_and_no_option(cli):
    Path(name := "a cut short --rate.csv").write_text(TABLE)
    assert flowcore.read(name).notes == [f"{name}:2: a rate of 100 Hz, from the time column"]
    assert "Warning" not in cli("info", name).output


def test_options_are_named_as_the_caller_would_type_them():
    Path("a.csv").write_text(TABLE)
    assert "so time_unit='ms' is not used" in flowcore.read("a.csv", time_unit="ms").notes[0]
    with pytest.raises(InputError, match=r"contradicts rate=250\n  fix: leave out rate="):
        flowcore.read("a.csv", rate=250)
    with open_signal(Path("a.csv"), time_unit="ms") as reader:
        assert "so --time-unit ms is not used" in reader.notes[0]


@pytest.mark.parametrize("name", ["beats.csv", "beats.npy"])
def test_a_text_field_of_uneven_rows_is_read_as_events(name):
    times = np.cumsum(np.random.default_rng(0).exponential(1, 100))
    Path("beats.csv").write_text("time_s,size,label\n" + "".join(f"{time},1,N\n" for time in times))
    np.save("beats.npy", np.rec.fromarrays([times, np.ones(100), ["N"] * 100], names="time_s,size,label"))
    events = flowcore.read(name, "label")
    assert (events["time_s"].tolist(), set(events["label"])) == (times.tolist(), {"N"})
    with pytest.raises(InputError, match="not evenly spaced"):
        flowcore.read(name, rate=100)
