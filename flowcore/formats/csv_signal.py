"""Reads a signal from a text table."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, quote
from ..streams import Missing, Samples, Spec
from .contracts import LONGEST_HOLE, Hints, SignalReader
from .csv_rate import Clock, settle_rate
from .labels import choose
from .table import Table

_RATE_ROWS = 1 << 17
_RATE_CELLS = 1 << 23
# The share of the time so far by which the rows may stray from the rate before they are refused.
_MOST_DRIFT = 0.02


class CsvSignalReader(SignalReader):
    format = "text table"

    def __init__(self, path: Path, channels: Sequence[str], hints: Hints) -> None:
        super().__init__(path, channels, hints)
        rate = hints.rate
        self._table = Table(path, self.notes)
        try:
            self._time = self._usable_time(rate)
            self._columns = self._choose_columns(channels)
            self._clock = None if self._time is None else self._read_clock(self._time, rate)
            if self._clock is not None:
                rate = self._clock.rate
            if rate is None:
                raise InputError(
                    f"{path}:{self._table.layout.line}: the table has no time column, so its rate is unknown",
                    "give it with --rate, or name the time column time_s",
                )
            labels = [self._table.layout.labels[column] for column in self._columns]
            self.spec = Spec(rate, [label.name for label in labels], [label.unit for label in labels])
        except BaseException:
            self.close()
            raise

    def progress(self) -> float:
        return self._table.progress()

    def close(self) -> None:
        self._table.close()

    def _usable_time(self, rate: float | None) -> int | None:
        layout = self._table.layout
        if layout.time is None or layout.kinds[layout.time] is float:
            return layout.time
        problem = f"the times in {quote(layout.labels[layout.time].written)} are not numbers"
        if rate is None:
            raise InputError(f"{self.path}:{layout.line}: {problem}", "give --rate, or the times in seconds")
        self.notes.append(f"{self.path}: {problem}, so holes in them go unseen")
        return None

    def _choose_columns(self, channels: Sequence[str]) -> list[int]:
        layout = self._table.layout
        others = [column for column in range(len(layout.labels)) if column != layout.time]
        places = choose([layout.labels[column] for column in others], channels, self.path)
        columns = [others[place] for place in places]
        numeric = [column for column in columns if layout.kinds[column] is float]
        textual = [quote(layout.labels[each].written) for each in columns if layout.kinds[each] is not float]
        if not numeric or (channels and textual):
            raise InputError(
                f"{self.path}:{layout.line}: no numbers" + (f" in column {textual[0]}" if textual else " to read"),
                "give a table with a column of numbers for each channel",
            )
        if textual:
            self.notes.append(f"{self.path}: columns of text are left out: {', '.join(textual[:10])}")
        return numeric

    def _read_clock(self, time: int, rate: float | None) -> Clock:
        layout = self._table.layout
        wanted = max(min(_RATE_ROWS, _RATE_CELLS // len(layout.labels)), 2)
        times = np.empty(0)
        with closing(Table(self.path, [], layout)) as preview:
            for rows in preview.timed_rows([time]):
                times = np.concatenate((times, rows.values[~np.isnan(rows.values[:, 0]), 0]))
                if len(times) >= wanted:
                    break
        clock = settle_rate(times[:wanted], layout.labels[time], rate, f"{self.path}:{layout.line}", self.notes)
        self.first_time = float(times[0]) / clock.per_second if len(times) else None
        if self.first_time:
            self.notes.append(f"{self.path}: its first time, {self.first_time:.15g} s, counts as 0")
        return clock

    def _read_pieces(self) -> Iterator[Samples | Missing]:
        columns = list(dict.fromkeys(self._columns))
        if self._time is not None and self._clock is not None:
            columns.insert(0, self._time)
            pieces = self._timed_pieces(columns, self._clock)
        else:
            pieces = self._untimed_pieces(columns)
        slots = {column: slot for slot, column in enumerate(columns)}
        order = np.array([slots[column] for column in self._columns])
        for piece in pieces:
            yield piece if isinstance(piece, Missing) else piece.take(order, axis=1)

    def _untimed_pieces(self, columns: list[int]) -> Iterator[Samples | Missing]:
        """Lines without a number are missing samples if data follows them, and a footer if not."""
        waiting = 0
        for rows in self._table.rows(columns):
            if len(self._table.layout.labels) > 1:
                rows = rows.where(rows.cells > 0)
            self._table.note_words(rows, range(len(columns)))
            unsure = (rows.cells == 0) | (rows.has_word() & np.isnan(rows.values).all(axis=1))
            end = 0 if unsure.all() else len(unsure) - int(np.argmin(unsure[::-1]))
            for line in rows.lines[:end][rows.cells[:end] == 0][:1]:
                self._table.note_first("blank", line, "this and any other blank lines are missing samples")
            if end:
                if waiting:
                    yield Missing(waiting, f"no numbers before line {rows.lines[0]} of {self.path.name}")
                yield rows.values[:end]
                waiting = 0
            waiting += len(unsure) - end

    def _timed_pieces(self, columns: list[int], clock: Clock) -> Iterator[Samples | Missing]:
        # A step is judged by the rows around it, so the last rows wait and the ones before are remembered.
        context = 2 * clock.grid.window
        values, lines = np.empty((0, len(columns))), np.empty(0, np.int64)
        given = samples = 0
        origin = None
        for rows in chain(self._table.timed_rows(columns), [None]):
            if rows is not None:
                self._table.note_words(rows, range(1, len(columns)))
                values, lines = np.concatenate((values, rows.values)), np.concatenate((lines, rows.lines))
            stop = len(lines) - (0 if rows is None else context)
            if stop <= given:
                continue
            times = self._complete_times(values[:, 0], lines, clock)
            origin = times[0] if origin is None else origin
            holes, counts = clock.grid.jumps(times)
            due = (holes >= given) & (holes < stop)
            for row, count in zip(holes[due].tolist(), counts[due].tolist(), strict=True):
                if row > given:
                    yield values[given:row]
                yield self._hole(count, times[row - 1], times[row], lines[row])
                samples += row - given + int(count)
                given = row
            samples += stop - given
            self._check_drift(times[stop - 1] - origin, samples - 1, lines[stop - 1], clock)
            yield values[given:stop]
            given = min(context, stop)
            values, lines = values[stop - given :], lines[stop - given :]

    def _complete_times(self, times: Samples, lines: NDArray[np.int64], clock: Clock) -> Samples:
        """A row without a time follows the row before it."""
        absent = np.isnan(times)
        if absent.any():
            line = lines[np.argmax(absent)]
            if absent.all():
                raise InputError(f"{self.path}:{line}: the rows have no times", "fill in the time column")
            self._table.note_first("untimed", line, "no time; this and any such rows follow the row before")
            number = np.arange(len(times))
            known = np.maximum.accumulate(np.where(absent, np.argmin(absent), number))
            times[:] = times[known] + (number - known) * clock.grid.period
        return times

    def _hole(self, count: float, before: float, after: float, line: int) -> Missing:
        step = f"{self.path}:{line}: the time goes from {before:.15g} to {after:.15g}"
        if count < 0:
            raise InputError(
                f"{step}, which leaves no room for this row at {self.spec.rate:.10g} Hz",
                "remove repeated rows, or split the file where its rate changes",
            )
        if count > LONGEST_HOLE:
            raise InputError(
                f"{step}: a hole of {count:.3g} samples, above the limit of {LONGEST_HOLE:,}",
                "correct the time, or split the file here",
            )
        return Missing(int(count), f"no rows before line {line} of {self.path.name}")

    def _check_drift(self, elapsed: float, index: int, line: int, clock: Clock) -> None:
        grid = clock.grid
        drift = elapsed / grid.period - index
        if abs(drift) <= 2 + min(grid.spread / grid.period, grid.window):
            return
        problem = f"by here the times are {drift / clock.rate:+.3g} s off a steady {clock.rate:.10g} Hz"
        if abs(drift) > grid.window + _MOST_DRIFT * index:
            raise InputError(f"{self.path}:{line}: {problem}", "split the file where its rate changes")
        self._table.note_first("drift", line, f"{problem}; results follow the steady rate")
