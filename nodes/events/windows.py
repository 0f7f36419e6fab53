"""Cuts events or a signal into windows: by time, by count, or at other events."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowcore import Spec
from flowcore.authoring import SAMPLE_SLACK, Count, Samples

from .held import HeldRows

#: Events may lie years apart, so only this many empty windows follow one another.
MAX_EMPTY_WINDOWS = 10_000
_EVENT_SLACK_S = 1e-9
_ROWS_BETWEEN_CUTS = 4096

Rows = NDArray[np.int64]


class Windows(NamedTuple):
    """Each reaches from a time and a row up to, but without, another. Rows may lie outside a signal."""

    starts: Samples
    ends: Samples
    lows: Rows
    highs: Rows

    def counts(self, rows: int) -> Rows:
        """Return how many of a stream's first `rows` each window holds."""
        counts: Rows = self.highs.clip(0, rows) - self.lows.clip(0, rows)
        return counts


@dataclass
class Progress:
    """`held` has the times of events as its last column."""

    held: HeldRows = field(default_factory=HeldRows)
    #: The row at which the latest window ended.
    closed: int = 0
    #: The rows that were held at the latest cut.
    counted: int = 0
    #: The number and the end of the next window by time, and the number of the latest that holds an event.
    due: int | None = None
    due_at: float = -math.inf
    filled: int = 0
    skipped: int = 0
    #: The latest boundary that has been passed, if any, and those that the input has yet to reach.
    boundaries: Samples = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True)
