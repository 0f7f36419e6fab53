"""The rows of a text table or a workbook's sheet, in batches."""

import copy
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..._ext.formats.table_text import parse_rows
from ...core.errors import InputError, quote
from ...core.labels import choose
from ...core.notes import DataLoss, prefixed
from ...core.streams import Samples
from ..contracts import PIECE_VALUES
from ..exports import Head, find_export
from ..exports.serial_log import seems_whole
from ..layout.inference import doubtful_number
from ..text.cells import doubtful_mark, is_absent, read_number
from ..text.file import TextFile, add_note, decode, is_utf8
from ..times.stamps import stamp_of
from .parsing import WORKERS, Parsed, parsed_ahead
from .workbook import is_workbook, sheet_as_text

_HEAD_BYTES = 1 << 19
_MOST_SPELLINGS = 1000
# A slot's role, as in ext/formats/table_text.pyx.
_NUMBER, _TEXT, _LONG_COUNT, _CLOCK = range(4)
# How each kind of odd line shows once a log is rewritten, and the note on it.
_ODD_LOG_LINES = (
    ("chatter", b"\n#", "the line is no reading; it and any such lines are left out"),
    ("damaged", b"\t\n", DataLoss("the line is damaged; it and any such lines are missing samples")),
)


@dataclass(frozen=True)
class TimeCells:
    """Columns of clock times, or of counts too long for a float, and the origin to take off each."""

    origins: dict[int, int]
    is_clock: bool = False
    style: int = 0


@dataclass
class Rows:
    """`words` holds the text of each cell that is not a number, by row and column; its value is NaN."""

    values: Samples
    lines: NDArray[np.int64]
    cells: NDArray[np.int64]  # 0 for a blank line
    filled: NDArray[np.int64]  # cells up to the last that is not empty
    words: dict[tuple[int, int], str]
    unended: bool = False  # whether the file ends in the last row, without a line break

    def where(self, kept: NDArray[np.bool_]) -> "Rows":
        if kept.all():
            return self
        place = np.cumsum(kept) - 1
        words = {(int(place[row]), slot): word for (row, slot), word in self.words.items() if kept[row]}
        return Rows(self.values[kept], self.lines[kept], self.cells[kept], self.filled[kept], words)

    def has_word(self, slot: int | None = None) -> NDArray[np.bool_]:
        """Return, for each row, whether it has text in the slot, or in any."""
        found = np.zeros(len(self.lines), bool)
        found[[row for row, each in self.words if slot in (None, each)]] = True
        return found


