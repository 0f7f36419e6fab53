"""Files of one run that tell the time in different ways, and the start time in the results."""

import json
from datetime import datetime, timedelta
from pathlib import Path

import edfio
import numpy as np
import pandas as pd
import pytest
import wfdb

import flowcore

GRAPH = f"""
inputs: {{x: , y: , cuff: }}
nodes: {{rows: {{type: "{__name__}:Rows", in: cuff}}}}
outputs: {{x: , y: , rows: }}
"""
START = datetime(2024, 3, 5, 23, 59, 30)
EPOCH = 1_709_683_170


class Rows(flowcore.Node):
    """Makes the input take events."""

    inputs = {"in": flowcore.Input("events")}
    outputs = {"out": flowcore.Output("events")}

    def setup(self, stream):
        return stream

    def process(self, block):
        return block


def table(name, head, times):
    Path(name).write_text(f"{head},v\n" + "".join(f"{time},{at}\n" for at, time in enumerate(times)))
    return name


def dates(form, seconds, start=START):
    return [format(start + timedelta(seconds=each), form) for each in seconds]


def record(name="r", start=START):
    wfdb.wrsamp(name, 10, ["mV"], ["v"], np.arange(20.0)[:, None], fmt=["16"], base_datetime=start)
    return f"{name}.hea"


def edf():
    recording = edfio.Recording(startdate=START.date())
    edfio.Edf([edfio.EdfSignal(np.arange(20.0), 10)], recording=recording, starttime=START.time()).write("e.edf")
    return "e.edf"


def polar():
    rows = [f"{date},{7 * 10**17 + at * 10**8}" for at, date in enumerate(dates("%FT%T.%f", TENTHS))]
    return table("polar.txt", "Phone timestamp,sensor timestamp [ns]", rows)


TENTHS = np.arange(20) / 10
SIGNALS = {
    "wfdb": record,
    "edf": edf,
    "polar": polar,
    "dated": lambda: table("s.csv", "time", dates("%F %T.%f", TENTHS)),
    "zoned": lambda: table("s.csv", "time", dates("%F %T.%f+01:00", TENTHS)),
    "of day": lambda: table("s.csv", "time", dates("%T.%f", TENTHS)),
}
EVENTS = {
    "dated": dates("%F %T", (10, 45)),
    "of day": dates("%T", (10, 45)),
    "elapsed": (10, 45),
}


@pytest.fixture
def run(cli, graph_file, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent)

    def run(x, cuff=(10, 45), y=None, *options):
        bindings = [f"--in=x={x}", f"--in=y={y or x}", f"--in=cuff={table('cuff.csv', 'time_s', cuff)}"]
        return cli("run", graph_file(GRAPH), *bindings, "--out", "out", *options)

    return run


def event_times():
    return pd.read_csv("out/rows.csv")["time_s"].tolist()


@pytest.mark.parametrize("events", EVENTS)
@pytest.mark.parametrize("signal", SIGNALS)
def test_events_count_from_the_first_sample_whatever_the_two_clocks(run, signal, events):
    result = run(SIGNALS[signal](), EVENTS[events])
    assert result.exit_code == 0, result.output
    assert event_times() == pytest.approx([10, 45], abs=1e-6)


def test_events_after_midnight_or_since_1970_find_their_place(run):
    for times in (dates("%T", (40, 45)), (EPOCH + 40, EPOCH + 45)):
        result = run(record(), times, None, "--overwrite")
        assert event_times() == pytest.approx([40, 45], abs=1e-6)
    assert "only one states a time zone" in result.output


def test_a_small_clock_time_far_from_the_start_is_the_time_elapsed(run):
    result = run(record(start=START.replace(hour=10)), ("00:00:10", "00:00:45"))
    assert event_times() == [10, 45] and "taken as the time elapsed" in result.output


def test_clock_times_beside_a_signal_without_a_start_are_refused_or_noted(run):
    result = run(record(start=None), EVENTS["dated"])
    assert result.exit_code == 2 and "r.hea does not state when it started" in result.output
    result = run(record(start=START.replace(year=1985)), EVENTS["dated"])
    assert result.exit_code == 2 and "far from the signal's start" in result.output
    assert "no signal states when it started" in run(record(start=None), EVENTS["of day"]).output


def test_signals_whose_stated_starts_differ_are_noted(run):
    result = run(record(), y=record("later", START + timedelta(seconds=90)))
    assert "a start 0:01:30 later than that of r.hea, but the two are not aligned" in result.output
    assert pd.read_csv("out/y.csv")["time_s"][0] == 0


def test_times_of_day_align_only_with_their_own_kind(run):
    run(SIGNALS["of day"](), y=table("y.csv", "time", dates("%T.%f", 40 + TENTHS)))
    assert [pd.read_csv(f"out/{name}.csv")["time_s"][0] for name in "xy"] == [0, 40]
    result = run(SIGNALS["of day"](), (10, 45), table("y.csv", "time_s", TENTHS), "--overwrite")
    assert [pd.read_csv(f"out/{name}.csv")["time_s"][0] for name in "xy"] == [0, 0]
    assert "do not align it" in result.output


@pytest.mark.parametrize(("name", "ending"), [("edf", "edf"), ("bdf", "bdf"), ("wfdb", "hea"), ("parquet", "parquet")])
def test_results_carry_the_start_of_their_first_sample(run, name, ending):
    run(SIGNALS["dated"](), (10, 45), table("y.csv", "time", dates("%F %T.%f", 40 + TENTHS)), "--format", name)
    assert [flowcore.read(f"out/{each}.{ending}").started for each in "xy"] == [START, START + timedelta(seconds=40)]
    assert not any("not aligned" in note for note in json.loads(Path("out/run.json").read_text())["notes"])
