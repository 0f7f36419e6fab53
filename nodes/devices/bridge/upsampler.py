"""Keeps a stream at its own rate while the device takes only every second, fourth, … sample."""

from dataclasses import dataclass, field, replace

import numpy as np

from flowcore import Missing
from flowcore.authoring import Samples
from flowcore.device import Pieces

# The midpoint of the polynomial through 8, 4 or 2 samples, as weights from the nearest pair outwards. They are
# symmetric, so nothing moves in time. The shorter ones serve beside a gap.
_MIDPOINTS = ((1225 / 2048, -245 / 2048, 49 / 2048, -5 / 2048), (9 / 16, -1 / 16), (1 / 2,))
#: In the device's slowest periods, how far a value depends on others: 3.5 for the first halving, then half, and so on.
REACH = 7


@dataclass
class Upsampler:
    """An upsampler halves the spacing until it is 1, so that the rate may change at any multiple of `widest_step`.

    `recent` holds the stream from index `first` on, NaN where the device took no sample; `given` of those are out.
    """

    widest_step: int
    recent: Samples = field(default_factory=lambda: np.empty((0, 1)))
    first: int = 0
    given: int = 0

    def feed(self, piece: Samples | Missing, step: int) -> Pieces:
        """Each of the piece's samples stands for `step` of the stream's."""
        if isinstance(piece, Missing):
            pieces = self.flush(piece)
            self.first += piece.samples * step
            return [*pieces, replace(piece, samples=piece.samples * step)]
        spread = np.full((len(piece) * step, piece.shape[1]), np.nan)
        spread[::step] = piece
        self.recent = np.concatenate([self.recent, spread]) if len(self.recent) else spread
        reach = REACH * self.widest_step
        unsettled = np.flatnonzero(np.isnan(self.recent[-reach:, 0])[::-1])
        ready = len(self.recent) - (int(unsettled[-1]) + 1 if len(unsettled) else 0)
        values = self._filled()[self.given : ready]
        spent = max(ready - reach, 0)
        self.recent, self.first, self.given = self.recent[spent:].copy(), self.first + spent, ready - spent
        return [values] if len(values) else []

    def flush(self, gap: Missing) -> Pieces:
        """Return what is held, before a gap. Nothing is extrapolated: what follows the last sample joins that gap."""
        if not len(self.recent):
            return []
        values = self._filled()[self.given :]
        known = int(np.isfinite(values[:, 0]).sum())
        self.recent, self.first, self.given = self.recent[:0], self.first + len(self.recent), 0
        pieces: Pieces = [values[:known]] if known else []
        return [*pieces, replace(gap, samples=len(values) - known)] if known < len(values) else pieces

    def _filled(self) -> Samples:
        holes = np.flatnonzero(np.isnan(self.recent[:, 0]))
        if not len(holes):
            return self.recent
        margin = np.full((REACH * self.widest_step, self.recent.shape[1]), np.nan)
        values, indices = np.concatenate([margin, self.recent, margin]), holes + self.first
        half = self.widest_step
        while half := half // 2:
            at = holes[indices & (2 * half - 1) == half] + len(margin)
            for weights in _MIDPOINTS:
                if len(at):
                    pairs = zip(weights, range(half, 8 * half, 2 * half), strict=False)
                    values[at] = sum(weight * (values[at - away] + values[at + away]) for weight, away in pairs)
                    at = at[np.isnan(values[at, 0])]
        return values[len(margin) : -len(margin)]
