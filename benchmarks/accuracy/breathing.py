"""Print the breathing tables of docs/accuracy.md: `python benchmarks/accuracy/breathing.py [DATA_FOLDER]`."""

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from common import data_folder, print_table
from scipy.signal import resample_poly

import flowcore
from flowcore.core.streams import Events, Samples, Signal

RATES_PER_MIN = (4, 6, 12, 20, 40, 60)
SECONDS = 300
CONFIDENT = 0.8


def find_breaths(values: Samples, rate: float, **parameters: float) -> Events:
    return flowcore.load("breathing", **parameters).run(respiration=Signal(values, rate))["breaths"]


def read_records(data: Path) -> dict[str, tuple[Samples, Samples]]:
    """Return each record's signal, at 125 Hz, and the times of its labelled breaths."""
    return {
        header.stem: (
            flowcore.read(header, "RESP").values[:, 0],
            np.loadtxt(header.with_name(f"{header.stem}_breaths.csv"), skiprows=1),
        )
        for header in sorted((data / "breaths").glob("*.hea"))
    }


def minute_rates(times: Samples, minutes: int) -> Samples:
    """Return 60 over the mean interval within each minute, or 0 where it has none."""
    intervals = [np.diff(times[times // 60 == minute]) for minute in range(minutes)]
    return np.array([60 / each.mean() if len(each) else 0 for each in intervals])


def error(values: Samples, rate: float, true: Samples, **parameters: float) -> float:
    """Return the mean absolute error of the minutes' rates."""
    minutes = round(len(values) / rate / 60)
    found = find_breaths(values, rate, **parameters)["time_s"]
    return float(np.abs(minute_rates(found, minutes) - minute_rates(true, minutes)).mean())


def chest(per_min: float, rate: float, inspiration: float = 0.4, pause: float = 0.1) -> tuple[Samples, Samples]:
    """Return breaths of depth 1, whose lengths vary by 5 %, and the times of their tops.

    `inspiration` and `pause` are shares of a breath.
    """
    lengths = 60 / per_min * np.random.default_rng(0).normal(1, 0.05, round(SECONDS * per_min / 50))
    starts = np.cumsum([0, *lengths])
    cycle = np.interp(np.arange(SECONDS * rate) / rate, starts, np.arange(len(starts))) % 1
    phase = np.interp(cycle, [0, inspiration, 1 - pause], [0, np.pi, 2 * np.pi])
    tops = starts[:-1] + inspiration * lengths
    return (1 - np.cos(phase)) / 2, tops[tops < SECONDS]


def ripple(times: Samples, bpm: float) -> Samples:
    """Return the heart's part of the signal, about 1 from trough to peak."""
    phase = 2 * np.pi * bpm / 60 * times
    return 0.45 * np.sin(phase) + 0.15 * np.sin(2 * phase)


def record_rows(records: dict[str, tuple[Samples, Samples]]) -> Iterable[Sequence[object]]:
    changes = {
        "as recorded": lambda values: (values, 125),
        "× 0.001 + 500": lambda values: (values / 1000 + 500, 125),
        "inverted": lambda values: (-values, 125),
        "at 10 Hz": lambda values: (resample_poly(values, 2, 25, padtype="line"), 10),
        "at 1 kHz": lambda values: (resample_poly(values, 8, 1, padtype="line"), 1000),
    }
    for name, change in changes.items():
        errors = [error(*change(values), true) for values, true in records.values()]
        yield name, *errors, float(np.median(errors))

    settings = [{"cutoff": hz, "threshold": k} for hz in (0.6, 0.7, 0.8, 0.9, 1) for k in (0.7, 0.8, 0.9, 1, 1.1, 1.2)]
    grid = np.array([[error(values, 125, true, **each) for each in settings] for values, true in records.values()])
    errors = [float(row[(grid.sum(axis=0) - row).argmin()]) for row in grid]
    yield "cutoff and threshold chosen on the other seven", *errors, float(np.median(errors))


def synthetic_rows(rate: float = 25) -> Iterable[Sequence[object]]:
    times = np.arange(SECONDS * rate) / rate
    noise = np.random.default_rng(1).standard_normal(len(times))
    changes = {
        "clean": lambda wave: wave,
        "clipped at half its depth": lambda wave: wave.clip(max=0.5),
        "cardiac ripple of 30 %, 75 bpm": lambda wave: wave + 0.3 * ripple(times, 75),
        "cardiac ripple of 20 %, 55 bpm": lambda wave: wave + 0.2 * ripple(times, 55),
        "white noise, SD 10 %": lambda wave: wave + 0.1 * noise,
        "drift of ± 2 depths in 100 s": lambda wave: wave + 2 * np.sin(2 * np.pi * times / 100),
        "depth swinging fivefold each minute": lambda wave: wave * (3 + 2 * np.sin(2 * np.pi * times / 60)),
        "depth falling at once to a quarter": lambda wave: wave * np.where(times < 150, 4, 1),
        "a movement of 20 depths": lambda wave: wave + 20 * np.exp(-((times - 100) ** 2)),
    }
    for name, change in changes.items():
        yield name, *(error(change(wave), rate, true) for wave, true in (chest(each, rate) for each in RATES_PER_MIN))
    # Slow breathing is often a breath of the usual length and then a pause, in which only the heart shows.
    short = (chest(each, rate, min(each / 50, 0.4), max(1 - each / 20, 0.1)) for each in RATES_PER_MIN)
    yield "pauses, with ripple of 25 %, 65 bpm", *(error(x + 0.25 * ripple(times, 65), rate, true) for x, true in short)


def no_breath_rows() -> Iterable[Sequence[object]]:
    """Count the rates that are reported from 65 s on, where nobody breathes after the first minute."""
    counts: dict[str, list[str]] = {}
    for rate in (10, 125):
        times = np.arange(SECONDS * rate) / rate
        noise = np.random.default_rng(1).standard_normal(len(times))
        stopping = chest(15, rate)[0] * (times < 60) + 0.005 * noise
        inputs = {
            "flat line": np.full(len(times), 3.3),
            "flat line with rare steps of one count": 512.0 + (noise > 2.8),
            "white noise": noise,
            "pink noise": np.fft.irfft(np.fft.rfft(noise) / np.sqrt(1 + np.arange(len(times) // 2 + 1))),
            "random walk": noise.cumsum(),
            "apnoea": stopping,
            "apnoea with ripple of 10 %, 75 bpm": stopping + 0.1 * ripple(times, 75),
            "apnoea with ripple of 10 %, 55 bpm": stopping + 0.1 * ripple(times, 55),
        }
        for name, values in inputs.items():
            found = find_breaths(values, rate)
            false = np.isfinite(found["rate_per_min"]) & (found["time_s"] > 65)
            counts.setdefault(name, []).append(f"{false.sum()} / {(found['quality'][false] >= CONFIDENT).sum()}")
    return [(name, *each) for name, each in counts.items()]


def main(data: Path) -> None:
    records = read_records(data)
    print("Mean absolute error of each minute's rate, in breaths a minute\n")
    print_table(["Input", *records, "Median"], record_rows(records))
    qualities = np.concatenate([find_breaths(values, 125)["quality"] for values, _ in records.values()])
    print(f"{(qualities >= CONFIDENT).mean():.0%} of their breaths have a quality of at least {CONFIDENT}\n")
    print("The same for synthetic breathing, by its rate\n")
    print_table(["Input", *map(str, RATES_PER_MIN)], synthetic_rows())
    print(f"False rates in four minutes without breathing / those with a quality of at least {CONFIDENT}\n")
    print_table(["Input", "10 Hz", "125 Hz"], no_breath_rows())


if __name__ == "__main__":
    folder = data_folder()
    if not (folder / "breaths").is_dir():
        sys.exit(f"no recordings in {folder}\n  fix: name the folder that holds breaths/")
    main(folder)
