"""Lists the stretches of a source's signal that are missing, each with its reason."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.streams import Samples, Spec

MAX_LISTED = 10_000


@dataclass
class GapLog:
    """`opened` holds, for each channel, the index where its present gap began, or -1.

    `closed` holds [first index, end index, reason, channels]; channels that miss the same stretch share one.
    The reason is None for a gap that came from another host, which knows the real one.
    """

    opened: NDArray[np.int64]
    reason: str | None = ""
    closed: list[list[Any]] = field(default_factory=list)
    unlisted: int = 0

    def scan(self, block: Samples, index: int, reason: str | None) -> bool:
        """Note the gaps in the block that starts at `index`. Return whether one is still open after it."""
        missing = np.isnan(block)
        if reason != self.reason:
            self.scan(np.zeros_like(block[:1]), index, self.reason)
            self.reason = reason
        was_open = self.opened >= 0
        changes = np.diff(missing.T.astype(np.int8), prepend=was_open[:, None])
        # Each channel's beginnings, led by the one carried over, pair off in order with its ends.
        channels, at = np.nonzero(np.column_stack([was_open, changes == 1]))
        begins = np.where(at == 0, self.opened[channels], index + at - 1)
        stays_open = missing[-1][channels] & (np.diff(channels, append=-1) != 0)
        self.opened[:] = -1
        self.opened[channels[stays_open]] = begins[stays_open]
        self._close(begins[~stays_open], index + np.nonzero(changes == -1)[1], channels[~stays_open])
        return bool(stays_open.any())

    def _close(self, begins: NDArray[Any], ends: NDArray[Any], channels: NDArray[Any]) -> None:
        if not len(begins):
            return
        order = np.lexsort((channels, begins, ends))
        begins, ends, channels = begins[order], ends[order], channels[order]
        bounds = np.flatnonzero(np.r_[True, (np.diff(begins) != 0) | (np.diff(ends) != 0), True])
        listed = min(len(bounds) - 1, MAX_LISTED - len(self.closed))
        for low, high in pairwise(bounds[: listed + 1]):
            self.closed.append([int(begins[low]), int(ends[low]), self.reason, channels[low:high].tolist()])
        self.unlisted += len(bounds) - 1 - listed

    def entries(self, stream: str, spec: Spec, written: int, sender: str) -> list[dict[str, Any]]:
        """Return the gaps as run.json lists them. One that is still open ends at `written`."""
        relayed = {"reason": f"missing on host '{sender}'", "relayed": True}
        still_open = [
            [begin, written, self.reason, np.flatnonzero(self.opened == begin).tolist()]
            for begin in sorted(set(self.opened.tolist()) - {-1})
        ]
        return [
            {
                "stream": stream,
                "channels": [spec.names[channel] for channel in channels],
                "start_s": spec.time(begin),
                "end_s": spec.time(end),
                "samples": end - begin,
                **(relayed if reason is None else {"reason": reason}),
            }
            for begin, end, reason, channels in (*self.closed, *still_open)
        ]
