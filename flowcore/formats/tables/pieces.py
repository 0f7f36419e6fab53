"""A table's rows as the pieces of a signal."""

from collections.abc import Iterable, Iterator

import numpy as np

from ...core.errors import quote
from ...core.streams import Missing, Samples
from ..times.placer import Lines
from .table import Rows, Table

# More lines with numbers than this are data whose first column is damaged.
_LONGEST_FOOTER = 20


def untimed_pieces(table: Table, columns: list[int]) -> Iterator[Samples | Missing]:
    """Yield the rows of a table without times. Lines without a first number are a footer, unless data follows.

    The first of the columns is the table's first of numbers.
    """
    is_wide = len(table.layout.labels) > 1
    # Lines without any number may be many, so they are only counted.
    held: list[Samples] = []
    waiting, title = 0, ""
    for rows in table.rows(columns):
        if is_wide:
            rows = rows.where(rows.cells > 0)
        unsure = (rows.cells == 0) | rows.has_word(0)
        doubted = np.flatnonzero(rows.has_word() | (rows.cells == 1) & is_wide)
        unsure[doubted] |= np.isnan(rows.values[doubted]).all(axis=1)
        end = 0 if unsure.all() else len(unsure) - int(np.argmin(unsure[::-1]))
        is_titled = not np.isnan(rows.values[end:]).all()
        if is_titled and len(unsure) - end > _LONGEST_FOOTER:
            end, is_titled = len(unsure), False
        table.note_words(rows.where(np.arange(len(unsure)) < end) if is_titled else rows, range(len(columns)))
        if len(blank := rows.lines[:end][rows.cells[:end] == 0]):
            table.note_first("blank", blank[0], "this and any other blank lines are missing samples")
        if end:
            yield from held
            if waiting:
                yield Missing(waiting, f"no numbers before line {rows.lines[0]} of {table.path.name}")
            yield rows.values[:end]
            held, waiting, title = [], 0, ""
        rest = rows.values[end:]
        if not is_titled:
            waiting += len(rest)
        else:
            held += [np.broadcast_to(np.nan, (waiting, len(columns))), rest] if waiting else [rest]
            row = next(row for row, slot in rows.words if row >= end and slot == 0)
            waiting, title = 0, title or f"{table.path}:{rows.lines[row]}: {quote(rows.words[row, 0])}"
    if title:
        table.notes.append(f"{title} begins a footer, which is left out")


def numbered(table: Table, batches: Iterable[Rows]) -> Iterator[tuple[Samples, Lines]]:
    """Yield each batch's values and line numbers for a `Placer`. The first slot holds what places the rows."""
    for rows in batches:
        table.note_words(rows, range(1, rows.values.shape[1]))
        yield rows.values, rows.lines
