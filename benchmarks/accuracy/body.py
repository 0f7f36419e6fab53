"""Print the EMG and oximetry tables of docs/accuracy.md: `python benchmarks/accuracy/body.py [DATA_FOLDER]`."""

import csv
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import data_folder, print_table
from scipy.signal import butter, resample_poly, sosfilt, welch

import flowcore
from flowcore.core.streams import Events, Samples, Signal
from flowcore.nodes.sim import muscle, oximetry
from flowcore.nodes.sim.patient import Patient

EMG_RATE, CLIP_RATE = 1000, 64


class Clip(NamedTuple):
    light: Signal
    spo2: int
    pulse: int


def read_emg(data: Path, name: str) -> Samples:
    return np.loadtxt(data / "emg" / f"emg_{name}.csv.gz", delimiter=",", skiprows=1, usecols=1)


def scipy_median_frequency(samples: Samples, rate: float) -> float:
    frequencies, density = welch(samples, rate, nperseg=round(0.256 * rate))
    below = np.cumsum(density)
    return float(np.interp(below[-1] / 2, below, frequencies + frequencies[1] / 2))


def scipy_medians(emg: Samples, rate: float, contractions: Events) -> Samples:
    """Return scipy's median frequencies of the same stretches, high-passed at 20 Hz, with no hum taken out."""
    passed = sosfilt(butter(4, 20, "highpass", fs=rate, output="sos"), emg - emg[0])
    spans = np.round(rate * np.column_stack([contractions["time_s"], contractions["offset_s"]])).astype(int)
    return np.array([scipy_median_frequency(passed[begin:end], rate) for begin, end in spans])


def fifths(values: Samples) -> tuple[float, float]:
    count = max(round(len(values) / 5), 1)
    return values[:count].mean(), values[-count:].mean()


def hum(count: int, rate: float, frequency: float) -> Samples:
    """Return mains hum of unit RMS, with a third harmonic."""
    angles = 2 * np.pi * frequency * np.arange(count) / rate + 1
    return (np.sin(angles) + 0.3 * np.sin(3 * angles)) / np.sqrt(1.09 / 2)


def recorded_emg_rows(data: Path) -> Iterator[list[str]]:
    graph = flowcore.load("wearable")
    for name in ("bursts", "fatigue"):
        emg = read_emg(data, name)
        for form, values, rate, clean in (
            ("as recorded", emg, EMG_RATE, emg),
            ("at 500 Hz", halved := resample_poly(emg - emg.mean(), 1, 2), 500, halved),
            ("with 50.05 Hz hum of its own RMS", emg + emg.std() * hum(len(emg), EMG_RATE, 50.05), EMG_RATE, emg),
        ):
            out = graph.run(emg=Signal(values, rate))
            found, trend = out["contractions"], list(out["fatigue"])[-1]
            ours = found["median_frequency_Hz"]
            yield [
                f"{name}, {form}",
                str(len(found)),
                "{:.1f} → {:.1f}".format(*fifths(ours)),
                f"{np.abs(ours - scipy_medians(clean, rate, found)).mean():.1f}",
                f"{trend['slope_Hz_min']:+.1f}, {trend['status']}",
            ]


def simulated_emg_rows() -> Iterator[list[str]]:
    numbers = np.arange(muscle.SET_SIZE)
    onsets = muscle.ONSET_S + muscle.PERIOD_S * numbers
    for rate in (500, 1000, 4000):
        emg = muscle.emg(0, round(muscle.SET_SIZE * muscle.PERIOD_S * rate), rate, 0)
        out = flowcore.load("wearable").run(emg=Signal(emg, rate, "mV"))
        found = out["contractions"]
        errors = (
            1000 * (found["time_s"] - onsets),
            1000 * (found["offset_s"] - onsets - muscle.DURATION_S),
            found["median_frequency_Hz"] - [muscle.median_frequency(number) for number in numbers],
        )
        slope = f"{out['fatigue']['slope_Hz_min'][-1]:.1f}"
        yield [str(rate), *(f"{each.mean():+.1f} ± {each.std():.1f}" for each in errors), slope]


def read_clips(data: Path) -> list[Clip]:
    """Read the clips by sample number, since some files' time stamps come in bunches."""
    clips = []
    for path in sorted((data / "spo2").glob("*.csv")):
        rows = list(csv.reader(path.read_text().splitlines()))
        header = next(row for row in rows if "LEDC1" in row)
        columns = [header.index(name) for name in ("LEDC2", "LEDC1", "LEDC3")]
        values = [[float(row[at]) for at in columns] for row in rows[rows.index(header) :] if row[0][:1].isdigit()]
        _, spo2, pulse = map(int, re.findall(r"\d+", path.stem))
        clips.append(Clip(Signal(values, CLIP_RATE), spo2, pulse))
    return clips


