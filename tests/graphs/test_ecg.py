import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from ecg import Record, bedside_rows, count, find_beats, read_record, resampled, score

import flowcore
from flowcore.nodes.sim.patient import Patient


def beat_times(ecg, rate):
    return find_beats(ecg, rate)["time_s"]


@pytest.fixture(scope="module")
def records(data):
    return [read_record(header) for header in sorted((data / "ecg").glob("*.hea"))]


def test_it_runs_alone_on_the_emulated_device():
    out = flowcore.load("ecg").run()
    assert np.nanmean(out["beats"]["hr_bpm"]) == pytest.approx(72, abs=2)
    assert all(np.isfinite(column[-1]) for column in out["hrv"].columns.values())


def test_variability_is_that_of_the_true_beats():
    patient = Patient()
    intervals = 1000 * np.diff(patient.r_times(0, 200))
    rows = flowcore.load("ecg").run(ecg=flowcore.Signal(patient.ecg(np.arange(200 * 250) / 250), 250, "mV"))["hrv"]
    assert rows["time_s"] == pytest.approx([60, 120, 180, 200], abs=0.01)
    assert rows["sdnn_ms"][-1] == pytest.approx(intervals.std(ddof=1), rel=0.01)
    assert rows["rmssd_ms"][-1] == pytest.approx(np.sqrt(np.mean(np.diff(intervals) ** 2)), rel=0.01)


def test_a_flat_line_gives_empty_outputs():
    out = flowcore.load("ecg").run(ecg=flowcore.Signal(np.zeros(50_000), 500, "V"))
    assert len(out["beats"]) == len(out["hrv"]) == 0


def test_it_does_not_import_scipy():
    code = "import flowcore, sys; flowcore.load('ecg').run(ecg=flowcore.Signal([0] * 999, 500)); print(*sys.modules)"
    assert "scipy" not in subprocess.check_output([sys.executable, "-c", code], text=True).split()


def test_scoring_is_one_to_one_and_leaves_flutter_out():
    record = Record("", np.empty(0), 360, np.array([1.0, 2, 3, 9]), np.array(list("NNNN")), [(8, 10)])
    assert count(record, np.array([0.9, 1.1, 2.2, 3, 8.5])) == (2, 3, 4)


CHANGES = {
    "as recorded": lambda record: record,
    "inverted and rescaled": lambda record: replace(record, ecg=7 - record.ecg / 1000),
    "at 200 Hz": lambda record: resampled(record, 200),
}


@pytest.mark.parametrize("change", CHANGES)
def test_it_finds_the_cardiologists_beats(records, change):
    assert min(score(map(CHANGES[change], records), beat_times)) >= 99.5


def test_each_arterial_pulse_follows_one_r_wave(data):
    for folder, pulses, faults in bedside_rows(data, {"flowcore": beat_times}):
        without, with_several = map(int, faults.split("/"))
        # In three of the intensive-care records the lead comes off.
        assert without < (0.05 if folder == "icu" else 0.005) * pulses and with_several < 0.005 * pulses
