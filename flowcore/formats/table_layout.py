"""Works out from the start of a text table how it is laid out."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, zip_longest
from pathlib import Path
from statistics import fmean

from .._ext.table_text import split_rows
from ..errors import InputError
from ..streams import MAX_CHANNELS
from .cells import decimal_mark, doubtful_mark, is_absent, read_number, read_truth
from .labels import Label, is_unit, read_label, restore
from .text_file import decode
from .time_column import find_time, time_unit

# In order of preference.
_DELIMITERS = ",;\t| "
_HEAD_CELLS = 20_000
_HEAD_ROWS = 12
_VOTING_ROWS = 60
_COMMENT = re.compile(r"(?:#+|%|//)\s*")


@dataclass(frozen=True)
class Layout:
    """`line` and `offset` locate the first row of data. A column's kind is float, bool or str."""

    delimiter: str
    decimal: str
    labels: list[Label]
    kinds: list[type]
    time: int | None
    line: int
    offset: int


class _Row:
    def __init__(self, line: int, offset: int, cells: list[bytes]) -> None:
        self.line, self.offset, self.raw = line + 1, offset, cells

    @cached_property
    def cells(self) -> list[str]:
        """Up to the last one that is filled."""
        cells = [decode(cell) for cell in self.raw]
        while cells and not cells[-1].strip():
            cells.pop()
        return cells

    @cached_property
    def values(self) -> list[float | None]:
        return [read_number(cell) for cell in self.cells]

    @cached_property
    def numbers(self) -> set[int]:
        return {place for place, value in enumerate(self.values) if value is not None and value == value}

    @cached_property
    def words(self) -> set[int]:
        return {place for place, value in enumerate(self.values) if value is None}

    @property
    def is_comment(self) -> bool:
        return 0 in self.words and bool(_COMMENT.match(self.cells[0]))


class _Reading:
    """The start of the file, as it looks with one delimiter."""

    def __init__(self, head: bytes, delimiter: str) -> None:
        self.delimiter = delimiter
        most_cells = max(_HEAD_CELLS, _HEAD_ROWS * head.count(delimiter.encode(), 0, head.find(b"\n")))
        self.rows = [_Row(*row) for row in split_rows(head, ord(delimiter), most_cells)]
        filled = [row for row in self.rows if any(row.raw)]
        self.voters = [row for row in filled[-_VOTING_ROWS:] if row.numbers and not row.is_comment]
        self.width = (
            Counter(len(row.cells) for row in self.voters[::-1]).most_common(1)[0][0] if self.voters else 0
        )
        self.first = self._first_data_row()
        self.header, self.subheader = self._find_header()

    def _first_data_row(self) -> int:
        votes = Counter(place for row in self.voters for place in row.numbers)
        numeric = {place for place, count in votes.items() if 2 * count > len(self.voters)} or set(votes)
        key = min(numeric, default=0)

        def is_data(row: _Row) -> bool:
            return key in row.numbers and not row.is_comment and find_time(_labels(row.cells)) is None

        filled = [(place, row) for place, row in enumerate(self.rows) if any(row.raw)]
        first = len(self.rows)
        for order, (place, row) in enumerate(filled):
            if not is_data(row):
                continue
            # A number among the titles is followed by a header; a row of data is not.
            below = [each for _, each in filled[order + 1 : order + 4]]
            above = filled[order - 1][1] if order else None
            full = len(row.cells) == self.width and not row.words & numeric
            headed = above is not None and len(above.words) >= self.width
            if full or headed or all(map(is_data, below)):
                first = place
                break
        # Rows that lack their first values are data too.
        for place, row in reversed(filled):
            if place < first:
                if row.words:
                    break
                first = place
        return first

    def _find_header(self) -> tuple[_Row | None, _Row | None]:
        above = [row for row in self.rows[: self.first] if row.words]
        wide = [row for row in above if len(self.names(row)) >= self.width]
        plain = [row for row in wide if not row.is_comment]
        timed = [
            row for row in above if len(row.cells) > 1 and find_time(_labels(self.names(row))) is not None
        ]
        # Too narrow a header still counts, so that the rows under it are refused and not misread.
        narrow = [row for row in above[-1:] if len(row.words) > 1 and not row.is_comment]
        commented = [row for row in wide if len(self.names(row)) == self.width]
        choices = [row for row in timed if row in wide or row in above[-2:]] or plain or narrow or commented
        if not choices:
            return None, None
        header = choices[-1]
        if len(choices) > 1 and _is_unit_row(header.cells, self.names(choices[-2])):
            header = choices[-2]
        later = [row for row in self.rows[self.rows.index(header) + 1 :][:3] if row.cells]
        return header, later[0] if later and later[0] in above else None

    def names(self, row: _Row) -> list[str]:
        cells = list(row.cells)
        if row.is_comment and not is_unit(cells[0]):
            cells[0] = _COMMENT.sub("", cells[0], count=1)
        if self.delimiter != " ":
            return cells
        joined: list[str] = []
        for cell in filter(None, cells):
            if joined and cell[0] in "([" and not joined[-1].endswith((")", "]")):
                joined[-1] += " " + cell
            else:
                joined.append(cell)
        return joined

    @cached_property
    def merit(self) -> tuple[bool, bool, float, bool]:
        names = self.names(self.header) if self.header else []
        timed = len(names) > 1 and find_time(_labels(names)) is not None
        if not self.voters:
            return False, timed, 0, len(names) > 1
        share = fmean(1 - len(row.words) / len(row.cells) for row in self.voters)
        fitting = len(names) >= self.width
        # A stray number in a title must not outweigh a table.
        table = len(self.rows) - self.first
        supported = 4 * len(self.voters) >= min(table, _VOTING_ROWS) or share == 1
        return supported, timed and fitting, share + fitting, self.width > 1


