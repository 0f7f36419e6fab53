"""The base of the readers that hold all their events, because a file need not list them in order."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.streams import Events, Samples
from .contracts import EventReader

# Text becomes an array as wide as its longest cell, so events go out a few at a time.
PIECE_EVENTS = 1024


class ListedEventReader(EventReader):
    def _hold(self, times: Samples, **columns: NDArray[Any]) -> None:
        """Keep the events, whose times are in seconds and whose text is in arrays of objects."""
        self._columns = {"time_s": times, **columns}
        self._order = np.argsort(times, kind="stable")
        self.length = len(times)

    def pieces(self) -> Iterator[Events]:
        for first in range(0, len(self._order), PIECE_EVENTS):
            rows = self._order[first : first + PIECE_EVENTS]
            yield Events.of({name: column[rows] for name, column in self._columns.items()})
