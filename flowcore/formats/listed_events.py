"""The base of the readers that hold all their events, because a file need not list them in order."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.labels import choose, read_label
from ..core.streams import Events, EventSpec, Samples
from .contracts import EventReader, Hints

# Text becomes an array as wide as its longest cell, so events go out a few at a time.
PIECE_EVENTS = 1024


class ListedEventReader(EventReader):
    FIELDS: EventSpec

    def __init__(self, path: Path, fields: Sequence[str], hints: Hints) -> None:
        super().__init__(path, fields, hints)
        known = list(self.FIELDS.fields.items())
        places = choose([read_label(name) for name, _ in known], fields, path, "field")
        self.spec = EventSpec(dict(known[place] for place in places))

    def _hold(self, times: Samples, **columns: NDArray[Any]) -> None:
        """Text is given as arrays of objects."""
        self._columns = {"time_s": times, **columns}
        self._order = np.argsort(times, kind="stable")

    def progress(self) -> float:
        return self.position / len(self._order) if len(self._order) else 1.0

    def close(self) -> None:
        """The file was closed once it was read."""

    def _read_pieces(self) -> Iterator[Events]:
        for first in range(0, len(self._order), PIECE_EVENTS):
            rows = self._order[first : first + PIECE_EVENTS]
            events = Events.of({name: self._columns[name][rows] for name in ("time_s", *self.spec.fields)})
            events.until = float(events["time_s"][-1])
            yield self.spec.conform(events)
