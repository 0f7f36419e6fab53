"""A patient's days and nights, by their own clock."""

from dataclasses import dataclass
from datetime import date, datetime, time
from zoneinfo import ZoneInfo

QUARTER_MS = 900_000
HOUR_MS = 3_600_000


@dataclass(frozen=True)
class Calendar:
    """A day, given as its date's ordinal, begins when the night ends and includes the night that follows.

    Every time zone and both limits of the night lie on quarters of an hour, so no quarter is in two periods.
    """

    zone: ZoneInfo
    night_start: time
    night_end: time

    def local(self, time_ms: int) -> datetime:
        return datetime.fromtimestamp(time_ms / 1000, self.zone)

    def iso(self, time_ms: int) -> str:
        return self.local(time_ms).isoformat(timespec="milliseconds")

    def day_begins(self, day: int) -> int:
        return self._moment(day, self.night_end)

    def night_begins(self, day: int) -> int:
        is_after_midnight = self.night_start < self.night_end
        begins = self._moment(day + 1 if is_after_midnight else day, self.night_start)
        # A change to summer time can swallow a short period.
        return min(max(begins, self.day_begins(day)), self.day_begins(day + 1))

    def period_of(self, time_ms: int) -> tuple[int, bool]:
        """Return the day that holds a time, and whether it is night then."""
        day = self.local(time_ms).toordinal() + 1
        while self.day_begins(day) > time_ms:
            day -= 1
        return day, time_ms >= self.night_begins(day)

    def limits(self, day: int, is_night: bool) -> tuple[int, int]:
        if is_night:
            return self.night_begins(day), self.day_begins(day + 1)
        return self.day_begins(day), self.night_begins(day)

    def _moment(self, day: int, clock: time) -> int:
        return round(1000 * datetime.combine(date.fromordinal(day), clock, self.zone).timestamp())
