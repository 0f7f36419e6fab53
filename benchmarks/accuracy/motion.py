"""Print the motion tables of docs/accuracy.md: `python benchmarks/accuracy/motion.py [DATA_FOLDER]`.

The peers, vqf and ahrs, are scored too if they are installed.
"""

import json
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np
from common import data_folder, print_table
from scipy.io import loadmat
from scipy.signal import resample_poly
from scipy.spatial.transform import Rotation

import flowcore
from flowcore.core.streams import Samples, Signal
from flowcore.formats.nmea.reader import NmeaReader

PENDULUM_HZ = 160
MADGWICK_GAIN = 0.033


@dataclass
class Trial:
    name: str
    rate: float
    acc: Samples
    gyro: Samples
    mag: Samples | None
    truth: Samples
    scored: np.ndarray

    def inputs(self, suffix: str = "") -> dict[str, Signal]:
        given = {"acc": (self.acc, "m/s^2"), "gyro": (self.gyro, "rad/s"), "mag": (self.mag, "")}
        return {
            name + suffix: Signal(values, self.rate, unit)
            for name, (values, unit) in given.items()
            if values is not None
        }


Filter = Callable[[Trial], Samples]


def read_trials(data: Path) -> list[Trial]:
    trials = []
    for path in sorted((data / "imu").glob("*.mat")):
        file = loadmat(path)
        acc, gyro, mag, truth = (
            np.ascontiguousarray(file[name], float) for name in ("imu_acc", "imu_gyr", "imu_mag", "opt_quat")
        )
        scored = (file["movement"][:, 0] > 0) & np.isfinite(truth).all(axis=1)
        trials.append(Trial(path.stem, float(file["sampling_rate"][0, 0]), acc, gyro, mag, truth, scored))
    return trials


def read_pendulum(data: Path) -> list[Trial]:
    """Read the pendulum. Its steps are irregular, so all three segments are interpolated onto one grid."""
    paths = sorted((data / "imu" / "pendulum").glob("*.csv.gz"))
    tables = [np.loadtxt(path, delimiter=";", skiprows=2, usecols=range(14)) for path in paths]
    times = np.arange(max(each[0, 0] for each in tables), min(each[-1, 0] for each in tables), 1 / PENDULUM_HZ)
    segments = []
    for path, table in zip(paths, tables, strict=True):
        values = np.column_stack([np.interp(times, table[:, 0], column) for column in table.T[1:]])
        truth, acc, gyro, mag = np.hsplit(values, [4, 7, 10])
        segments.append(Trial(path.name, PENDULUM_HZ, acc, gyro, mag, truth, np.ones(len(times), bool)))
    return segments


def rotations(quaternions: Samples) -> Rotation:
    return Rotation.from_quat(quaternions[:, [1, 2, 3, 0]])


def rms_degrees(radians: Samples) -> float:
    return float(np.degrees(np.sqrt(np.mean(radians**2))))


def errors(trial: Trial, estimate: Samples) -> tuple[float, float]:
    """Return the RMS errors in inclination and in heading, in degrees."""
    error = rotations(estimate[trial.scored]) * rotations(trial.truth[trial.scored]).inv()
    x, y, z, w = np.abs(error.as_quat()).T
    return rms_degrees(2 * np.arctan2(np.hypot(x, y), np.hypot(z, w))), rms_degrees(2 * np.arctan2(z, w))


def ours(trial: Trial) -> Samples:
    return flowcore.load("orientation").run(**trial.inputs())["orientation"].values


def installed_filters() -> dict[str, Filter]:
    filters: dict[str, Filter] = {"flowcore": ours}
    with suppress(ImportError):
        from vqf import VQF

        def vqf(trial: Trial) -> Samples:
            return VQF(1 / trial.rate).updateBatch(trial.gyro, trial.acc, trial.mag)[
                "quat6D" if trial.mag is None else "quat9D"
            ]

        filters["VQF"] = vqf
    with suppress(ImportError):
        from ahrs.filters import Madgwick

        filters["Madgwick"] = lambda trial: Madgwick(trial.gyro, trial.acc, frequency=trial.rate, gain=MADGWICK_GAIN).Q
    return filters


def slowed(trial: Trial, factor: int) -> Trial:
    acc, gyro = (
        np.ascontiguousarray(resample_poly(each, 1, factor, padtype="edge")) for each in (trial.acc, trial.gyro)
    )
    return Trial(trial.name, trial.rate / factor, acc, gyro, None, trial.truth[::factor], trial.scored[::factor])


def begun_in_motion(trial: Trial) -> Trial:
    """Start a trial 15 s into the movement, with no rest to learn the bias from, and score it from 10 s later."""
    first = int(np.argmax(trial.scored) + 15 * trial.rate)
    scored = trial.scored[first:] & (np.arange(len(trial.scored) - first) > 10 * trial.rate)
    return Trial(trial.name, trial.rate, trial.acc[first:], trial.gyro[first:], None, trial.truth[first:], scored)


