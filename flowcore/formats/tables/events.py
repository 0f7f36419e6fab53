"""Reads events from a text table, an export or a workbook."""

import re
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.errors import InputError, quote, spell_option
from ...core.labels import Label, field_name, read_label, restore, suffixed
from ...core.streams import Events, EventSpec
from ..contracts import EventReader, Hints
from ..layout.description import TableLayout
from ..text.cells import read_number, read_truth
from ..times.column import calendar_note, calendar_unit, per_second
from .intervals import SummedIntervals, find_intervals
from .table import Rows, Table
from .times import Times

# Text becomes an array as wide as its longest cell, so rows go out a few at a time.
_PIECE_ROWS = 1024
# As seconds this is three years, so such a time counts from a calendar's epoch or in a finer unit.
_LATEST_BARE_TIME = 1e8
# LabChart's, before each comment: all channels, or one by its number.
_REMARK_SIGN = re.compile(r"^#(?:\*|\d+)\s*")


class CsvEventReader(EventReader):
    chooses = True

    def __init__(self, path: Path, fields: Sequence[str], hints: Hints) -> None:
        super().__init__(path, fields, hints)
        self._table = Table(path, self.notes, hints.part)
        try:
            self.format = self._table.format
            self._times = self._find_times(hints)
            self._columns = self._choose_columns(fields)
            self._kinds = self._find_kinds()
            self.spec = EventSpec({name: self._kinds[each] for name, each in self._columns.items()})
        except BaseException:
            self.close()
            raise

    def progress(self) -> float:
        return self._table.progress()

    def close(self) -> None:
        self._table.close()

    def _find_times(self, hints: Hints) -> Times | SummedIntervals:
        layout = self._table.layout
        if layout.time is None:
            if _is_list_of_times(layout):
                self._table.layout = replace(layout, time=0)
                self.notes.append(f"{self.path}: its one column rises, so it is taken as the events' times")
            elif intervals := find_intervals(self._table, hints.unit):
                return intervals
            else:
                raise InputError(
                    f"{self.path}:{layout.line}: the table has no column of times",
                    "add a header that names a column time_s, in seconds from the start of the recording; for "
                    f"intervals between beats, name it rr_ms or give {spell_option('unit', 'ms')}",
                )
        times = Times(self._table, hints.time_unit)
        first = times.first_times(1).tolist()
        if not times.unit:
            times.unit = calendar_unit(times.origin + first[0], None) if first else ""
            taken = calendar_note(times.unit) if times.unit else "the times state no unit and are taken as seconds"
            self.notes.append(f"{self.path}: {taken}")
        self.started = layout.started or (times.date(first[0]) if first else None)
        self.from_midnight = times.from_midnight
        if times.is_clock:
            since = "1970, with local times taken as UTC" if self.started else "midnight, or from 0:00"
            self.notes.append(f"{self.path}: its clock times are read as seconds from {since}")
        return times

    def _choose_columns(self, fields: Sequence[str]) -> dict[str, int]:
        layout = self._table.layout
        others = layout.others() if layout.remarks is None else [layout.remarks]
        columns: dict[str, int] = {}
        for order, column in enumerate(self._table.choose(others, fields, "field")):
            name = _field_name(layout.labels[column], fields[order] if fields else "")
            if name in columns or name in ("time_s", "until"):
                raise InputError(
                    f"{self.path}: the name {quote(name)} is reserved, or used by another column",
                    "rename the column, or name the fields to read",
                )
            columns[name] = column
        return columns

    def _find_kinds(self) -> list[type]:
        """Return each column's type. A field that is seldom filled, such as a remark, shows it only further down."""
        layout = self._table.layout
        kinds = list(layout.kinds)
        columns = list({column for column in self._columns.values() if kinds[column] is float})
        numbers, words = np.zeros((2, 1 + len(columns)), int)
        with closing(self._table.preview()) as preview:
            for rows in self._times.rows(columns, table=preview):
                numbers += (~np.isnan(rows.values)).sum(axis=0)
                words += np.bincount([slot for _, slot in rows.words], minlength=len(words))
                if (numbers + words).all():
                    break
        for slot in np.flatnonzero(words[1:] > numbers[1:]):
            kinds[columns[slot]] = str
        return kinds

    def pieces(self) -> Iterator[Events]:
        columns = list(dict.fromkeys(self._columns.values()))
        kinds = self._kinds
        textual = [column for column in columns if kinds[column] is not float]
        for rows in self._times.rows(columns, textual):
            if self._table.layout.remarks is not None:
                rows = rows.where(rows.has_word(1))
                rows.words = {place: _REMARK_SIGN.sub("", word) for place, word in rows.words.items()}
            self._table.note_words(rows, [slot for slot, each in enumerate(columns, 1) if each not in textual])
            times = self._seconds(rows)
            for first in range(0, len(times), _PIECE_ROWS):
                span = range(first, min(first + _PIECE_ROWS, len(times)))
                fields = {
                    name: self._field(rows, span, 1 + columns.index(column), kinds[column])
                    for name, column in self._columns.items()
                }
                yield Events.of({"time_s": times[first : span.stop], **fields}, float(times[span[-1]]))

    def _seconds(self, rows: Rows) -> NDArray[np.float64]:
        times = rows.values[:, 0]
        if len(untimed := rows.lines[np.isnan(times)]):
            raise InputError(f"{self.path}:{untimed[0]}: the event has no time", "fill it in, or remove the line")
        if not self._times.unit and times.max(initial=0) > _LATEST_BARE_TIME:
            raise InputError(
                f"{self.path}:{rows.lines[-1]}: the time {times[-1]:.15g} states no unit",
                f"give {spell_option('time_unit')}, or state the unit in the header, as in time_ms",
            )
        return times / per_second(self._times.unit) + self._times.zero()

    def _field(self, rows: Rows, span: range, slot: int, kind: type) -> NDArray[Any]:
        if kind is float:
            return rows.values[span.start : span.stop, slot].copy()
        words = [rows.words.get((row, slot), "") for row in span]
        if kind is str:
            return np.array([restore(word) for word in words], np.str_)
        truths = [read_truth(word) for word in words]
        if None in truths:
            place = truths.index(None)
            raise InputError(
                f"{self.path}:{rows.lines[span[place]]}: {quote(words[place])} in a column of true and false",
                "write true or false",
            )
        return np.array(truths, np.bool_)


def _is_list_of_times(layout: TableLayout) -> bool:
    """Tell whether a table is one column of rising numbers, without a header."""
    if layout.kinds != [float] or layout.line > 1:
        return False
    numbers = [read_number(cell) or 0.0 for cell in layout.first_cells(0)]
    return len(numbers) > 2 and all(one < other for one, other in pairwise(numbers))


def _field_name(label: Label, asked: str) -> str:
    """`SBP (mmHg)` becomes `SBP_mmHg`, or takes the spelling that was asked for if that has the unit."""
    if asked and not asked.strip().isdigit():
        wanted = read_label(asked.strip())
        if wanted.unit or not label.unit:
            return asked.strip() if "_" in asked else suffixed(wanted.name, wanted.unit)
    return field_name(label)
