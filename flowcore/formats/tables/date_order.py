"""Settles whether a table's dates such as 01/02/2024 have the day or the month first."""

import re
from contextlib import closing

import numpy as np

from ...core.errors import InputError, quote
from ..text.file import add_note
from ..times.stamps import DAY_S, EITHER_ORDER, MONTH_FIRST, date_at, seconds_at, stamp_of
from .table import Table, TimeCells

_NAMES = {0: "day", MONTH_FIRST: "month"}


def date_style(table: Table, column: int, style: int) -> int:
    """Return `MONTH_FIRST` or 0, going by the header, by a date that allows only one, or by a night passing."""
    label, cells = table.layout.labels[column], table.layout.first_cells(column)
    dates = [cell for cell in dict.fromkeys(cells) if (stamp := stamp_of(cell)) and stamp.parts & EITHER_ORDER]
    if not dates:
        return 0
    possible = [[order for order in _NAMES if stamp_of(date, order)] for date in dates]
    if decided := next((orders for orders in possible if len(orders) == 1), None):
        return decided[0]
    if stated := re.search(r"\bdd?[-/]mm?\b|\b(mm?[-/]dd?)\b", f"{label.written} {label.unit}", re.IGNORECASE):
        return MONTH_FIRST if stated[1] else 0
    order, reason = _search(table, column, style, dates[0])
    add_note(table.notes, f"{table.path}: {quote(dates[0])} is read with the {_NAMES[order]} first, {reason}")
    return order


def _search(table: Table, column: int, style: int, example: str) -> tuple[int, str]:
    assert table.layout.time is not None
    columns = list(dict.fromkeys([column, table.layout.time]))
    before, doubtful_line = np.empty(0), None
    with closing(table.preview()) as preview:
        for rows in preview.rows(columns, cells=TimeCells(dict.fromkeys(columns, 0), is_clock=True, style=style)):
            if any(slot == 0 and stamp_of(word, MONTH_FIRST) for (_, slot), word in rows.words.items()):
                return MONTH_FIRST, "as a later date shows"
            rows = rows.where(~np.isnan(rows.values.sum(axis=1)))
            times = np.concatenate((before, rows.values.sum(axis=1)))
            for row in np.flatnonzero(np.diff(times // DAY_S)).tolist():
                earlier, later = times[row : row + 2].tolist()
                if max(date_at(earlier).day, date_at(later).day) > 12:
                    return 0, "as a later date shows"
                for order, step in ((0, later - earlier), (MONTH_FIRST, _swapped(later) - _swapped(earlier))):
                    if 0 < step < DAY_S / 2:
                        return order, "as the date changes overnight"
                doubtful_line = doubtful_line or rows.lines[row + 1 - len(before)]
            before = times[-1:]
    if doubtful_line:
        raise InputError(
            f"{table.path}:{doubtful_line}: in dates such as {quote(example)}, the day or the month may come first",
            "write them like 2024-01-31, or add (dd/mm/yyyy) or (mm/dd/yyyy) to the column's name",
        )
    return 0, "which the file does not show; its times are the same either way"


def _swapped(seconds: float) -> float:
    date = date_at(seconds)
    return seconds_at(date.replace(month=date.day, day=date.month))
