"""What is known of a text table before its rows are read."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime

from ...core.labels import Label


@dataclass(frozen=True)
class SampleCounter:
    """A column that numbers the samples, and starts again at one of `moduli`, the smallest that fits it."""

    column: int
    moduli: tuple[int, ...]


@dataclass(frozen=True)
class Section:
    """The lines from `line` to before `stop`. The first has the time `written`, and lies at `start` seconds."""

    line: int
    stop: int
    written: float
    start: float


def count_columns(columns: int, passed_over: int | None = None) -> list[int]:
    """Return the positions of so many columns."""
    if passed_over is None:
        return list(range(1, columns + 1))
    return [*range(1, passed_over + 1), 0, *range(passed_over + 1, columns)]


@dataclass(frozen=True)
class TableLayout:
    """`line` and `offset` locate the first row of data. A column's kind is float, bool or str."""

    delimiter: str
    decimal: str
    labels: list[Label]
    kinds: list[type]
    line: int
    offset: int
    #: The cells of the first rows of data, as far as they are filled.
    first_rows: list[list[str]]
    #: The number that chooses each column in `FILE#N`, or 0. Users' commands hold these, so they may never change.
    positions: list[int]
    #: The time column; one of kind str holds clock times. `date` is the column of their dates.
    time: int | None = None
    date: int | None = None
    #: Columns that tell the time again, or number the rows.
    spare: tuple[int, ...] = ()

    # The rest comes from an export's header.
    #: The name of the export, which is empty for a plain table.
    format: str = ""
    rate: float | None = None
    started: datetime | None = None
    counter: SampleCounter | None = None
    #: How many of the last cells a row may leave out.
    optional: int = 0
    #: The factor from the numbers to the labels' units.
    scale: float = 1.0
    #: Whether the rows are events, not samples.
    irregular: bool = False
    #: A column of text, whose filled cells are a signal's events.
    remarks: int | None = None
    #: The stretches that hold data, where only some lines do.
    sections: tuple[Section, ...] = ()
    #: A function that turns lines into as many lines of cells.
    rewrite: Callable[[bytes], bytes] | None = None
    #: Whether `rewrite` gives `#` for chatter, and empty cells for a damaged reading.
    is_log: bool = False

    def others(self) -> list[int]:
        """Return the columns that are not times."""
        times = {self.time, self.date, *self.spare}
        return [column for column in range(len(self.labels)) if column not in times]

    def first_cells(self, column: int) -> list[str]:
        return [row[column] for row in self.first_rows if column < len(row) and row[column].strip()]
