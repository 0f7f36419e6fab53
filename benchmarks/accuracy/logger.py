"""Print the transit-time tables of docs/accuracy.md: `python benchmarks/accuracy/logger.py [DATA_FOLDER]`."""

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from common import data_folder, print_table
from pulse_waves import read_pressure
from scipy.interpolate import CubicSpline

import flowcore
from flowcore.core.streams import Events, Samples, Signal
from flowcore.nodes.sim.day import Day

METHODS = ("tangents", "correlation")
RATE = 250
DAY_S = 86_400


def paired_beats(proximal: Samples, distal: Samples, rate: float, method: str) -> Events:
    graph = flowcore.load("pressure-logger", method=method)
    return graph.run(proximal=Signal(proximal, rate, "mmHg"), distal=Signal(distal, rate, "mmHg"))["beats"]


def delayed_copy_errors(pressure: Signal, delay_ms: float, noise: float, method: str, seed: int) -> Samples:
    """Return each beat's error in ms, missing if it is not timed. The copy is scaled by 0.8 to 1.2."""
    random = np.random.default_rng(seed)
    known = np.isfinite(pressure.values[:, 0])
    wave = CubicSpline(pressure.time_s[known], pressure.values[known, 0])
    times = np.arange(0.1, pressure.time_s[-1], 1 / RATE)
    copy = random.uniform(0.8, 1.2) * wave(times - delay_ms / 1000) + random.normal(0, noise, len(times))
    return paired_beats(wave(times), copy, RATE, method)["ptt_ms"] - delay_ms


def icu_rows(data: Path) -> Iterable[Sequence[object]]:
    records = [read_pressure(header) for header in sorted((data / "icu").glob("*.hea"))]
    cases = [(record, delay) for record in records for delay in (20, 37.3, 54.9, 73.8, 90)]
    for noise in (0.2, 0.5, 1.0, 2.0):
        for method in METHODS:
            errors = [delayed_copy_errors(*case, noise, method, seed) for seed, case in enumerate(cases)]
            pooled = np.abs(np.concatenate(errors))
            worst_bias = max(abs(np.nanmedian(each)) for each in errors)
            worst = max(np.nanmedian(np.abs(each)) for each in errors)
            yield (
                f"{noise:g}",
                method,
                f"{100 * np.isfinite(pooled).mean():.1f}",
                worst_bias,
                np.nanmedian(pooled),
                worst,
            )


def two_site_rows(data: Path) -> Iterable[Sequence[object]]:
    for file in sorted((data / "two-site").glob("*.csv.gz")):
        times, *sites = np.loadtxt(file, delimiter=",", skiprows=1, unpack=True)
        transits = [paired_beats(*sites, round(1 / times[1]), method)["ptt_ms"] for method in METHODS]
        cells = [f"{np.median(each):.1f} ({each.min():.1f}–{each.max():.1f})" for each in transits]
        yield file.name.split(".")[0], len(transits[0]), *cells


def true_figures(day: Day) -> dict[str, float]:
    truth = day.beats(0, DAY_S)
    systolic, hour = truth["sbp_mmHg"], (day.start_hour + truth["time_s"] / 3600) % 24
    at_night = (hour >= 22) | (hour < 6)
    return {
        "pwv_m_s": truth["pwv_m_s"].mean(),
        "aasi": 1 - np.polyfit(systolic, truth["dbp_mmHg"], 1)[0],
        "dipping_ratio": systolic[at_night].mean() / systolic[~at_night].mean(),
        "sbp_mmHg": systolic.mean(),
    }


def day_rows() -> Iterable[Sequence[object]]:
    """Score a simulated day. The AASI's truth is regressed on every true beat."""
    for seed, rate, method in ((0, 1000, "tangents"), (1, 250, "tangents"), (2, 250, "correlation")):
        day = Day(seed)
        graph = flowcore.load("pressure-logger", seed=seed, rate=rate, method=method, start="08:00")
        out, truth = graph.run(duration=DAY_S), true_figures(day)
        beats, true_beats = out["beats"], day.beats(0, DAY_S)
        true_velocity = np.interp(beats["time_s"], true_beats["time_s"], true_beats["pwv_m_s"])
        error = np.nanpercentile(100 * np.abs(beats["pwv_m_s"] / true_velocity - 1), 99)
        cells = [f"{out['summary'][name][0]:.3f} / {value:.3f}" for name, value in truth.items()]
        yield f"{seed}, {rate} Hz, {method}", f"{len(beats)} / {len(true_beats)}", error, *cells


def main(data: Path) -> None:
    print(f"Transit time at {RATE} Hz, on real waves and a delayed copy: errors in ms\n")
    errors = ["Median error, worst case", "Median absolute error", "The same, worst case"]
    print_table(["Noise, mmHg RMS", "Method", "Beats timed, %", *errors], icu_rows(data))
    print("Two real sites: transit time in ms, median (range)\n")
    print_table(["Record", "Beats", "Tangents", "Correlation"], two_site_rows(data))
    print("The emulated day: measured / true\n")
    figures = ["Mean PWV, m/s", "AASI", "Dipping ratio", "Systolic, mmHg"]
    print_table(["Seed, rate, method", "Beats", "PWV error of 99 % of beats, %", *figures], day_rows())


if __name__ == "__main__":
    folder = data_folder()
    if not (folder / "two-site").is_dir():
        sys.exit(f"no recordings in {folder}\n  fix: name the folder that holds icu/ and two-site/")
    main(folder)