def _labels(cells: list[str]) -> list[Label]:
    return [read_label(restore(cell.strip())) for cell in cells]


def _bare(unit: str) -> str:
    return "" if is_absent(unit) else unit.strip(" '()[]")


def _is_unit_row(cells: list[str], names: list[str]) -> bool:
    time = find_time(_labels(names))
    if time is not None and time < len(cells) and time_unit(_bare(cells[time])):
        return True
    filled = [cell.strip() for cell in cells if _bare(cell)]
    return bool(filled) and all(is_unit(_bare(cell)) or cell[0] in "([" for cell in filled)


def _column_labels(reading: _Reading) -> list[Label]:
    if reading.header is None:
        widest = max(len(row.cells) for row in reading.voters or reading.rows)
        return [Label("", "", "")] * max(widest, 1)
    names = reading.names(reading.header)
    below = reading.subheader.cells if reading.subheader else []
    if _is_unit_row(below, names):
        pairs = zip(_labels(names), below + [""] * len(names), strict=False)
        return [Label(label.name, _bare(unit) or label.unit, label.written) for label, unit in pairs]
    if len(below) > 1 and not below[0]:
        # A heading that spans columns stands in the first of them.
        heading, parts, names = "", list(zip_longest(names, below, fillvalue="")), []
        for name, part in parts:
            heading = name or heading
            names.append(f"{heading} {part}".strip())
    labels = _labels(names)
    return labels + [Label("", "", "")] * (reading.width == len(labels) + 1 == len(reading.header.raw))


def _kind(cells: list[str]) -> type:
    filled = [cell for cell in cells if not is_absent(cell)]
    if filled and all(read_truth(cell) is not None for cell in cells):
        return bool
    return str if 2 * sum(read_number(cell) is None for cell in filled) > len(filled) else float


