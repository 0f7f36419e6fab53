"""Puts a table's rows in their places in a signal: one after another, by their times, or by a counter."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...streams import Missing, Samples
from ..contracts import LONGEST_HOLE
from ..times.grid import Places
from ..times.rate import Clock
from .table import Rows, Table
from .times import Times

Lines = NDArray[np.int64]
# The share of the time so far by which the rows may stray from the rate before they are refused.
_MOST_DRIFT = 0.02


def untimed_pieces(table: Table, columns: list[int]) -> Iterator[Samples | Missing]:
    """Lines without a number are missing samples if data follows them, and a footer if not."""
    waiting = 0
    for rows in table.rows(columns):
        if len(table.layout.labels) > 1:
            rows = rows.where(rows.cells > 0)
        table.note_words(rows, range(len(columns)))
        unsure = rows.cells == 0
        doubted = np.flatnonzero(rows.has_word() | (rows.cells == 1) & (len(table.layout.labels) > 1))
        unsure[doubted] = np.isnan(rows.values[doubted]).all(axis=1)
        end = 0 if unsure.all() else len(unsure) - int(np.argmin(unsure[::-1]))
        for line in rows.lines[:end][rows.cells[:end] == 0][:1]:
            table.note_first("blank", line, "this and any other blank lines are missing samples")
        if end:
            if waiting:
                yield Missing(waiting, f"no numbers before line {rows.lines[0]} of {table.path.name}")
            yield rows.values[:end]
            waiting = 0
        waiting += len(unsure) - end


def rows_in_turn(table: Table, times: Times, columns: list[int]) -> Iterator[Samples]:
    """Times that place nothing still tell data from a footer."""
    for rows in times.rows(columns):
        table.note_words(rows, range(1, len(columns) + 1))
        yield rows.values[:, 1:]


class Placer(ABC):
    """Finds the holes between rows. A step is judged by the `context` rows on each side of it."""

    context: int

    def __init__(self, table: Table) -> None:
        self.table = table

    @abstractmethod
    def slots(self, columns: list[int]) -> list[int]:
        """The columns of a piece: those that place it, and then the others."""

    @abstractmethod
    def _rows(self, slots: list[int]) -> Iterator[Rows]: ...

    @abstractmethod
    def _holes(self, values: Samples, lines: Lines) -> tuple[Places, Samples]:
        """The rows before which samples are lost, and how many; a negative count is rows too many."""

    @abstractmethod
    def _step(self, before: Samples, after: Samples) -> str:
        """For a message: what happens between two rows."""

    def _check(self, row: Samples, index: int, line: int) -> None:
        """Look at a row that has become sample `index`."""
        return

    def pieces(self, slots: list[int]) -> Iterator[Samples | Missing]:
        # The last rows wait for those after them, and the ones before are remembered.
        values, lines = np.empty((0, len(slots))), np.empty(0, np.int64)
        given = samples = 0
        for rows in chain(self._rows(slots), [None]):
            if rows is not None:
                self.table.note_words(rows, range(1, len(slots)))
                values, lines = np.concatenate((values, rows.values)), np.concatenate((lines, rows.lines))
            stop = len(lines) - (0 if rows is None else self.context)
            if stop <= given:
                continue
            holes, counts = self._holes(values, lines)
            due = (holes >= given) & (holes < stop)
            for row, count in zip(holes[due].tolist(), counts[due].tolist(), strict=True):
                if row > given:
                    yield values[given:row]
                if not 0 < count <= LONGEST_HOLE:
                    raise self._impossible(count, self._step(values[row - 1], values[row]), lines[row])
                yield Missing(int(count), f"no rows before line {lines[row]} of {self.table.path.name}")
                samples += row - given + int(count)
                given = row
            samples += stop - given
            self._check(values[stop - 1], samples - 1, lines[stop - 1])
            yield values[given:stop]
            given = min(self.context, stop)
            values, lines = values[stop - given :], lines[stop - given :]

    def _impossible(self, count: float, step: str, line: int) -> InputError:
        if count < 0:
            return InputError(
                f"{self.table.path}:{line}: {step}, which leaves no room for this row at a steady rate",
                "remove repeated rows, or split the file where its rate changes",
            )
        return InputError(
            f"{self.table.path}:{line}: {step}: a hole of {count:.3g} samples, above the limit of {LONGEST_HOLE:,}",
            "correct the line, or split the file here",
        )


class ByTime(Placer):
    def __init__(self, table: Table, times: Times, clock: Clock) -> None:
        super().__init__(table)
        self._times, self._clock = times, clock
        self.context = 2 * clock.grid.window
        self._origin: float | None = None

    def slots(self, columns: list[int]) -> list[int]:
        assert self.table.layout.time is not None
        return [self.table.layout.time, *columns]

    def _rows(self, slots: list[int]) -> Iterator[Rows]:
        return self._times.rows(slots[1:])

    def _holes(self, values: Samples, lines: Lines) -> tuple[Places, Samples]:
        times = values[:, 0]
        # A row without a time follows the row before it.
        if (absent := np.isnan(times)).any():
            line = lines[np.argmax(absent)]
            if absent.all():
                raise InputError(f"{self.table.path}:{line}: the rows have no times", "fill in the time column")
            self.table.note_first("untimed", line, "no time; this and any such rows follow the row before")
            number = np.arange(len(times))
            known = np.maximum.accumulate(np.where(absent, np.argmin(absent), number))
            times[:] = times[known] + (number - known) * self._clock.grid.period
        self._origin = times[0] if self._origin is None else self._origin
        return self._clock.grid.jumps(times)

    def _step(self, before: Samples, after: Samples) -> str:
        return f"the time goes from {self._times.show(before[0])} to {self._times.show(after[0])}"

    def _check(self, row: Samples, index: int, line: int) -> None:
        grid, rate = self._clock.grid, self._clock.rate
        drift = (row[0] - self._origin) / grid.period - index
        if abs(drift) <= 2 + min(grid.spread / grid.period, grid.window):
            return
        problem = f"by here the times are {drift / rate:+.3g} s off a steady {rate:.10g} Hz"
        if abs(drift) > grid.window + _MOST_DRIFT * index:
            raise InputError(f"{self.table.path}:{line}: {problem}", "split the file where its rate changes")
        self.table.note_first("drift", line, f"{problem}; results follow the steady rate")
