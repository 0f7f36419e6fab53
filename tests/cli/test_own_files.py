"""`--in`, `read_file`, `info`, `convert`, `batch` and `flowcore.read` take a file in one and the same way."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import wfdb
from numpy.testing import assert_allclose, assert_array_equal

import flowcore

PASS = "inputs: {x: }\noutputs: {x: }"
VALUES = [1.5, np.nan, 3.5, 4.5, np.nan, np.nan, 7.5, 8.5, 9.5, 10.5]


@pytest.fixture
def log(cli):
    """250 Hz, with an empty cell and two lost rows; it states neither its time's unit nor its own."""
    rows = [f"{4 * at};{'' if at == 1 else f'{at + 1},5'};0" for at in range(10) if at not in (4, 5)]
    Path("log.csv").write_text("\r\n".join(["Time; ABP ;other", *rows]), encoding="utf-16")
    return "log.csv#abp"


def test_every_way_in_gives_the_same_samples(cli, graph_file, log):
    hints, graph = ["--time-unit", "ms", "--unit", "kPa"], graph_file(PASS)
    node = graph_file(
        f"nodes: {{x: {{type: read_file, path: '{log}', time_unit: ms, unit: kPa}}}}\noutputs: {{x: }}", "n"
    )
    for arguments in (
        ["run", graph, "--in", f"x={log}", *hints, "--out", "bound"],
        ["run", node, "--out", "node"],
        ["convert", log, "converted/x.csv", *hints],
        ["batch", graph, log, *hints, "--out", "batch"],
    ):
        result = cli(*arguments)
        assert result.exit_code == 0, result.output
    tables = [pd.read_csv(path) for path in Path().rglob("x.csv")]
    assert len(tables) == 4
    for table in [*tables, flowcore.read(log, time_unit="ms", unit="kPa").to_pandas()]:
        assert list(table) == ["time_s", "ABP_kPa"]
        assert_allclose(table, np.column_stack([np.arange(10) / 250, VALUES]))
    channels = json.loads(cli("info", log, *hints, "--json").stdout)["channels"]
    assert channels == [{"name": "ABP", "rate_hz": 250, "samples": 10, "unit": "kPa"}]


def test_an_open_question_names_the_option_that_settles_it(cli, graph_file, log):
    for arguments in (["info", log], ["run", graph_file(PASS), "--in", f"x={log}"], ["convert", log, "x.edf"]):
        result = cli(*arguments)
        assert result.exit_code == 2 and "--time-unit" in result.stderr and "--rate" in result.stderr
    with pytest.raises(flowcore.InputError, match="time_unit=") as raised:
        flowcore.read(log)
    assert "--" not in str(raised.value)


def test_what_was_inferred_is_said_everywhere(cli, graph_file, log):
    summary = cli("run", graph_file(PASS), "--in", f"x={log}", "--time-unit", "ms", "--out", "out").stdout
    notes = json.loads(Path("out/run.json").read_text())["notes"], flowcore.read(log, time_unit="ms").notes
    for text in (summary, cli("info", log, "--time-unit", "ms").stdout, *map(str, notes)):
        assert "a rate of 250 Hz" in text


def test_a_hint_can_be_for_one_input(cli, graph_file):
    Path("a.csv").write_text("a\n1\n2\n")
    graph = graph_file("inputs: {a: , b: }\noutputs: {a: , b: }")
    arguments = ["run", graph, "--in", "a=a.csv", "--in", "b=a.csv", "--rate", 10, "--rate", "b=1 kHz"]
    assert cli(*arguments, "--unit", "a=mV", "--out", "out").exit_code == 0
    inputs = json.loads(Path("out/run.json").read_text())["inputs"].values()
    assert [(each["rate_hz"], each["units"]) for each in inputs] == [(10, ["mV"]), (1000, [""])]
    assert "'c', which no --in binds" in cli(*arguments, "--unit", "c=mV").stderr


def test_a_stated_unit_outranks_the_option_and_that_is_said(cli):
    Path("a.csv").write_text("time_s,a_mV,b\n0,1,2\n1,1,2\n")
    signal = flowcore.read("a.csv", unit="V")
    assert signal.spec.units == ("mV", "V") and any("mV" in note for note in signal.notes)


def test_read_chooses_channels_and_gives_events(cli):
    Path("a.csv").write_text("time_s,a,b,word\n0,1,2,x\n1,3,4,=y\n")
    assert_array_equal(flowcore.read(Path("a.csv"), [2, "A"]).values, [[2, 1], [4, 3]])
    frame = flowcore.read("a.csv", "word", events=True).to_pandas()
    assert frame.to_dict("list") == {"time_s": [0, 1], "word": ["x", "=y"]}


def test_read_gives_a_records_signal_and_annotations_as_wfdb_does(data):
    name = data / "formats/wfdb/03700181"
    record = wfdb.rdrecord(name, channel_names=["ABP"])
    signal = flowcore.read(name, "ABP")
    assert (signal.rate, signal.unit, signal.started) == (125, "mmHg", record.base_datetime)
    assert_allclose(signal.values, record.p_signal)
    marks = wfdb.rdann(str(name), "sqrs")
    assert_allclose(flowcore.read(f"{name}.sqrs")["time_s"], marks.sample / marks.fs)
    with pytest.raises(flowcore.InputError, match="differ in rate"):
        flowcore.read(name)


@pytest.mark.parametrize("ending", ["csv.gz", "edf", "hea"])
def test_a_truncated_file_gives_what_is_there_with_a_warning(cli, graph_file, ending):
    values = np.random.default_rng(0).integers(0, 1000, 5000)
    Path("whole.csv").write_text("x_mV\n" + "\n".join(map(str, values)))
    assert cli("convert", "whole.csv", f"cut.{ending}", "--rate", 100).exit_code == 0
    stored = Path("cut.dat" if ending == "hea" else f"cut.{ending}")
    stored.write_bytes(stored.read_bytes()[:-2001])
    with pytest.warns(UserWarning, match="cut"):
        got = flowcore.read(f"cut.{ending}").values[:, 0]
    assert 3000 < len(got) < 5000
    assert_allclose(got, values[: len(got)], atol=0.02)
    assert "Warning: " in cli("run", graph_file(PASS), "--in", f"x=cut.{ending}").stdout
