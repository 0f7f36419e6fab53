"""Print the pulse waves' tables of the manual: `python benchmarks/accuracy/pulse_waves.py [DATA_FOLDER]`."""

import sys
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from common import data_folder, print_table
from scipy.signal import butter, lfilter, resample_poly, sosfilt

import flowcore
from flowcore.core.streams import Events, Samples, Signal
from flowcore.nodes.sim.patient import Patient

# Importing wfdb uses features that pandas has deprecated.
with warnings.catch_warnings(action="ignore"):
    import wfdb
    from wfdb.processing import xqrs_detect

PROBE_RATE = 1000
SENSOR_TAU = 0.005
MONITOR_WINDOW = 10.0
PRESSURES = ("sbp_mmHg", "dbp_mmHg", "map_mmHg")
LANDMARKS = ("peak_s", "reflection_s", "notch_s", "dicrotic_s")


def read_pressure(header: Path) -> Signal:
    record = wfdb.rdrecord(str(header.with_suffix("")), channel_names=["ABP"])
    return Signal(record.p_signal, record.fs, "mmHg")


def r_wave_times(header: Path) -> Samples:
    """Count the heartbeats independently, with the wfdb library's detector on the record's ECG."""
    record = wfdb.rdrecord(str(header.with_suffix("")), channel_names=["II"])
    return xqrs_detect(np.nan_to_num(record.p_signal[:, 0]), record.fs, verbose=False) / record.fs


def arterial_beats(pressure: Signal) -> Events:
    return flowcore.load("arterial").run(pressure=pressure)["beats"]


def probe_signal(pressure: Samples, seed: int = 0) -> Samples:
    """Return a probe's volts: a 5 ms high-pass, 1 V peak on 1.65 V, noise 40 dB under the RMS, 12 bits of 3.3 V."""
    half_steps = 2 * SENSOR_TAU * PROBE_RATE
    passed = lfilter([half_steps, -half_steps], [half_steps + 1, 1 - half_steps], pressure - pressure[0])
    passed /= np.percentile(passed, 99.9)
    noise = np.random.default_rng(seed).normal(0, 0.01 * passed.std(), len(passed))
    return np.round((1.65 + passed + noise) * 4096 / 3.3) * 3.3 / 4096


def run_piezo(volts: Samples, **parameters: str) -> tuple[Samples, Events]:
    out = flowcore.load("piezo", **parameters).run(probe=Signal(volts, PROBE_RATE, "V"))
    return out["waveform"].values[:, 0], out["beats"]


def waveform_errors(waveform: Samples, truth: Samples, feet: Samples) -> Samples:
    """Return each beat's mean error in percent, from its foot to 150 ms before the next, with both scaled to 1."""
    places = np.round(feet * PROBE_RATE).astype(int)
    errors = []
    for start, end in zip(places[:-1], places[1:] - round(0.15 * PROBE_RATE), strict=True):
        ours, true = (curve[start:end] - curve[start] for curve in (waveform, truth))
        errors.append(100 * np.abs(ours / ours.max() - true / true.max()).mean())
    return np.array(errors)


def score_recorded_probe(volts: Samples, truth: Samples, **parameters: str) -> Samples:
    """Score a probe. Real pressure comes with no list of feet, so they are detected in the true pressure."""
    feet = arterial_beats(Signal(truth, PROBE_RATE, "mmHg"))["time_s"]
    return waveform_errors(run_piezo(volts, **parameters)[0], truth, feet)


def score_simulated_probe(patient: Patient, seconds: int = 40, **parameters: str) -> Samples:
    truth = patient.pressure(np.arange(seconds * PROBE_RATE) / PROBE_RATE)
    waveform, _ = run_piezo(probe_signal(truth), **parameters)
    return waveform_errors(waveform, truth, patient.beats(0, seconds)["time_s"])


def read_probe(file: Path) -> tuple[Samples, Samples]:
    _, volts, truth = np.loadtxt(file, delimiter=",", skiprows=1, unpack=True)
    return volts, truth


def reading(beats: Events, field: str) -> Samples:
    """Return a column. One of LANDMARKS is given as stream time, as the patient's truth has it."""
    return beats["time_s"] + beats[f"{field[:-2]}_ms"] / 1000 if field in LANDMARKS else beats[field]


def differences(beats: Events, truth: Events, field: str) -> Samples:
    """Return each beat's value less that of the nearest true beat."""
    nearest = np.abs(beats["time_s"][:, None] - truth["time_s"]).argmin(axis=1)
    return reading(beats, field) - truth[field][nearest]


def monitor_errors(beats: Events, readings: Path) -> dict[str, Samples]:
    """Return the median of the last 10 s of beats less each of the monitor's readings; inf without any beat."""
    monitor = np.genfromtxt(readings, delimiter=",", names=True)
    errors = {}
    for field in PRESSURES:
        known = np.isfinite(beats[field])
        times, values = beats["time_s"][known], beats[field][known]
        read = monitor[np.isfinite(monitor[field])]
        starts, ends = (np.searchsorted(times, read["time_s"] - back) for back in (MONITOR_WINDOW, 0))
        ours = [np.median(values[a:b]) if b > a else np.inf for a, b in zip(starts, ends, strict=True)]
        errors[field] = np.array(ours) - read[field]
    return errors


