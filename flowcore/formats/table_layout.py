"""Works out from the start of a text table how it is laid out."""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise, zip_longest
from pathlib import Path

from ..errors import InputError
from ..streams import MAX_CHANNELS
from .cells import decimal_mark, doubtful_mark, is_absent, read_number, read_truth
from .labels import Label
from .table_head import Reading, Row, bare_unit, is_unit_row, read_labels
from .text_file import is_utf8
from .time_column import find_time

# In order of preference.
_DELIMITERS = ",;\t| "
_GIVE_A_TABLE = "give a table with one sample a line"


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


def _column_labels(reading: Reading) -> list[Label]:
    if reading.header is None:
        widest = max(len(row.cells) for row in reading.rows[reading.first :] or reading.rows)
        return [Label("", "", "")] * max(widest, 1)
    names = reading.names(reading.header)
    below = reading.subheader.cells if reading.subheader else []
    if is_unit_row(below, names):
        pairs = zip(read_labels(names), below + [""] * len(names), strict=False)
        return [Label(label.name, bare_unit(unit) or label.unit, label.written) for label, unit in pairs]
    if len(below) > 1 and not below[0]:
        # A heading that spans columns stands in the first of them.
        heading, parts, names = "", list(zip_longest(names, below, fillvalue="")), []
        for name, part in parts:
            heading = name or heading
            names.append(f"{heading} {part}".strip())
    labels = read_labels(names)
    return labels + [Label("", "", "")] * (reading.width == len(labels) + 1 == len(reading.header.raw))


def _kind(cells: list[str]) -> type:
    filled = [cell for cell in cells if not is_absent(cell)]
    if filled and all(read_truth(cell) is not None for cell in cells):
        return bool
    return str if 2 * sum(read_number(cell) is None for cell in filled) > len(filled) else float


def _decimal(rows: list[Row], delimiter: str, path: Path) -> str:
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


def _counts_time(rows: list[Row]) -> bool:
    """Whether the first column rises as evenly as a clock."""
    times = [row.values[0] or 0.0 for row in rows if 0 in row.numbers]
    steps = sorted(later - earlier for earlier, later in pairwise(times))
    return len(steps) > 1 and steps[0] > 0 and steps[len(steps) * 9 // 10] <= 2.01 * steps[len(steps) // 10]


def _choose_reading(head: bytes, path: Path) -> Reading:
    # Semicolons also stand for no delimiter at all, in a single column with decimal commas.
    readings = [Reading(head, each) for each in _DELIMITERS if each in ",;" or each.encode() in head]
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
        raise InputError(f"{path}:1: the file is empty", _GIVE_A_TABLE)
    reading = _choose_reading(head, path)
    rows = [row for row in reading.rows[reading.first :] if row.cells and not row.is_comment]
    labels = _column_labels(reading)
    if len(labels) > MAX_CHANNELS:
        raise InputError(
            f"{path}:{(reading.header or reading.rows[0]).line}: {len(labels)} columns, above the limit of "
            f"{MAX_CHANNELS}",
            _GIVE_A_TABLE,
        )
    time = find_time(labels)
    if reading.header is None:
        time = 0 if len(labels) > 1 and _counts_time(rows) else None
        notes.append(f"{path}: no header" + ("" if time is None else "; the first column is taken as the time"))
    elif not all(map(is_utf8, reading.header.raw + (reading.subheader.raw if reading.subheader else []))):
        notes.append(f"{path}: the header is not UTF-8, and is read as Windows-1252")
    for place, label in enumerate(labels):
        if not label.name and place != time:
            name = f"ch{place + (time is None or place < time)}"
            labels[place] = Label(name, label.unit, label.written or name)

    decimal = _decimal(rows, reading.delimiter, path)
    if decimal == ",":
        notes.append(f"{path}: commas are read as decimal marks")
    data = [row for row in rows if row.numbers]
    kinds = [_kind([row.cells[place] for row in data if place < len(row.cells)]) for place in range(len(labels))]
    line, offset = _start(reading, len(labels), head, path)
    return Layout(reading.delimiter, decimal, labels, kinds, time, line, offset)


def _start(reading: Reading, columns: int, head: bytes, path: Path) -> tuple[int, int]:
    first = reading.first
    # Cells that are all empty are missing samples, even before the first number.
    while first and not (row := reading.rows[first - 1]).cells and len(row.raw) >= columns and reading.header:
        first -= 1
    if first == len(reading.rows):
        last = reading.rows[-1]
        if head.count(b"\n", last.offset) > 1 + sum(cell.count(b"\n") for cell in last.raw):
            raise InputError(f"{path}:{last.line}: no table of numbers has begun by here", _GIVE_A_TABLE)
        return head.count(b"\n") + 1, len(head)
    return reading.rows[first].line, reading.rows[first].offset
