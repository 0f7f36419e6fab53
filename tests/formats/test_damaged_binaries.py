import io
import struct
import subprocess
import sys
import zipfile
from contextlib import suppress

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from flowcore.core.errors import InputError
from flowcore.core.streams import Signal, Spec
from flowcore.formats import list_contents, open_events, open_signal, open_writer
from flowcore.formats.wfdb.annotation_writer import write_annotation_file

NAMES = ["a.edf", "a.bdf", "gaps.edf", "a.parquet", "a.npy", "a.npz", "a.wav", "a.atr"]
PATCHES = [b"0", b"-1", b"99999999", b"1e99", b" ", b"\0", b"\x14", b"\xff\xff\xff\x7f", b"\xff" * 8, b"(", b"O"]
# Refusing may take this much address space beyond what the libraries have mapped.
CAPPED = """
import pathlib, resource, sys
import pyarrow.parquet, soundfile
from flowcore.core.errors import InputError
from flowcore.formats import open_signal
cap = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize() + 300_000_000
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for path in sys.argv[1:]:
    try:
        list(open_signal(pathlib.Path(path), rate=10))
    except InputError as error:
        print(error.cause.replace("\\n", " "))
"""


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """The bytes of a small file of each format."""
    folder, spec = tmp_path_factory.mktemp("whole"), Spec(10, 2)
    values = np.r_[np.arange(60.0).reshape(30, 2), [[np.nan, 1]] * 23]
    for name in ("a.edf", "a.bdf", "a.parquet"):
        with open_writer(folder / name, spec) as writer:
            writer.write(Signal.of(spec, values[:50]))
    (folder / "gaps.edf").write_bytes((folder / "a.edf").read_bytes().replace(b"EDF+C", b"EDF+D"))
    np.save(folder / "a.npy", np.rec.fromarrays([np.arange(9) / 10, values[:9, 0]], names="time_s,a"))
    np.savez_compressed(folder / "a.npz", x=np.asfortranarray(values), fs=10)
    soundfile.write(folder / "a.wav", values[:9] / 64, 10)
    write_annotation_file(folder / "a.atr", "a.atr", [{"time_s": n * 99.0, "label": "ab"} for n in range(9)], 360, [])
    return {name: (folder / name).read_bytes() for name in NAMES}


@pytest.mark.parametrize("name", NAMES)
@given(data=st.data())
def test_any_damaged_file_is_read_or_refused(name, whole, save, data):
    content = bytearray(whole[name])
    for _ in range(data.draw(st.integers(1, 3))):
        place = data.draw(st.integers(0, len(content) - 1))
        patch = data.draw(st.sampled_from(PATCHES) | st.binary(min_size=1, max_size=2))
        content[place : place + len(patch)] = patch
    path = save("").with_name(name)
    path.write_bytes(content[: data.draw(st.none() | st.integers(0, len(content)))])
    with suppress(InputError), open_signal(path) as reader:
        list(reader)
        assert {each.samples for each in list_contents(path).channels} >= {reader.position}
    with suppress(InputError), open_events(path) as reader:
        times = np.concatenate([[], *(piece["time_s"] for piece in reader)])
        assert (np.diff(times) >= 0).all()


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is set from /proc")
def test_impossible_sizes_are_refused_under_a_memory_cap(whole, tmp_path):
    edf, wav, array = whole["a.edf"], whole["a.wav"], io.BytesIO()
    np.lib.format.write_array_header_1_0(array, {"descr": "<f8", "fortran_order": False, "shape": (10**13, 2)})
    counts = 256 + 3 * 216
    files = {
        "records.edf": (edf[:236] + b"99999999" + edf[244:], "impossible size"),
        "samples.edf": (edf[:counts] + b"99999999" * 2 + edf[counts + 16 :], "claims records of"),
        "signals.edf": (edf[:252] + b"9999" + edf[256:], "9999 signals"),
        "shape.npy": (array.getvalue() + bytes(64), "impossible size"),
        "header.npy": (b"\x93NUMPY\2\0\xff\xff\xff\xff{", "not a whole NumPy"),
        "channels.wav": (wav[:22] + b"\xff\xff" + wav[24:], "cannot be read as WAV"),
        "footer.parquet": (whole["a.parquet"][:-8] + struct.pack("<i4s", 2**31 - 1, b"PAR1"), "not a whole Parquet"),
        "frame.hea": (b"frame 1 10 9\nframe.dat 16x999999999999\n", "samples a frame"),
    }
    for name, (content, _) in files.items():
        (tmp_path / name).write_bytes(content)
    with zipfile.ZipFile(tmp_path / "shape.npz", "w") as archive:
        archive.write(tmp_path / "shape.npy", "x.npy")
    files["shape.npz"] = files["shape.npy"]
    command = [sys.executable, "-c", CAPPED, *files]
    printed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60, check=True).stdout
    for line, (name, (_, message)) in zip(printed.splitlines(), files.items(), strict=True):
        assert line.startswith(name) and message in line
