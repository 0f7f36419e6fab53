"""Print the Pan–Tompkins figures of docs/recipes.md: `python benchmarks/accuracy/recipes.py [DATA_FOLDER]`."""

import sys
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from common import data_folder, print_table
from ecg import Record, pair, read_record, score

import flowcore
from flowcore.core.streams import Events, Samples

RECIPE = Path(__file__).parents[2] / "examples" / "recipes" / "pan_tompkins.yaml"


def find_beats(ecg: Samples, rate: float) -> Events:
    return flowcore.load(RECIPE).run(ecg=flowcore.Signal(ecg, rate, "mV"))["beats"]


def beat_times(ecg: Samples, rate: float) -> Samples:
    return find_beats(ecg, rate)["time_s"]


def rate_errors(records: Iterable[Record]) -> Samples:
    """Return how far each matched beat's heart rate is from that of the labels, in bpm."""
    errors = []
    for record in records:
        beats = find_beats(record.ecg, record.rate)
        found, true = pair(beats["time_s"], record.beats)[1:].T
        errors.append(abs(beats["hr_bpm"][found] - 60 / (record.beats[true] - record.beats[true - 1])))
    return np.concatenate(errors)


def main(data: Path) -> None:
    records = [read_record(header) for header in sorted((data / "ecg").glob("*.hea"))]
    print_table(
        ["Records", "Sensitivity, %", "Positive predictivity, %", "Median error, bpm", "95th percentile, bpm"],
        [[len(records), *score(records, beat_times), *np.percentile(rate_errors(records), [50, 95])]],
    )


if __name__ == "__main__":
    folder = data_folder()
    if not (folder / "ecg").is_dir():
        sys.exit(f"no recordings in {folder}\n  fix: name the folder that holds ecg/")
    main(folder)
