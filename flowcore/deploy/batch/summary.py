"""summary.csv: a row for each recording of a batch."""

import re
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ...core.errors import InputError
from ...core.labels import defuse
from ...formats import open_events
from ...run.folders import write_whole

SUMMARY = "summary.csv"
_FIRST_COLUMNS = ("recording", "folder", "status", "error", "duration_s", "gaps", "gaps_s")
_NEEDS_QUOTES = re.compile(r'[,;"|\t\r\n]')

Row: TypeAlias = dict[str, str | int | float]


def figures(record: Mapping[str, Any], folder: Path) -> Row:
    """Sum a recording up from a finished run's run.json and its files of events."""
    row: Row = {
        "duration_s": record["duration_s"],
        "gaps": len(record["gaps"]) + record["gaps_unlisted"],
        "gaps_s": round(sum(gap["end_s"] - gap["start_s"] for gap in record["gaps"]), 9),
    }
    for name, output in record["outputs"].items():
        row[f"{name}.count"] = output["count"]
        if output["kind"] == "events" and output["count"] and output["fields"]:
            row |= {f"{name}.median_{field}": value for field, value in _medians(folder / output["file"]).items()}
    return row


def _medians(path: Path) -> dict[str, float]:
    with closing(open_events(path)) as reader:
        parts: dict[str, list[Any]] = {name: [] for name, kind in reader.spec.fields.items() if kind in (float, int)}
        while (events := reader.read()) is not None:
            for name, column in parts.items():
                column.append(events[name][np.isfinite(events[name])])
    columns = {name: np.concatenate(column) for name, column in parts.items() if column}
    return {name: float(np.median(values)) for name, values in columns.items() if len(values)}


def check_replaceable(path: Path) -> None:
    if path.exists():
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            if not file.readline(1000).startswith(",".join(_FIRST_COLUMNS[:3])):
                raise InputError(f"{path} is not the summary of a batch", "move it, or give another --out")


def write_summary(path: Path, rows: Sequence[Row]) -> None:
    names = dict.fromkeys([*_FIRST_COLUMNS, *(name for row in rows for name in row)])
    lines = [",".join(map(_cell, names)), *(",".join(_cell(row.get(name, "")) for name in names) for row in rows)]
    write_whole(path, "\n".join(lines) + "\n")


def _cell(value: str | float) -> str:
    text = defuse(value) if isinstance(value, str) else repr(value)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
