"""The OpenBCI GUI: `%` lines, and from version 5 on a row of names."""

import re
from dataclasses import replace

from ...core.labels import Label
from ..layout.description import SampleCounter, TableLayout
from ..text.cells import read_number
from ..times.stamps import date_at, is_recent, read_date, stamp_of
from .head import Head, labelled

_NAME = "OpenBCI"
_GANGLION_HZ, _DAISY_HZ = 200, 125
_UNITS = {"exg": "uV", "accel": "g"}


def describe(head: Head) -> TableLayout | None:
    stated = head.find(r"%\s*Sample Rate\s*=\s*([\d.,]*\d)")
    if not (head.find(r"%\s*OpenBCI Raw") and stated):
        return None
    rate = head.rate(stated[0], _NAME, stated[1][1])
    if named := head.find(r"(?:%?|[^%].*[,;\t])[\s\"]*Sample Index\b", 20):
        names = [name.strip('%" ') for name in re.split(r"[,;\t]", head.lines[named[0]])]
        layout = head.body(named[0] + 1, [_label(name) for name in names])
    else:
        comments = max(place for place, line in enumerate(head.lines[:20]) if line.startswith("%"))
        layout = head.body(comments + 1, None)
        layout = replace(layout, labels=_old_labels(head, layout))
    moduli = {_GANGLION_HZ: (201, 256), _DAISY_HZ: (128, 256)}.get(round(rate), (256,))
    columns = {label.name.lower(): column for column, label in enumerate(layout.labels)}
    counter = SampleCounter(columns.get("sample index", 0), moduli)
    return _with_times(replace(layout, format=_NAME, rate=rate, counter=counter), columns)


def _label(name: str, *others: str) -> Label:
    return labelled(name, _UNITS.get(name.partition(" ")[0].lower(), ""), *others)


def _old_labels(head: Head, layout: TableLayout) -> list[Label]:
    """Name the columns: the index, the EEG, three of acceleration or auxiliary data, and then up to two times."""
    row = layout.first_rows[0] if layout.first_rows else []
    times = ["Timestamp (Formatted)" if stamp_of(cell) else "Timestamp" for cell in row[1:][-2:] if _is_time(cell)]
    measured = len(layout.labels) - 1 - len(times)
    stated = head.find(r"%\s*Number of channels\s*=\s*(\d{1,3})")
    exg = min(int(stated[1][1]) if stated else max(each for each in (0, 4, 8, 16) if each <= measured), measured)
    rest = "Accel" if measured - exg == 3 and head.find(r"%.*Accel Data \(in G\)") else "Aux"
    names = [f"EXG Channel {n}" for n in range(exg)] + [f"{rest} Channel {n}" for n in range(measured - exg)]
    return [_label(name, f"ch{position}") for position, name in enumerate(["Sample Index", *names, *times], 1)]


def _is_time(cell: str) -> bool:
    return bool(stamp_of(cell)) or is_recent((read_number(cell) or 0) / 1000)


def _with_times(layout: TableLayout, columns: dict[str, int]) -> TableLayout:
    """`Timestamp` counts from 1970, in seconds or milliseconds by the version."""
    count, clock = columns.get("timestamp"), columns.get("timestamp (formatted)")
    spare = tuple(column for column in (count, clock) if column is not None)
    clocks = layout.first_cells(clock) if clock is not None else []
    started = read_date(clocks[0]) if clocks else None
    if count is not None:
        first = read_number(next(iter(layout.first_cells(count)), "")) or 0.0
        for unit, seconds in (("s", first), ("ms", first / 1000)):
            if is_recent(seconds):
                labels = [*layout.labels[:count], labelled("Timestamp", unit), *layout.labels[count + 1 :]]
                return replace(layout, labels=labels, time=count, spare=spare, started=started or date_at(seconds))
    return replace(layout, time=clock if clocks else None, spare=spare, started=started)
