"""A simulated heart's beats, worked out a page at a time."""

from collections.abc import Callable

import numpy as np

from flowcore.authoring import Samples


class BeatPages:
    """A cache of beats. `make(number)` gives a page, which has a column for each of `length` beats."""

    def __init__(self, make: Callable[[int], Samples], length: int) -> None:
        self._make, self._length = make, length
        self._pages: dict[int, Samples] = {}

    def between(self, first: int, last: int) -> Samples:
        """Return the columns of the beats from `first` to `last`, both included."""
        numbers = range(first // self._length, max(first, last) // self._length + 1)
        kept = self._pages
        # Only the pages last used are kept, so memory does not grow with the run.
        pages = self._pages = {number: kept[number] if number in kept else self._make(number) for number in numbers}
        return np.hstack(list(pages.values()))[:, first % self._length :][:, : max(last - first + 1, 0)]
