"""Which few seconds of a run are shown at full resolution.

The best place is known only at the end, and streams arrive out of step. So time is cut into windows, and
every stream keeps the same few, ever further apart, as well as the first in which it has something to show.
"""

import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

from ..core.streams import Spec

FIRST_LIVE_WINDOWS = 4
_ALWAYS_KEPT = frozenset({0, 3, *(2**power for power in range(14))})
_USUAL_S = 6.0
_FEWEST_SAMPLES = 300
_MOST_SAMPLES = 30_000
_START_UP_WINDOWS = 2


@dataclass(frozen=True)
class Windows:
    """Stream time cut into numbered windows of `length` seconds, from `origin` on."""

    origin: float
    length: float

    @classmethod
    def suiting(cls, signals: Collection[Spec]) -> "Windows":
        if not signals:
            return cls(0.0, _USUAL_S)
        rate = max(spec.rate for spec in signals)
        length = min(max(_USUAL_S, _FEWEST_SAMPLES / rate), _MOST_SAMPLES / rate)
        return cls(min(spec.start for spec in signals), length)

    def start(self, window: int) -> float:
        return self.origin + window * self.length

    def holding(self, time: float) -> int:
        """Return the number of the window that holds a stream time."""
        return math.floor((time - self.origin) / self.length)

    @staticmethod
    def always_kept(window: int) -> bool:
        return window in _ALWAYS_KEPT

    def choose(
        self, kept: Iterable[int], end: float, score: Callable[[float, float], float]
    ) -> tuple[float, float] | None:
        """Return the span to show, in seconds, or None if none scores.

        Of the spans that score about best, it is the first after the start-up, or else the last within it.
        """
        starts = {max(self.origin, end - self.length), *map(self.start, kept)}
        settled = self.start(_START_UP_WINDOWS)
        preferred = sorted(starts, key=lambda start: (start < settled, abs(start - settled)))
        scores = [score(start, start + self.length) for start in preferred]
        if not max(scores):
            return None
        start = next(start for start, got in zip(preferred, scores, strict=True) if got >= 0.99 * max(scores))
        return start, min(start + self.length, end)
