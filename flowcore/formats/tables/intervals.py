"""The times of a table that has none but lists the intervals between its events, as a file of RR intervals does."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...core.errors import InputError
from ...core.labels import Label, suffixed
from ...core.notes import DataLoss
from ...core.units import conversion
from .table import Rows, Table

# The unit here is one that a label's own reading misses, as in `RR_MS`.
_INTERVAL = re.compile(
    r"(?P<name>r-?ri?|nni?|ibi|ppi|((r-?r|nn|pp)[-_ ]?)?intervals?)([_ (]+(?P<unit>m?s)\)?)?", re.IGNORECASE
)


class SummedIntervals:
    """It stands in for `Times`. Each event lies at the end of its interval, and the first interval starts at 0."""

    unit = "s"

    def __init__(self, table: Table, column: int) -> None:
        self._table, self._column = table, column
        self._seconds = conversion(table.layout.labels[column].unit, "s") or 1.0

    def zero(self) -> float:
        return 0.0

    def rows(self, columns: Sequence[int], textual: Sequence[int] = (), table: Table | None = None) -> Iterator[Rows]:
        """Yield the time and the chosen columns of the lines that are not blank."""
        table, total, last_line = table or self._table, 0.0, np.nan
        read = list(dict.fromkeys([*columns, self._column]))
        for batch in table.rows(read, textual):
            rows = batch.where(batch.filled > 0)
            lengths = rows.values[:, read.index(self._column)]
            if len(unusable := rows.lines[~((lengths >= 0) & (lengths < np.inf))]):
                cause = f"{table.path}:{unusable[0]}: the interval is missing or negative, so later times are unknown"
                raise InputError(cause, "correct the line, or add a column time_s")
            lines = np.append(last_line, rows.lines)
            last_line = lines[-1]
            if len(resumed := rows.lines[np.diff(lines) > 1]):
                note = "the line before holds no interval; if one is lost there, all later times are too early"
                table.note_first("blank interval", resumed[0], DataLoss(note))
            sums = np.cumsum(np.append(total, lengths))
            total = sums[-1]
            rows.values = np.column_stack([sums[1:] * self._seconds, rows.values[:, : len(columns)]])
            rows.words = {(row, slot + 1): word for (row, slot), word in rows.words.items() if slot < len(columns)}
            yield rows


def find_intervals(table: Table, given_unit: str | None) -> SummedIntervals | None:
    """Look for a column of intervals in a unit of time. With the user's unit, a lone column needs no name."""
    layout = table.layout
    for column, label in enumerate(layout.labels):
        named = _INTERVAL.fullmatch(label.name)
        unit = label.unit or (named and named["unit"] and named["unit"].lower()) or given_unit
        is_lone = len(layout.labels) == 1 and not label.unit
        if (named or is_lone) and layout.kinds[column] is float and unit and conversion(unit, "s"):
            if not label.unit:
                name = named["name"] if named else "interval"
                labels = [*layout.labels]
                labels[column] = Label(name, unit, suffixed(name, unit), (label.written,))
                table.layout = replace(layout, labels=labels)
            table.notes.append(f"{table.path}: it has no times, so they are the running sum of its intervals")
            return SummedIntervals(table, column)
    return None
