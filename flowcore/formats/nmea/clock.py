"""Turns a GPS receiver's times of day into stream times, which never go back."""

import datetime
from dataclasses import dataclass

_DAY_S = 86_400
# Without a fix, a receiver's clock may be anywhere: it is believed only this far from what came before.
_AFTER_A_FIX_S, _AFTER_NO_FIX_S = 3600.0, 120.0
# A longer step is the date's rollover after 1024 weeks, or another log.
_LONGEST_PAUSE_S = 366 * _DAY_S
_USUAL_STEP_S = 1.0


@dataclass
class ReceiverClock:
    """`time` and `second` are the latest event's stream time and second of the day; `fix_…` are the latest fix's.

    `guesses` counts the events that were put one step after the last, since their own time would not do.
    """

    time: float | None = None
    second: float | None = None
    fix_time: float = 0.0
    fix_second: float | None = None
    fix_day: int | None = None
    step: float = _USUAL_STEP_S
    guesses: int = 0

    def place(self, second: float | None, day: int | None, has_fix: bool) -> float:
        """Return the next event's stream time; the first is at 0."""
        time = 0.0 if self.time is None else self._believed(self.time, second, day, has_fix)
        if self.time is not None and time is not None and time > self.time:
            self.step = min(time - self.time, _USUAL_STEP_S)
        if time is None:
            time = (self.time or 0.0) + self.step
            self.guesses += 1
        # To the microsecond, so that sums of tenths do not gather rounding errors.
        self.time, self.second = round(time, 6), second
        if has_fix and second is not None:
            if day is None and self.fix_day is not None and self.fix_second is not None:
                day = self.fix_day + round((self.fix_second + self.time - self.fix_time - second) / _DAY_S)
            self.fix_time, self.fix_second, self.fix_day = self.time, second, day
        return self.time

    def pass_second(self) -> float:
        """Return the stream time one second on, for a receiver that is silent."""
        self.time, self.second = 0.0 if self.time is None else round(self.time + 1, 6), None
        return self.time

    def fix_utc(self) -> str:
        """Return the latest fix's time in ISO 8601, without a date if the receiver has given none."""
        minutes, seconds = divmod(self.fix_second or 0.0, 60)
        if minutes == _DAY_S // 60:
            minutes, seconds = minutes - 1, seconds + 60  # a leap second
        date = "" if self.fix_day is None else f"{datetime.date.fromordinal(self.fix_day)}T"
        return f"{date}{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}Z"

    def _believed(self, latest: float, second: float | None, day: int | None, has_fix: bool) -> float | None:
        if second is None:
            return None
        if self.fix_second is not None:
            since = _nearest(second - self.fix_second)
            if day is not None and self.fix_day is not None:
                dated = (day - self.fix_day) * _DAY_S + second - self.fix_second
                # Some receivers change the date a moment before or after midnight.
                if 0 <= dated <= _LONGEST_PAUSE_S and not 0 <= since <= _AFTER_NO_FIX_S:
                    since = dated
            step = round(self.fix_time + since - latest, 6)
            if step >= 0 if has_fix else 0 < step <= _AFTER_A_FIX_S:
                return latest + step
        if self.second is not None and 0 < (step := _nearest(second - self.second)) <= _AFTER_NO_FIX_S:
            return latest + step
        return None


def _nearest(seconds: float) -> float:
    """Return a difference between times of day, taken across midnight where that is shorter."""
    return (seconds + _DAY_S / 2) % _DAY_S - _DAY_S / 2