class Cutter:
    """Windows end `every` so often, or else at boundaries. Without a `length`, each begins where the last ended.

    With `every` infinite, the whole input is one window.
    """

    signal: Spec | None
    every: float | Count | None
    length: float | Count | None
    origin: float
    includes_end: bool

    def is_due(self, progress: Progress, complete: float) -> bool:
        """Tell quickly whether a window may have ended, or enough rows have come to drop some."""
        held = progress.held
        if held.end - progress.counted >= _ROWS_BETWEEN_CUTS:
            return True
        if isinstance(self.every, Count):
            return held.end - progress.closed >= self.every.items
        if self.every is None:
            ends = progress.boundaries[int(self.length is None) :]
            return len(ends) > 0 and bool(ends[0] + self._edge <= complete)
        return self.every < math.inf and progress.due_at + self._edge <= complete

    def cut(self, progress: Progress, complete: float, is_last: bool) -> Windows:
        """Return the windows that are whole now that the rows before `complete` are held."""
        if isinstance(self.every, Count):
            windows = self._by_count(progress, self.every.items, complete, is_last)
        elif self.every == math.inf:
            ends = np.full(int(is_last), max(self._end_of_input(progress, complete), self.origin))
            windows = Windows(np.full(len(ends), self.origin), ends, *np.full((len(ends), 2), [0, progress.held.end]).T)
        else:
            if self.every is None:
                starts, ends = self._by_boundaries(progress, math.inf if is_last and not self.signal else complete)
            else:
                numbers = self._numbers(progress, complete, is_last)
                if progress.due is not None:
                    progress.due_at = float(self._end_of(np.array(progress.due)))
                starts, ends = self._end_of(numbers - 1), self._end_of(numbers)
            windows = Windows(starts, ends, self._rows_before(progress, starts), self._rows_before(progress, ends))
        if len(windows.highs):
            progress.closed = int(windows.highs[-1])
        progress.counted = progress.held.end
        return self._lengthened(progress, windows)

    def durations(self, windows: Windows, end: float) -> Samples:
        """Return the seconds that each window covers. One of a set time may reach beyond the start or the `end`."""
        if isinstance(self.length or self.every, float):
            return (np.minimum(windows.ends, end) - np.maximum(windows.starts, self.origin)).clip(0)
        return windows.ends - windows.starts

    def next_end(self, progress: Progress, complete: float) -> float:
        """Return the earliest time at which a window can still end."""
        return complete - 2 * self._slack if progress.due is None else progress.due_at

    def first_needed(self, progress: Progress, complete: float) -> int:
        """Return the first row that a later window can hold."""
        end = np.array([self.next_end(progress, complete)])
        if isinstance(self.length, Count):
            return progress.held.end - self.length.items - 1
        if self.length is not None:
            return min(int(self._rows_before(progress, end - self.length)[0]), progress.held.end - 1)
        if self.every is None:
            return int(self._rows_before(progress, np.concatenate([progress.boundaries, end])[:1])[0])
        return progress.closed

    @property
    def _slack(self) -> float:
        return (SAMPLE_SLACK / self.signal.rate if self.signal else _EVENT_SLACK_S) + 2 * math.ulp(self.origin)

    @property
    def _edge(self) -> float:
        """This is where a window really ends, from its stated end, so that rounding cannot move a row across."""
        return self._slack if self.includes_end else -self._slack

    def _rows_before(self, progress: Progress, times: Samples) -> Rows:
        if signal := self.signal:
            places = np.ceil((times + signal.lag - signal.start) * signal.rate + self._edge * signal.rate)
            return places.clip(-(2**61), 2**61).astype(np.int64)
        if not progress.held.end:
            return np.zeros(len(times), np.int64)
        return progress.held.first + progress.held[-1].searchsorted(times + self._edge)

    def _time_of(self, progress: Progress, rows: Rows) -> Samples:
        if self.signal:
            return self.signal.start - self.signal.lag + rows / self.signal.rate
        if progress.held.end == progress.held.first:
            return np.full(len(rows), math.nan)
        return progress.held[-1].take(rows - progress.held.first, mode="clip")

    def _end_of_input(self, progress: Progress, complete: float) -> float:
        """Events that end with their last one are complete to just after it, which is no time to print."""
        last = float(self._time_of(progress, np.array([progress.held.end - (not self.signal)]))[0])
        return last if last >= complete - 2 * self._slack else complete

    def _end_of(self, numbers: Rows) -> Samples:
        assert isinstance(self.every, float)
        ends = numbers * self.every
        # So that the third of 0.1 s ends at 0.3. Far from zero, rounding would do more harm than good.
        return np.where(np.abs(ends) < 1e6, ends.round(9), ends)

    def _number_of(self, times: Samples) -> Rows:
        """Return the number of the window by time that holds each moment."""
        assert isinstance(self.every, float)
        numbers = np.floor(times / self.every).clip(-(2**53), 2**53).astype(np.int64) + 1
        numbers -= times < self._end_of(numbers - 1) + self._edge
        return numbers + (times >= self._end_of(numbers) + self._edge)

    def _numbers(self, progress: Progress, complete: float, is_last: bool) -> Rows:
        assert isinstance(self.every, float)
        held = progress.held
        if is_last:
            return np.array([progress.due] if progress.due is not None and held.end > progress.closed else [], np.int64)
        stop = int(self._number_of(np.array(complete)))
        if progress.due is None:
            # The run's first moment is no window of its own. Events may lie there, or before it.
            opening = self.origin + 2 * self._slack
            if held.end and not self.signal:
                opening = min(opening, held[-1][0])
            elif complete < opening:
                return np.empty(0, np.int64)
            progress.due = progress.filled = int(self._number_of(np.array(opening)))
        first = progress.due
        if self.signal:
            progress.due = max(first, stop)
            return np.arange(first, stop)
        arrived = self._number_of(held[-1][progress.counted - held.first :]) if held.end else np.empty(0, np.int64)
        filled = np.unique(np.append(arrived, progress.filled))
        reach = (
            1 + MAX_EMPTY_WINDOWS + (int(min(self.length / self.every, 2**53)) if isinstance(self.length, float) else 0)
        )
        lows = filled.clip(first)
        counts = (np.minimum(np.append(filled[1:], stop), filled + reach).clip(None, stop) - lows).clip(0)
        progress.due, progress.filled = max(first, stop), int(filled[-1])
        progress.skipped += max(stop - first, 0) - int(counts.sum())
        numbers: Rows = np.repeat(lows - (counts.cumsum() - counts), counts) + np.arange(counts.sum())
        return numbers

    def _by_boundaries(self, progress: Progress, complete: float) -> tuple[Samples, Samples]:
        passed = progress.boundaries[progress.boundaries + self._edge <= complete]
        if self.length is not None:
            progress.boundaries = progress.boundaries[len(passed) :]
            return passed, passed
        progress.boundaries = progress.boundaries[max(len(passed) - 1, 0) :]
        return passed[:-1], passed[1:]

    def _by_count(self, progress: Progress, count: int, complete: float, is_last: bool) -> Windows:
        end = progress.held.end
        highs = np.arange(progress.closed + count, end + 1, count)
        # A signal's window ends where its next sample would be, and one of events at its last event.
        ends = self._time_of(progress, highs - (not self.signal))
        if is_last and end > progress.closed:
            highs, ends = np.array([end]), np.array([self._end_of_input(progress, complete)])
        lows = np.append(progress.closed, highs)[:-1]
        return Windows(self._time_of(progress, lows), ends, lows, highs)

    def _lengthened(self, progress: Progress, windows: Windows) -> Windows:
        if self.length is None:
            return windows
        if isinstance(self.length, Count):
            lows = windows.highs - self.length.items
            starts = np.where(lows < 0, self.origin, self._time_of(progress, lows))
            return windows._replace(starts=starts, lows=lows)
        starts = windows.ends - self.length
        # A window that holds the event at its end does not hold one at its start.
        margin = self._slack - self._edge if isinstance(self.every, Count) and not self.signal else 0
        return windows._replace(
            starts=starts, lows=np.minimum(self._rows_before(progress, starts + margin), windows.highs)
        )
