import json
import signal
import struct
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import flowcore
from flowcore import formats

VALUES = np.column_stack([np.arange(1000) / 4, -np.arange(1000.0)])
VALUES[300:310] = np.nan
DOUBLE = "flowcore: 1\ninputs: {x: }\nnodes: {g: {type: gain, in: x, factor: 2}}\noutputs: {y: g}\n"
COMMAND = [sys.executable, "-m", "flowcore"]


def tally(values, version=1):
    """Build a file's bytes from the format's definition, without the writer."""
    text = json.dumps({"rate_hz": 100.0, "names": ["a", "b"], "units": ["mV", "V"], "simulated": False}).encode()
    header = b"TALLY\0" + struct.pack("<HI", version, len(text)) + text
    return header + values.astype("<f8").tobytes() + b"END" + struct.pack("<I", len(values))


def command(*arguments, status=0):
    done = subprocess.run([*COMMAND, *arguments], capture_output=True, text=True, timeout=120)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in.tally").write_bytes(tally(VALUES))
    Path("double.yaml").write_text(DOUBLE)


def test_it_is_read_by_its_signature_and_channels_are_chosen():
    Path("in.tally").rename("in.bin")
    chosen = flowcore.read("in.bin#b,1")
    assert (chosen.rate, chosen.channels, chosen.spec.units, chosen.notes) == (100, ("b", "a"), ("V", "mV"), [])
    assert_array_equal(chosen.values, VALUES[:, ::-1])


def test_info_lists_it():
    listed = json.loads(command("info", "in.tally#b", "--json"))
    assert listed["channels"] == [{"name": "b", "rate_hz": 100, "samples": 1000, "unit": "V"}]
    assert (listed["file_format"], listed["positions"]) == ("tally", [2])


def test_it_is_converted_both_ways():
    command("convert", "in.tally", "out.csv")
    assert Path("out.csv").read_text().splitlines()[:3] == ["time_s,a_mV,b_V", "0.0,0.0,-0.0", "0.01,0.25,-1.0"]
    command("convert", "out.csv", "back.tally")
    assert Path("back.tally").read_bytes() == tally(VALUES)


def test_the_file_nodes_take_it():
    nodes = "{r: {type: read_file, path: in.tally}, w: {type: write_file, in: r, path: out.tally}}"
    Path("copy.yaml").write_text(f"flowcore: 1\nnodes: {nodes}\n")
    flowcore.load("copy.yaml").run()
    assert Path("out.tally").read_bytes() == tally(VALUES)


def test_a_batch_reads_and_writes_it():
    command("batch", "double.yaml", "in.tally", "--out", "all", "--format", "tally")
    assert Path("all/in/y.tally").read_bytes() == tally(2 * VALUES)


def test_a_paused_run_goes_on_where_it_was():
    arguments = ["run", "double.yaml", "--in", "x=in.tally", "--out", "out", "--format", "TALLY", "--state", "state"]
    result, deadline = Path("out/y.tally"), time.monotonic() + 60
    with subprocess.Popen([*COMMAND, *arguments, "--speed", "1"], stdout=subprocess.DEVNULL) as first:
        while first.poll() is None and time.monotonic() < deadline:
            if result.exists() and result.stat().st_size > 200:
                break
            time.sleep(0.02)
        first.send_signal(signal.SIGINT)
    assert 0 < len(flowcore.read(result)) < len(VALUES)
    command(*arguments)
    assert result.read_bytes() == tally(2 * VALUES)


def test_what_followed_a_checkpoint_is_written_again():
    spec, path = flowcore.Spec(100, ["a", "b"], ["mV", "V"]), Path("out.tally")
    with formats.open_writer(path, spec) as writer:
        writer.write(flowcore.Signal.of(spec, VALUES[:300]))
        saved = writer.checkpoint()
        writer.write(flowcore.Signal.of(spec, np.ones((50, 2)), 300))
    with formats.open_writer(path, spec, resume=saved) as writer:
        writer.write(flowcore.Signal.of(spec, VALUES[310:], 310))
    assert path.read_bytes() == tally(VALUES)


@pytest.mark.parametrize(("lost", "rows"), [(1, 1000), (7, 1000), (8, 999), (7 + 16 * 100, 900)])
def test_a_cut_file_gives_its_whole_rows_with_a_warning(lost, rows):
    Path("cut.tally").write_bytes(tally(VALUES)[:-lost])
    with pytest.warns(UserWarning, match=f"cut short after {rows} rows"):
        read = flowcore.read("cut.tally")
    assert_array_equal(read.values, VALUES[:rows])
    assert isinstance(read.notes[0], flowcore.DataLoss)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "header is damaged"),
        (b"time_s,a\n0,1\n1,2\n", "header is damaged"),
        (tally(VALUES)[:40], "header is damaged"),
        (tally(VALUES).replace(b"100.0", b"-10.0"), "header is damaged"),
        (tally(VALUES, version=2), "version 2"),
        (tally(VALUES)[:500] + tally(VALUES)[516:], "does not hold its 1000 rows"),
    ],
    ids=["empty", "a table", "cut header", "rate", "newer", "a row lost"],
)
def test_a_damaged_file_is_refused(content, message):
    Path("bad.tally").write_bytes(content)
    with pytest.raises(flowcore.InputError, match=message):
        flowcore.read("bad.tally")


@pytest.mark.filterwarnings("ignore:.*cut short")
def test_a_file_cut_anywhere_is_refused_or_gives_only_true_rows():
    whole = tally(VALUES[:5])
    data_starts = len(tally(VALUES[:0])) - 7
    for size in range(len(whole)):
        Path("cut.tally").write_bytes(whole[:size])
        if size < data_starts:
            with pytest.raises(flowcore.InputError):
                flowcore.read("cut.tally")
        else:
            assert_array_equal(flowcore.read("cut.tally").values, VALUES[: (size - data_starts) // 16])
