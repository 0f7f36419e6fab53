"""Biopac's AcqKnowledge and Student Lab: a name and a unit for each channel, `CH1` headings, and a row of counts."""

import re
from dataclasses import replace

from ..layout.description import TableLayout, count_columns
from ..times.stamps import read_date
from .head import Head, labelled

_NAME = "Biopac"
_TIME_UNITS = {"hr": "h", "min": "min", "sec": "s", "millisec": "ms", "microsec": "us"}
_HEADINGS = rf'(?:({"|".join(_TIME_UNITS)})[\t,;" ]+)?CH\d+(?:[\t,;" ]+CH\d+)*$'
_COUNTS = re.compile(r'[\t,;" ]*(\d+)(?: samples)?(?:[\t,;" ]+\d+(?: samples)?)*')


def describe(head: Head) -> TableLayout | None:
    interval, count = head.find(r"([\d.,e+-]+) msec/sample"), head.find(r"(\d{1,3}) channels?$")
    described = 2 * int(count[1][1]) if interval and count else 0
    found = head.find(_HEADINGS, 14 + described)
    if interval and count:
        below = count[0] + 1 + described
        pairs = head.lines[count[0] + 1 : below]
        if len(pairs) < described or not described:
            raise head.damaged(count[0], _NAME, "does not list its channels")
        headings = re.findall(r"CH\d+", found[1][0]) if found else []
        names = zip(pairs[::2], pairs[1::2], [*headings, *[""] * described], strict=False)
        labels = [labelled(name or heading, unit, heading) for name, unit, heading in names]
    elif found:
        labels = [labelled(heading) for heading in re.findall(r"CH\d+", found[1][0], re.IGNORECASE)]
    else:
        return None

    unit = _TIME_UNITS[found[1][1].lower()] if found and found[1][1] else ""
    below = found[0] + 1 if found else below
    line = head.lines[below] if below < len(head.lines) else ""
    if unit:
        is_counted = bool(re.match(r'[\t,;]"?\d', line))
    else:
        is_counted = bool(described and _COUNTS.fullmatch(line)) and ("samples" in line or _counts_rows(head, below))
    if not (described or is_counted):
        return None
    layout = head.body(below + 1 if is_counted else below, [labelled("time", unit), *labels] if unit else labels)
    # Of these headings, only `sec` names a time in a plain table.
    layout = replace(layout, positions=count_columns(len(layout.labels), 0 if unit == "s" else None))
    if not (interval and described):
        return replace(layout, format=_NAME, time=0 if unit else None)
    recorded = head.find(r"Recording on:\s*(.*)")
    # The times have six digits, too few to tell samples apart, and say no more than the interval.
    return replace(
        layout,
        format=_NAME,
        spare=(0,) if unit else (),
        rate=head.rate(interval[0], _NAME, interval[1][1], 1000),
        started=read_date(recorded[1][1]) if recorded else None,
    )


def _counts_rows(head: Head, place: int) -> bool:
    """Return whether the line counts the rows. Without a time column, only its value tells it from a first sample."""
    rows = sum(chunk.count(b"\n") for chunk in head.whole()) - place - 1
    whole = all(_COUNTS.fullmatch(line) for line in head.lines[place + 1 : place + 20])
    return not whole or any(0 <= rows - int(count[:18]) <= 2 for count in re.findall(r"\d+", head.lines[place]))
