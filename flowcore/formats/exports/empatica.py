"""The Empatica E4: the start, then the rate, then the samples. Only the file's name says what they measure."""

import re
from dataclasses import replace
from datetime import UTC, datetime

from ..layout.description import TableLayout
from ..text.cells import read_number
from ..times.stamps import date_at, is_recent, read_date
from .head import Head, labelled

_NAME = "Empatica E4"
# Each sensor's rate, unit and axes.
_SENSORS = {
    "BVP": (64, "", [""]),
    "EDA": (4, "uS", [""]),
    "TEMP": (4, "degC", [""]),
    "HR": (1, "bpm", [""]),
    "ACC": (32, "g", ["_x", "_y", "_z"]),
}
_COUNTS_PER_G = 64


def describe(head: Head) -> TableLayout | None:
    filled = [place for place, line in enumerate(head.lines[:12]) if line and not line.startswith("sep=")][:2]
    first, second = [*(_cells(head.lines[place]) for place in filled), [], []][:2]
    started = _date(first[0]) if first else None
    if started is None:
        return None
    words = re.findall(r"[A-Z]+", head.path.name.upper())
    if first[1:] == ["IBI"]:
        layout = head.body(filled[0] + 1, [labelled("time", "s"), labelled("ibi", "s")])
        return replace(layout, format=_NAME, time=0, started=started, irregular=True)
    if len(first) == 1 and "TAGS" in words:
        return replace(head.body(filled[0], [labelled("time", "s")]), format=_NAME, time=0, irregular=True)
    if len(set(first)) != 1 or len(set(second)) != 1 or len(first) != len(second):
        return None
    rate = read_number(second[0])
    fitting = [name for name, (hertz, _, axes) in _SENSORS.items() if (hertz, len(axes)) == (rate, len(first))]
    if not fitting:
        return None
    sensors = [name for name in fitting if name in words] or fitting
    if len(sensors) > 1:
        head.note(f"its name does not say whether it holds {' or '.join(sensors)}, so its unit is unknown")
        return replace(head.body(filled[1] + 1, [labelled("ch1")]), format=_NAME, rate=rate, started=started)
    name = sensors[0]
    if name not in words:
        head.note(f"by its rate it holds {name}")
    if name == "ACC":
        head.note(f"its counts are converted to g, at {_COUNTS_PER_G} a g")
    _, unit, axes = _SENSORS[name]
    labels = [labelled(name + axis, unit, f"ch{position}") for position, axis in enumerate(axes, 1)]
    scale = 1 / _COUNTS_PER_G if name == "ACC" else 1
    return replace(head.body(filled[1] + 1, labels), format=_NAME, rate=rate, started=started, scale=scale)


def _cells(line: str) -> list[str]:
    # A comma before zeros alone is a spreadsheet's decimal mark.
    return [cell.strip('" ') for cell in re.split(r"[;\t]|,(?!0+\b)", line[:200])]


def _date(cell: str) -> datetime | None:
    """Read the start, which is in seconds since 1970 or, in newer exports, a date in UTC."""
    if date := read_date(cell):
        return date.replace(tzinfo=date.tzinfo or UTC)
    seconds = read_number(cell) or 0.0
    return date_at(seconds) if is_recent(seconds) else None
