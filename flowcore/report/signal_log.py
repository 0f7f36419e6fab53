"""What a report remembers of a signal."""

import numpy as np

from ..core.streams import Samples, Signal, Spec
from .closeup import FIRST_LIVE_WINDOWS, Windows
from .envelope import Envelope

MOST_TRACES = 12
_MOST_CHANNELS = 2049
_BATCH_VALUES = 2**17


class SignalLog:
    """A SignalLog keeps a signal's envelope, and excerpts of `traces` channels. Call `flush` before reading it."""

    def __init__(self, spec: Spec, windows: Windows, traces: int) -> None:
        self.spec = spec
        self.channels = min(spec.channels, _MOST_CHANNELS)
        self.traces = min(spec.channels, traces)
        self.envelope = Envelope(self.channels, 2048 if self.channels <= MOST_TRACES else 512)
        self.excerpts: dict[int, Samples] = {}
        self._windows = windows
        self._live: set[int] = set()
        # Small blocks are gathered, channel by channel, because numpy reduces long rows far faster.
        self._batch = np.empty((self.channels, _BATCH_VALUES // self.channels))
        self._first = self._filled = 0

    def add(self, block: Signal) -> None:
        """Take the next block. Samples that its index skips count as missing."""
        if block.index > self._first + self._filled:
            self.flush()
            self._first = block.index
        values = block.values
        while len(values):
            count = min(len(values), self._batch.shape[1] - self._filled)
            self._batch[:, self._filled : self._filled + count] = values[:count, : self.channels].T
            self._filled += count
            values = values[count:]
            if self._filled == self._batch.shape[1]:
                self.flush()

    def flush(self) -> None:
        if self._filled:
            values = self._batch[:, : self._filled]
            values[np.isinf(values)] = np.nan
            self.envelope.add_run(self._first, values)
            self._keep_excerpts(values[: self.traces])
            self._first, self._filled = self._first + self._filled, 0

    @property
    def end(self) -> float:
        return self.spec.time(self.envelope.length)

    def _bounds(self, window: int) -> tuple[int, int]:
        start, stop = self._windows.start(window), self._windows.start(window + 1)
        return self.spec.count_before(start), self.spec.count_before(stop)

    def _keep_excerpts(self, values: Samples) -> None:
        at, end = self._first, self._first + values.shape[1]
        while at < end:
            window = self._windows.holding(self.spec.time(at))
            if self._bounds(window)[1] <= at:  # rounding, at a window's edge
                window += 1
            first, stop = self._bounds(window)
            stop = max(stop, at + 1)
            searching = len(self._live) < FIRST_LIVE_WINDOWS
            if first <= at and (searching or window in self.excerpts or Windows.always_kept(window)):
                if window not in self.excerpts:
                    self._drop_idle_excerpts()
                    self.excerpts[window] = np.full((self.traces, stop - first), np.nan)
                part = values[:, at - self._first : stop - self._first]
                excerpt = self.excerpts[window][:, at - first : at - first + part.shape[1]]
                excerpt[:] = part[:, : excerpt.shape[1]]
                if searching and _varies(self.excerpts[window]):
                    self._live.add(window)
            at = stop

    def _drop_idle_excerpts(self) -> None:
        for window in self.excerpts.keys() - self._live:
            if not Windows.always_kept(window):
                del self.excerpts[window]

    def between(self, start: float, stop: float) -> tuple[Samples, Samples] | None:
        """Return the times and the values, of shape (channels, samples), in a span; or None if it was not kept."""
        first = self.spec.count_before(start)
        end = min(self.spec.count_before(stop), self.envelope.length)
        parts = []
        for window, excerpt in self.excerpts.items():
            offset = self._bounds(window)[0]
            parts.append(excerpt[:, max(first - offset, 0) : max(end - offset, 0)])
        if not 0 < end - first == sum(part.shape[1] for part in parts):
            return None
        return self.spec.times(first, end - first), np.hstack(parts)

    def interest(self, start: float, stop: float) -> float:
        """Return the share of a span that has data, from 0 to 1. A flat line counts for little."""
        if (kept := self.between(start, stop)) is None:
            return 0.0
        share = min(np.isfinite(kept[1]).sum() / self.traces / ((stop - start) * self.spec.rate), 1.0)
        return float(share) * (1.0 if _varies(kept[1]) else 0.1)


def _varies(values: Samples) -> bool:
    return bool((np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)).any())
