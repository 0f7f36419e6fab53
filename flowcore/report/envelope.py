"""The lowest and highest value in each stretch of a stream, in fixed memory."""

import numpy as np
from numpy.typing import NDArray

from ..core.streams import Samples


class Envelope:
    """An Envelope has bins of `width` positions. When the stream outgrows them, they merge in pairs.

    `low`, `high` and `present` (the number of values that were not NaN) have the shape (channels, bins), as
    do the values given. `length` is one more than the last position seen.
    """

    def __init__(self, channels: int, bins: int) -> None:
        self.width = 1
        self.length = 0
        self._low = np.full((channels, bins), np.nan)
        self._high = np.full((channels, bins), np.nan)
        self._present = np.zeros((channels, bins), np.int64)

    def add_run(self, first: int, values: Samples) -> None:
        """Take values at successive positions from `first` on."""
        self._reach(first + values.shape[1])
        starts = np.arange(-(first % self.width), values.shape[1], self.width).clip(0)
        bins = np.s_[:, first // self.width : first // self.width + len(starts)]
        self._low[bins] = np.fmin(self._low[bins], np.fmin.reduceat(values, starts, axis=1))
        self._high[bins] = np.fmax(self._high[bins], np.fmax.reduceat(values, starts, axis=1))
        self._present[bins] += np.diff(starts, append=values.shape[1])
        if (missing := np.isnan(values)).any():
            self._present[bins] -= np.add.reduceat(missing, starts, axis=1, dtype=np.int64)

    def add_scattered(self, positions: NDArray[np.int64], values: Samples) -> None:
        self._reach(int(positions.max()) + 1)
        bins = positions // self.width
        for channel, row in enumerate(values):
            np.fmin.at(self._low[channel], bins, row)
            np.fmax.at(self._high[channel], bins, row)
            np.add.at(self._present[channel], bins, ~np.isnan(row))

    def _reach(self, length: int) -> None:
        self.length = max(self.length, length)
        half = self._low.shape[1] // 2
        while self.length > 2 * half * self.width:
            self.width *= 2
            merges = ((self._low, np.fmin, np.nan), (self._high, np.fmax, np.nan), (self._present, np.add, 0))
            for array, merge, empty in merges:
                array[:, :half] = merge(array[:, ::2], array[:, 1::2])
                array[:, half:] = empty

    @property
    def edges(self) -> NDArray[np.int64]:
        """Return the first position of each bin in use, then `length`."""
        return np.append(np.arange(0, self.length, self.width), self.length)

    @property
    def low(self) -> Samples:
        return self._low[:, : len(self.edges) - 1]

    @property
    def high(self) -> Samples:
        return self._high[:, : len(self.edges) - 1]

    @property
    def present(self) -> NDArray[np.int64]:
        return self._present[:, : len(self.edges) - 1]
