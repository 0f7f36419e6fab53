"""Settles a table's rate from its time column and the rate that the user gave."""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..streams import MAX_RATE_HZ, Samples
from .labels import Label
from .time_column import UNITS_PER_SECOND, per_second, unit_of
from .timebase import Grid, fit_grid, resolution, window_for

# A device's clock and its nominal rate differ by less than this.
_AGREEMENT = 0.002
_NOTABLE_SPREAD = 2  # periods


@dataclass(frozen=True)
class Clock:
    rate: float
    per_second: float  # units of the time column
    grid: Grid


def settle_rate(times: Samples, label: Label, given: float | None, place: str, notes: list[str]) -> Clock:
    """`times` are the first of the column, and `place` is the file and line where they start."""
    unit = unit_of(label)
    if len(times) < 2 or times[0] == times[-1]:
        if given is None or len(times) > 1:
            raise InputError(
                f"{place}: the rate cannot be told from fewer than two different times",
                "give it with --rate" if len(times) < 2 else "remove the time column and give --rate",
            )
        scale = per_second(unit or "s")
        return Clock(given, scale, Grid(scale / given))

    grid = fit_grid(times)
    if given is not None:
        scales = {unit: per_second(unit)} if unit else {**UNITS_PER_SECOND, "samples": given}
        # Rows that are stamped in bursts fit no grid, yet keep the rate on average.
        overall = Grid(float(times[-1] - times[0]) / (len(times) - 1), 4 * window_for(times))
        for candidate in (overall,) if grid.irregular else (grid, overall):
            for name, scale in scales.items():
                if abs(scale / given - candidate.period) <= candidate.doubt + _AGREEMENT * candidate.period:
                    if not unit:
                        notes.append(f"{place}: the times state no unit; at {given:g} Hz they are in {name}")
                    return Clock(given, scale, replace(candidate, period=scale / given))
    if grid.irregular:
        steps = np.diff(times)
        raise InputError(
            f"{place}: the rows are not evenly spaced; the time steps by {steps.min():g} to {steps.max():g}",
            "if they were sampled evenly and only stamped unevenly, remove the time column and give --rate",
        )
    if given is not None:
        found = f"give {grid.rate(per_second(unit)):.10g} Hz" if unit else f"step by {grid.period:.6g}"
        raise InputError(
            f"{place}: the times {found}, which contradicts --rate {given:g}",
            "leave out --rate, or correct it" + ("" if unit else "; or state the unit, as in time_ms"),
        )
    return _from_times(grid, unit or _assume_seconds(times, grid, place, notes), place, notes)


def _assume_seconds(times: Samples, grid: Grid, place: str, notes: list[str]) -> str:
    if resolution(times) == 1 or grid.period >= 0.25:
        rates = " or ".join(f"{grid.rate(UNITS_PER_SECOND[unit]):.6g} Hz ({unit})" for unit in ("s", "ms", "us"))
        raise InputError(
            f"{place}: the times state no unit, so the rate may be {rates}",
            "give --rate, or state the unit in the header, as in time_ms",
        )
    notes.append(f"{place}: the times state no unit and are taken as seconds")
    return "s"


def _from_times(grid: Grid, unit: str, place: str, notes: list[str]) -> Clock:
    scale = per_second(unit)
    if not 1 / MAX_RATE_HZ <= grid.period / scale <= MAX_RATE_HZ:
        raise InputError(
            f"{place}: a step of {grid.period:g} {unit} gives no possible rate",
            "check the time column's unit",
        )
    rate = grid.rate(scale)
    notes.append(f"{place}: a rate of {rate:.10g} Hz, from the time column")
    if grid.spread > _NOTABLE_SPREAD * grid.period:
        notes.append(f"{place}: the times stray from that rate over a range of {grid.spread / scale:.3g} s")
    return Clock(rate, scale, replace(grid, period=scale / rate))
