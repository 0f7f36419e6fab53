"""The rates that a bridged chip has been told to run at."""

from bisect import bisect_left
from dataclasses import dataclass


@dataclass
class RateSchedule:
    """`changes` holds [slot, rate] in order; the first is in force."""

    changes: list[list[int]]

    def change(self, slot: int, rate: int) -> None:
        """Set the rate from a slot on, in place of whatever was to happen then."""
        self.changes[bisect_left(self.changes, [slot]) :] = [[slot, rate]]

    def advance(self, slot: int) -> int:
        """Forget what lies before a slot, and give the rate in it."""
        while len(self.changes) > 1 and self.changes[1][0] <= slot:
            del self.changes[0]
        return self.changes[0][1]

    def lasts_until(self, latest: int) -> int:
        """Return the slot in which the rate in force changes, or `latest` if that comes first."""
        return min(self.changes[1][0], latest) if len(self.changes) > 1 else latest