def orientation_rows(trials: Sequence[Trial], filters: Mapping[str, Filter]) -> Iterable[Sequence[object]]:
    plain = [replace(trial, mag=None) for trial in trials]
    cases = {
        "Inclination": (plain, 0),
        "Inclination, begun in motion": ([begun_in_motion(trial) for trial in plain], 0),
        "Inclination at a fifth of the rate": ([slowed(trial, 5) for trial in plain], 0),
        "Inclination at a tenth of the rate": ([slowed(trial, 10) for trial in plain], 0),
        "Heading, with the magnetometer": (trials, 1),
    }
    for case, (inputs, which) in cases.items():
        for name, estimate in filters.items():
            if name != "Madgwick" or inputs is plain:
                found = [errors(trial, estimate(trial))[which] for trial in inputs]
                yield case, name, *found, float(np.mean(found))


def joint_errors(proximal: Trial, distal: Trial, **parameters: object) -> tuple[float, float, float]:
    """Return, in RMS degrees, the error in the angle, that in the whole rotation, and the true angle itself."""
    joint = flowcore.load("wearable", **parameters).run(**proximal.inputs(), **distal.inputs("2"))["joint"].values
    relative = rotations(proximal.truth).inv() * rotations(distal.truth)
    truth = relative * relative[0].inv()
    whole = (Rotation.from_rotvec(joint[:, 1:], degrees=True) * truth.inv()).magnitude()
    return rms_degrees(np.radians(joint[:, 0]) - truth.magnitude()), rms_degrees(whole), rms_degrees(truth.magnitude())


def joint_rows(segments: Sequence[Trial]) -> Iterable[Sequence[object]]:
    plain = [replace(segment, mag=None) for segment in segments]
    cases = {"No magnetometer": (plain, "none"), "Magnetometers": (segments, "none"), "`hinge: z`": (plain, "z")}
    for case, (inputs, hinge) in cases.items():
        for number, pair in enumerate(pairwise(inputs), 1):
            yield case, f"{number}–{number + 1}", *joint_errors(*pair, hinge=hinge)


def tracks(log: Path) -> list[list[tuple[float, float]]]:
    """Return our positions and gpsd's, to its nine decimals. It gives each several times, so repeats are merged."""
    with closing(NmeaReader(log)) as reader:
        found = [(row["latitude_deg"], row["longitude_deg"]) for piece in reader for row in piece if row["fix"]]
    lines = log.with_name(log.name + ".chk").read_bytes().splitlines()
    reports = [json.loads(line) for line in lines if line.startswith(b'{"class":"TPV"')]
    expected = [(report["lat"], report["lon"]) for report in reports if report["mode"] > 1 and "lat" in report]
    return [[place for place, _ in groupby((round(a, 9), round(b, 9)) for a, b in each)] for each in (found, expected)]


def gps_rows(data: Path) -> Iterable[Sequence[object]]:
    for log in sorted((data / "gps").glob("*.log")):
        found, expected = tracks(log)
        yield log.name, len(expected), len(found), sum(a == b for a, b in zip(found, expected, strict=False))


def speed_rows(trial: Trial, filters: Mapping[str, Filter]) -> Iterable[Sequence[object]]:
    assert trial.mag is not None
    acc, gyro, mag = (np.tile(each, (20, 1)) for each in (trial.acc, trial.gyro, trial.mag))
    for case, field in {"No magnetometer": None, "Magnetometer": mag}.items():
        long, seconds = replace(trial, acc=acc, gyro=gyro, mag=field), {}
        for name in (name for name in filters if name != "Madgwick"):
            seconds[name] = min(cpu_seconds(filters[name], long) for _ in range(3))
            yield case, name, len(acc) / seconds[name] / 1e6, seconds[name] / seconds["flowcore"]


def cpu_seconds(estimate: Filter, trial: Trial) -> float:
    began = time.process_time()
    estimate(trial)
    return time.process_time() - began


def main(data: Path) -> None:
    trials, filters = read_trials(data), installed_filters()
    print("Orientation: RMS error, degrees\n")
    names = [trial.name.replace("_undisturbed", "").replace("_", " ") for trial in trials]
    print_table(["Error", "Filter", *names, "Mean"], orientation_rows(trials, filters))
    print("Pendulum: RMS, degrees\n")
    print_table(
        ["Input", "Segments", "Error in angle", "Error in rotation", "True angle"], joint_rows(read_pendulum(data))
    )
    print("Successive distinct positions\n")
    print_table(["Log", "gpsd", "flowcore", "Equal"], gps_rows(data))
    print("Speed of the whole graph\n")
    print_table(["Input", "Filter", "Million samples a CPU second", "Time, relative"], speed_rows(trials[-1], filters))


if __name__ == "__main__":
    folder = data_folder()
    if not (folder / "imu").is_dir():
        sys.exit(f"no recordings in {folder}\n  fix: name the folder that holds imu/ and gps/")
    main(folder)