def clip_readings(clips: list[Clip]) -> Samples:
    """Return, for each clip with a reading, the median ratio, saturation and pulse, then the reference's two."""
    graph, rows = flowcore.load("wearable"), []
    for clip in clips:
        out = graph.run(oximeter=clip.light)["spo2"]
        if (is_ok := out["status"] == "ok").any():
            rows.append([*(np.median(out[name][is_ok]) for name in ("ratio", "spo2_pct", "hr_bpm")), *clip[1:]])
    return np.array(rows)


def leave_one_out_rmse(ratios: Samples, reference: Samples) -> float:
    lines = [np.polyfit(np.delete(ratios, at), np.delete(reference, at), 1) for at in range(len(ratios))]
    return rms(np.array([np.polyval(line, ratio) for line, ratio in zip(lines, ratios, strict=True)]) - reference)


def rms(values: Samples) -> float:
    return float(np.sqrt(np.square(values).mean()))


def clip_rows(data: Path) -> Iterator[list[str]]:
    clips = read_clips(data)
    ratios, generic, pulses, spo2, pulse = clip_readings(clips).T
    yield ["Clips with a reading", f"{len(ratios)} of {len(clips)}"]
    yield ["SpO2 by a fitted line, leave-one-out RMSE", f"{leave_one_out_rmse(ratios, spo2):.2f} points"]
    yield ["The line through all clips", "{1:.1f} − {0:.1f}·R".format(*np.abs(np.polyfit(ratios, spo2, 1)))]
    yield ["SpO2 by the generic curve", f"RMSE {rms(generic - spo2):.1f}, mean error {np.mean(generic - spo2):+.1f}"]
    yield ["Pulse", f"mean absolute error {np.abs(pulses - pulse).mean():.1f} bpm, RMSE {rms(pulses - pulse):.1f}"]


def shaken_light(seconds: float, rate: float, depth: float) -> Samples:
    """Return light whose colours sway alike, at random between 0.5 and 4 Hz, by an RMS share `depth`."""
    light = oximetry.light(0, round(seconds * rate), rate, 0)
    noise = np.random.default_rng(0).standard_normal(len(light))
    sway = sosfilt(butter(2, [0.5, 4], "bandpass", fs=rate, output="sos"), noise)
    return (light[:, :2] - light[:, 2:]) * (1 + depth * sway / sway.std())[:, None]


def movement_rows() -> Iterator[list[str]]:
    patient = Patient(seed=0)
    for depth in (0, 0.001, 0.003, 0.01, 0.03):
        out = flowcore.load("wearable").run(oximeter=Signal(shaken_light(600, 100, depth), 100))["spo2"]
        is_ok = out["status"] == "ok"
        ends = out["time_s"][is_ok]
        starts = np.maximum(ends - 8, 0)
        errors = (
            out["spo2_pct"][is_ok] - oximetry.saturation((starts + ends) / 2),
            out["hr_bpm"][is_ok] - 60 * (patient.cycles(ends) - patient.cycles(starts)) / (ends - starts),
        )
        worst = [f"{rms(each):.1f}, {np.abs(each).max():.1f}" if len(each) else "" for each in errors]
        yield [f"{100 * depth:g}", f"{is_ok.sum()} of {len(out)}", *worst]


def main(data: Path) -> None:
    print("EMG: recordings\n")
    medians = ["Median frequency, first → last fifth, Hz", "Mean distance from scipy, Hz"]
    print_table(["Recording", "Contractions", *medians, "Trend, Hz/min"], recorded_emg_rows(data))
    print("EMG: errors in simulation, mean ± SD\n")
    print_table(["Rate, Hz", "Onset, ms", "Offset, ms", "Median frequency, Hz", "Slope, Hz/min"], simulated_emg_rows())
    print("Oximetry: clips\n")
    print_table(["Figure", "Result"], clip_rows(data))
    print("Oximetry: simulated movement\n")
    errors = ["SpO2 error: RMS, worst", "Pulse error, bpm: RMS, worst"]
    print_table(["Movement, % of the light", "Readings given", *errors], movement_rows())


if __name__ == "__main__":
    folder = data_folder()
    if not (folder / "emg").is_dir():
        sys.exit(f"no recordings in {folder}\n  fix: name the folder that holds emg/ and spo2/")
    main(folder)