def coverage(beats: Events, pressure: Signal) -> float:
    """Return the share of the recorded time that lies within a beat with every reading."""
    return float(np.nansum(60 / beats["hr_bpm"]) * pressure.rate / np.isfinite(pressure.values).sum())


def piezo_rows(data: Path) -> Iterable[Sequence[object]]:
    def row(name: str, probes: Sequence[tuple[Samples, Samples]]) -> Sequence[object]:
        default, plain = (
            np.concatenate([score_recorded_probe(*probe, sensor_tau=tau) for probe in probes])
            for tau in ("5 ms", "0 ms")
        )
        return name, len(default), default.mean(), default.max(), plain.mean(), plain.max()

    for file in sorted((data / "piezo").glob("*.csv.gz")):
        yield row(file.name.split(".")[0], [read_probe(file)])
    records = map(read_pressure, sorted((data / "icu").glob("*.hea")))
    truths = [resample_poly(each.values[:, 0], PROBE_RATE, int(each.rate), padtype="line") for each in records]
    yield row(f"{len(truths)} whole `icu` records", [(probe_signal(truth), truth) for truth in truths])
    for rate in (30, 72, 120, 200):
        default, plain = (score_simulated_probe(Patient(rate), sensor_tau=tau) for tau in ("5 ms", "0 ms"))
        yield f"simulated, {rate} bpm", len(default), default.mean(), default.max(), plain.mean(), plain.max()


def landmark_rows() -> Iterable[Sequence[object]]:
    for rate, augmentation in ((30, 25), (72, 15), (72, -15), (120, -25), (200, 15)):
        patient = Patient(rate, augmentation=augmentation)
        _, beats = run_piezo(probe_signal(patient.pressure(np.arange(60 * PROBE_RATE) / PROBE_RATE)))
        truth = patient.beats(0, 60)
        scales = {"hr_bpm": 1, "aix_pct": 1, **dict.fromkeys(LANDMARKS, 1000)}
        errors = [scale * np.abs(differences(beats, truth, field)).mean() for field, scale in scales.items()]
        yield f"{rate} bpm, {augmentation:+} %", f"{len(beats)} of {len(truth)}", *errors


def surgery_rows(data: Path) -> Iterable[Sequence[object]]:
    for header in sorted((data / "surgery").glob("*.hea")):
        pressure = read_pressure(header)
        beats = arterial_beats(pressure)
        errors = np.abs([*monitor_errors(beats, header.with_name(f"{header.stem}_monitor.csv")).values()])
        within = " / ".join(f"{100 * share:.1f}" for share in (errors <= 3).mean(axis=1))
        yield (
            header.stem,
            len(beats),
            *np.median(errors, axis=1),
            within,
            f"{100 * coverage(beats, pressure):.1f}",
        )


def icu_rows(data: Path) -> Iterable[Sequence[object]]:
    clean = sorted((data / "icu").glob("*.hea"))
    noisy = sorted((data / "icu" / "noisy").glob("*.hea"), key=lambda header: int(header.stem))
    groups = {f"{len(clean)} `icu` records": clean, **{f"noisy/{header.stem}": [header] for header in noisy}}
    for name, headers in groups.items():
        pressures = [read_pressure(header) for header in headers]
        beats = Events.join([arterial_beats(pressure) for pressure in pressures])
        seconds = sum(len(pressure) / pressure.rate for pressure in pressures)
        yield name, len(beats), f"{100 * np.nansum(60 / beats['hr_bpm']) / seconds:.1f}"


def noise_rows() -> Iterable[Sequence[object]]:
    rate = 125
    white = np.random.default_rng(0).normal(size=3600 * rate)
    slow = {f"below {top} Hz": sosfilt(butter(4, top, fs=rate, output="sos"), white) for top in (8, 3, 2, 1)}
    for name, noise in {"white": white, **slow}.items():
        yield name, len(arterial_beats(Signal(90 + 10 * noise / noise.std(), rate, "mmHg")))


def main(data: Path) -> None:
    print("Piezo: waveform error of a beat, %\n")
    print_table(["Input", "Beats", "Mean", "Worst", "Plain: mean", "Plain: worst"], piezo_rows(data))
    print("Piezo: mean absolute error on the simulated patient\n")
    times = ["Peak, ms", "Reflection, ms", "Notch, ms", "Dicrotic peak, ms"]
    print_table(["Rate, index", "Beats", "Rate, bpm", "Index, points", *times], landmark_rows())
    print("Arterial: median absolute difference from the monitor, mmHg\n")
    shares = ["Readings within 3 mmHg, %", "Time covered, %"]
    print_table(["Record", "Beats", "Systolic", "Diastolic", "Mean", *shares], surgery_rows(data))
    print("Arterial: intensive care\n")
    print_table(["Record", "Beats", "Time covered, %"], icu_rows(data))
    print("Arterial: an hour of noise, 90 ± 10 mmHg\n")
    print_table(["Noise", "False beats"], noise_rows())


if __name__ == "__main__":
    folder = data_folder()
    if not (folder / "piezo").is_dir():
        sys.exit(f"no recordings in {folder}\n  fix: name the folder that holds piezo/, surgery/ and icu/")
    main(folder)