class Table:
    """A table and its layout. `part` chooses a workbook's sheet or an export's block."""

    def __init__(self, path: Path, notes: list[str], part: str | None = None) -> None:
        self.path = path
        self.notes = notes
        self._noted: set[str] = set()
        self._spellings: dict[bytes, float] = {}
        self._file: TextFile | None = None
        with ExitStack() as held:
            self._text = path
            if in_workbook := is_workbook(path):
                self._text = held.enter_context(sheet_as_text(path, part, notes))
            head = Head(path, self._read_head(), notes, None if in_workbook else part, self._whole_text)
            self.layout = find_export(head)
            self.format = self.layout.format or ("workbook" if in_workbook else "text table")
            self._held = held.pop_all()

    def _whole_text(self) -> Iterator[bytes]:
        with closing(TextFile(self.path, [], self._text)) as file:
            yield from file.chunks()

    def _read_head(self) -> bytes:
        head = b""
        with closing(TextFile(self.path, self.notes, self._text)) as file:
            chunks = file.chunks()
            while len(head) < _HEAD_BYTES and (chunk := next(chunks, b"")):
                head += chunk
        return head

    def preview(self) -> "Table":
        """Return the same table, for a pass whose notes and progress do not count."""
        twin = copy.copy(self)
        twin.notes, twin._noted, twin._file, twin._held = [], set(), None, ExitStack()
        return twin

    def progress(self) -> float:
        return self._file.progress() if self._file else 0.0

    def close(self) -> None:
        self._held.close()

    def choose(self, columns: Sequence[int], wanted: Sequence[str], noun: str) -> list[int]:
        """Return the columns that are wanted, by name or position, or all if none is."""
        labels, positions = self.layout.labels, [self.layout.positions[column] for column in columns]
        places = choose([labels[column] for column in columns], wanted, self.path, noun, positions)
        for name, place in zip(wanted, places, strict=False):
            if name.strip() == str(positions[place]) != str(place + 1):
                chosen = quote(labels[columns[place]].written)
                add_note(self.notes, f"{self.path}: position {positions[place]} is {chosen}, its {noun} {place + 1}")
        return [columns[place] for place in places]

    def note_first(self, kind: str, line: int, note: str) -> None:
        """Tell of only the first of a kind, so that the notes stay few."""
        if kind not in self._noted:
            self._noted.add(kind)
            add_note(self.notes, prefixed(f"{self.path}:{line}", note))

    def rows(
        self, columns: Sequence[int], textual: Sequence[int] = (), cells: TimeCells | None = None
    ) -> Iterator[Rows]:
        """Yield the chosen columns, each once. Cells in the `textual` ones are kept as words even if numbers."""
        layout, cells = self.layout, cells or TimeCells({})
        slots = np.full(len(layout.labels), -1, np.int64)
        slots[list(columns)] = range(len(columns))
        roles = np.where(np.isin(columns, textual), _TEXT, _NUMBER).astype(np.uint8)
        roles[slots[list(cells.origins)]] = _CLOCK if cells.is_clock else _LONG_COUNT
        origins = np.array([cells.origins.get(column, 0) for column in columns], np.int64)
        how = ord(layout.delimiter), ord(layout.decimal), slots, roles, origins, cells.style, self._spellings
        most_rows = max(PIECE_VALUES // max(len(columns), 4), 1)
        comments = layout.kinds[0] is not str or 0 in (layout.time, layout.date, *layout.spare)
        self._file = file = self._held.enter_context(closing(TextFile(self.path, self.notes, self._text)))
        pool, line = self._held.enter_context(ThreadPoolExecutor(WORKERS, "flowcore table")), layout.line

        def parse(text: bytes, offset: int, is_final: bool) -> Parsed:
            return parse_rows(text, offset, *how, most_rows, comments, is_final)

        chunks = ((chunk, file.unended) for chunk in self._data(file))
        for (values, shapes, others, _, passed), unended in parsed_ahead(chunks, parse, pool):
            rows = Rows(values, shapes[0] + line, shapes[1], shapes[2], {}, unended)
            line += passed
            for row, slot, cell in others:
                if roles[slot] == _CLOCK:
                    _read_odd_stamp(rows, row, slot, decode(cell), cells.style, origins[slot])
                else:
                    self._read_cell(rows, row, slot, cell, roles[slot] == _TEXT, origins[slot])
            rows = self._in_sections(rows) if layout.sections else rows
            if len(rows.lines):
                self._check_widths(rows)
                yield rows
            if layout.sections and line >= layout.sections[-1].stop:
                return

    def _data(self, file: TextFile) -> Iterator[bytes]:
        layout = self.layout
        line, before, earlier = layout.line, layout.offset, b""
        for whole in file.chunks():
            chunk, before = whole[before:], max(before - len(whole), 0)
            if layout.rewrite and chunk:
                chunk = layout.rewrite(chunk)
            if layout.is_log and chunk:
                if file.unended and not seems_whole(chunk, earlier):
                    self.note_first("cut", line, DataLoss("the last line seems cut short, and is left out"))
                    return
                for kind, mark, note in _ODD_LOG_LINES:
                    if (at := (b"\n" + chunk).find(mark)) >= 0:
                        self.note_first(kind, line + chunk.count(b"\n", 0, at), note)
                line, earlier = line + chunk.count(b"\n"), chunk
            yield chunk

    def _in_sections(self, rows: Rows) -> Rows:
        edges = [line for section in self.layout.sections for line in (section.line, section.stop)]
        return rows.where(np.searchsorted(edges, rows.lines, "right") % 2 == 1)

    def _read_cell(self, rows: Rows, row: int, slot: int, cell: bytes, as_text: bool, origin: int) -> None:
        word = decode(cell)
        value = None if as_text else read_number(word)
        if value is None:
            rows.words[row, slot] = word
            if as_text and not is_utf8(cell):
                self.note_first("encoding", rows.lines[row], "text that is not UTF-8 is read as Windows-1252")
            return
        if doubtful_mark(word) not in ("", self.layout.decimal):
            raise doubtful_number(self.path, rows.lines[row], word)
        rows.values[row, slot] = value - origin
        if len(self._spellings) < _MOST_SPELLINGS:
            self._spellings[cell] = value

    def _check_widths(self, rows: Rows) -> None:
        columns = len(self.layout.labels)
        fewest = columns - self.layout.optional
        if rows.filled.max() <= columns and rows.cells.min() >= fewest:
            return
        uneven = np.flatnonzero((rows.filled > columns) | (rows.cells < fewest))
        uneven = uneven[~np.isnan(rows.values[uneven]).all(axis=1)]
        if len(wide := uneven[rows.filled[uneven] > columns]):
            row = wide[0]
            raise InputError(
                f"{self.path}:{rows.lines[row]}: {rows.filled[row]} cells in a table of {columns} columns",
                "name every column in the header; with decimal commas, separate the cells by semicolons",
            )
        if rows.unended and len(uneven):
            self.note_first("cut", rows.lines[-1], DataLoss("the last line is cut short"))
        elif len(uneven):
            row = uneven[0]
            note = f"only {rows.cells[row]} of {fewest} cells; here and in any such row the rest are missing"
            self.note_first("short", rows.lines[row], note)

    def note_words(self, rows: Rows, slots: Sequence[int]) -> None:
        """Tell of text where a number belongs."""
        for (row, slot), word in rows.words.items():
            if slot in slots:
                note = f"{quote(word)} is not a number; it and any other such cells are read as missing"
                self.note_first("word", rows.lines[row], note)
                return


def _read_odd_stamp(rows: Rows, row: int, slot: int, word: str, style: int, origin: int) -> None:
    if stamp := stamp_of(word, style):
        rows.values[row, slot] = stamp.seconds - origin + stamp.nanos / 1e9
    elif not is_absent(word):
        rows.words[row, slot] = word
