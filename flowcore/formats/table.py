"""The rows of a text table, in batches."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .._ext.table_text import parse_rows
from ..errors import InputError, quote
from ..streams import Samples
from .cells import doubtful_mark, read_number
from .contracts import PIECE_VALUES
from .table_layout import Layout, doubtful_number, find_layout
from .text_file import TextFile, decode, is_utf8

_HEAD_BYTES = 1 << 19
_MOST_SPELLINGS = 1000
_LATEST_TIME = 1e30


@dataclass
class Rows:
    """`words` holds the text of each cell that is not a number, by row and column; its value is NaN."""

    values: Samples
    lines: NDArray[np.int64]
    cells: NDArray[np.int64]  # 0 for a blank line
    filled: NDArray[np.int64]  # cells up to the last that is not empty
    words: dict[tuple[int, int], str]

    def where(self, kept: NDArray[np.bool_]) -> "Rows":
        if kept.all():
            return self
        place = np.cumsum(kept) - 1
        words = {(int(place[row]), slot): word for (row, slot), word in self.words.items() if kept[row]}
        return Rows(self.values[kept], self.lines[kept], self.cells[kept], self.filled[kept], words)

    def has_word(self, slot: int | None = None) -> NDArray[np.bool_]:
        """For each row, whether it has text in the slot, or in any."""
        found = np.zeros(len(self.lines), bool)
        found[[row for row, each in self.words if slot in (None, each)]] = True
        return found


class Table:
    """One pass through a text table."""

    def __init__(self, path: Path, notes: list[str], layout: Layout | None = None) -> None:
        self.path = path
        self._notes = notes
        self._noted: set[str] = set()
        self._spellings: dict[bytes, float] = {}
        self._file = TextFile(path, notes)
        try:
            self._chunks = self._file.chunks()
            self._head = b""
            while len(self._head) < _HEAD_BYTES and (chunk := next(self._chunks, b"")):
                self._head += chunk
            self.layout = layout or find_layout(self._head, path, notes)
        except BaseException:
            self.close()
            raise

    def progress(self) -> float:
        return self._file.progress()

    def close(self) -> None:
        self._file.close()

    def note_first(self, kind: str, line: int, note: str) -> None:
        """Tell of only the first of a kind, so that the notes stay few."""
        if kind not in self._noted:
            self._noted.add(kind)
            self._notes.append(f"{self.path}:{line}: {note}")

    def rows(self, columns: Sequence[int], textual: Sequence[int] = ()) -> Iterator[Rows]:
        """The chosen columns, each once. Cells in the `textual` ones are kept as words even if numbers."""
        layout = self.layout
        slots = np.full(len(layout.labels), -1, np.int64)
        slots[list(columns)] = range(len(columns))
        as_text = np.isin(columns, textual).astype(np.uint8)
        marks = ord(layout.delimiter), ord(layout.decimal)
        most_rows = max(PIECE_VALUES // max(len(columns), 4), 1)
        comments = layout.kinds[0] is not str
        line, rest = layout.line, b""
        for chunk in chain([self._head[layout.offset :]], self._chunks, [None]):
            text, offset = rest + (chunk or b""), 0
            while offset < len(text):
                values, shapes, others, offset, passed = parse_rows(
                    text, offset, *marks, slots, as_text, self._spellings, most_rows, comments, chunk is None
                )
                if not passed:
                    break
                rows = Rows(values, shapes[0] + line, shapes[1], shapes[2], {})
                line += passed
                for row, slot, cell in others:
                    self._read_cell(rows, row, slot, cell, bool(as_text[slot]))
                if len(values):
                    self._check_widths(rows)
                    yield rows
            rest = text[offset:]

    def _read_cell(self, rows: Rows, row: int, slot: int, cell: bytes, as_text: bool) -> None:
        word = decode(cell)
        value = None if as_text else read_number(word)
        if value is None:
            rows.words[row, slot] = word
            if as_text and not is_utf8(cell):
                self.note_first("encoding", rows.lines[row], "text that is not UTF-8 is read as Windows-1252")
            return
        if doubtful_mark(word) not in ("", self.layout.decimal):
            raise doubtful_number(self.path, rows.lines[row], word)
        rows.values[row, slot] = value
        if len(self._spellings) < _MOST_SPELLINGS:
            self._spellings[cell] = value

    def _check_widths(self, rows: Rows) -> None:
        columns = len(self.layout.labels)
        if rows.filled.max() <= columns <= rows.cells.min():
            return
        uneven = np.flatnonzero((rows.filled > columns) | (rows.cells < columns))
        uneven = uneven[~np.isnan(rows.values[uneven]).all(axis=1)]
        for row in uneven[rows.filled[uneven] > columns][:1]:
            raise InputError(
                f"{self.path}:{rows.lines[row]}: {rows.filled[row]} cells in a table of {columns} columns",
                "name every column in the header; with decimal commas, separate the cells by semicolons",
            )
        for row in uneven[:1]:
            note = f"only {rows.cells[row]} of {columns} cells; here and in any such row the rest are missing"
            self.note_first("short", rows.lines[row], note)

    def note_words(self, rows: Rows, slots: Sequence[int]) -> None:
        """Tell of text where a number belongs."""
        for (row, slot), word in rows.words.items():
            if slot in slots:
                note = f"{quote(word)} is not a number; it and any other such cells are read as missing"
                self.note_first("word", rows.lines[row], note)
                return

    def timed_rows(self, columns: Sequence[int], textual: Sequence[int] = ()) -> Iterator[Rows]:
        """As `rows`, where the first column is the time. Lines that are not data are left out.

        Times never decrease; one is NaN where its cell is empty.
        """
        latest = -np.inf
        summary: InputError | None = None
        for batch in self.rows(columns, textual):
            worded = batch.has_word(0) if batch.words else np.zeros(len(batch.lines), bool)
            kept = ~worded & (batch.filled > 0)
            for row in np.flatnonzero(worded).tolist():
                line, word = batch.lines[row], quote(batch.words[row, 0])
                self.note_first("text", line, f"{word} is not a time; this and any such lines are left out")
                # With numbers it is a total or a mean if the table ends here, and a damaged row if not.
                if summary is None and not np.isnan(batch.values[row]).all():
                    summary = InputError(f"{self.path}:{line}: {word} is not a time", "correct or remove the line")
                    summary_line = line
            rows = batch.where(kept)
            if not len(rows.lines):
                continue
            if summary is not None and rows.lines[-1] > summary_line:
                raise summary
            latest = self._check_order(rows, latest)
            yield rows

    def _check_order(self, rows: Rows, latest: float) -> float:
        times = rows.values[:, 0]
        if latest <= times[0] and (times[:-1] <= times[1:]).all() and abs(times[[0, -1]]).max() <= _LATEST_TIME:
            return float(times[-1])
        reached = np.fmax.accumulate(np.concatenate(([latest], times)))
        for row in np.flatnonzero((times < reached[:-1]) | (np.abs(times) > _LATEST_TIME))[:1]:
            place = f"{self.path}:{rows.lines[row]}"
            if abs(times[row]) > _LATEST_TIME:
                raise InputError(f"{place}: {times[row]:g} is not a possible time", "correct or remove the line")
            raise InputError(
                f"{place}: the time goes back from {reached[row]:.15g} to {times[row]:.15g}",
                "sort the rows by time, or split the file where a new recording starts",
            )
        return float(reached[-1])