def _decimal(rows: list[_Row], delimiter: str, path: Path) -> str:
    numbers = [(row.line, row.cells[place]) for row in rows for place in sorted(row.numbers)]
    if not any("," in number for _, number in numbers):
        return "."
    if sure := Counter(filter(None, (decimal_mark(number) for _, number in numbers))):
        return sure.most_common(1)[0][0]
    # Semicolons are what spreadsheets write where the comma marks decimals.
    if delimiter == ";":
        return ","
    for line, number in numbers:
        if doubtful_mark(number) == ",":
            raise doubtful_number(path, line, number)
    return "."


def doubtful_number(path: Path, line: int, number: str) -> InputError:
    return InputError(
        f"{path}:{line}: in '{number}', the '{doubtful_mark(number)}' may mark decimals or thousands",
        "save the table with one decimal mark and without thousands separators",
    )


def _counts_time(rows: list[_Row]) -> bool:
    """Whether the first column rises as evenly as a clock."""
    times = [row.values[0] or 0.0 for row in rows if 0 in row.numbers]
    steps = sorted(later - earlier for earlier, later in pairwise(times))
    return len(steps) > 1 and steps[0] > 0 and steps[len(steps) * 9 // 10] <= 2.01 * steps[len(steps) // 10]


def _choose_reading(head: bytes, path: Path) -> _Reading:
    # Semicolons also stand for no delimiter at all, in a single column with decimal commas.
    readings = [_Reading(head, each) for each in _DELIMITERS if each in ",;" or each.encode() in head]
    best = max(readings, key=lambda reading: reading.merit)
    single = readings[1]
    if best.header is None and best.width == 2 and best.delimiter == "," and single.merit[2] == best.merit[2]:
        raise InputError(
            f"{path}:{best.voters[0].line}: the rows may hold two whole numbers or one with a decimal comma",
            "add a first line that names the columns",
        )
    return best


def find_layout(head: bytes, path: Path, notes: list[str]) -> Layout:
    """The layout of the table whose first lines are `head`."""
    if not head.strip():
        raise InputError(f"{path}:1: the file is empty", "give a table with one sample a line")
    reading = _choose_reading(head, path)
    rows = [row for row in reading.rows[reading.first :][:1000] if row.cells and not row.is_comment]
    labels = _column_labels(reading)
    if len(labels) > MAX_CHANNELS:
        raise InputError(
            f"{path}:{(reading.header or reading.rows[0]).line}: {len(labels)} columns, above the limit of "
            f"{MAX_CHANNELS}",
            "give a table with one sample a line",
        )
    time = find_time(labels)
    if reading.header is None:
        time = 0 if len(labels) > 1 and _counts_time(rows) else None
        notes.append(
            f"{path}: no header" + ("" if time is None else "; the first column is taken as the time")
        )
    elif not all(map(_is_utf8, reading.header.raw + (reading.subheader.raw if reading.subheader else []))):
        notes.append(f"{path}: the header is not UTF-8, and is read as Windows-1252")
    for place, label in enumerate(labels):
        if not label.name and place != time:
            name = f"ch{place + (time is None or place < time)}"
            labels[place] = Label(name, label.unit, label.written or name)

    decimal = _decimal(rows, reading.delimiter, path)
    if decimal == ",":
        notes.append(f"{path}: commas are read as decimal marks")
    data = [row for row in rows if row.numbers]
    kinds = [
        _kind([row.cells[place] for row in data if place < len(row.cells)]) for place in range(len(labels))
    ]
    line, offset = _start(reading, len(labels), head)
    return Layout(reading.delimiter, decimal, labels, kinds, time, line, offset)


def _start(reading: _Reading, columns: int, head: bytes) -> tuple[int, int]:
    first = reading.first
    # Cells that are all empty are missing samples, even before the first number.
    while first and not (row := reading.rows[first - 1]).cells and len(row.raw) >= columns and reading.header:
        first -= 1
    if first == len(reading.rows):
        return head.count(b"\n") + 1, len(head)
    return reading.rows[first].line, reading.rows[first].offset


def _is_utf8(text: bytes) -> bool:
    return decode(text).encode() == text
