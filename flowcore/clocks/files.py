"""Puts the files of one run on one clock, as far as they tell how their clocks relate."""

from collections.abc import Collection, Mapping
from datetime import datetime, time, timedelta

from ..core.errors import InputError
from ..formats.recording import Recording, Timing
from ..formats.times.stamps import DAY_S, seconds_at

# Dated events further than this from a signal belong to another recording, or its date has been disguised.
_SAME_STUDY_S = 31 * DAY_S
_SAME_TIME_S = 1e-3
# A clock time below the first may as well be the time elapsed. It is, unless the signal starts within the second.
_MAYBE_ELAPSED_S, _SOON_S = 3600, 2 * 3600
_COUNT_FROM_START = "give their times in seconds from the start of the signal, in a column named time_s"


def share_clock(recordings: Collection[Recording]) -> None:
    """Set each one's `shift` from its `timing`, so that times count from the earliest signal's first."""
    for recording in recordings:
        recording.shift, recording.clock_notes = 0.0, ()
    firsts = {each: each.timing.first for each in recordings if each.timing and each.timing.first is not None}
    signals = {each: first for each, first in firsts.items() if not each.events}
    by_day = {each: first for each, first in signals.items() if each.timing and each.timing.from_midnight}
    origin = _align({each: first for each, first in signals.items() if each not in by_day})
    of_day = _align(_around_midnight(by_day))
    others = [each for each in recordings if not each.events]
    for recording, first in firsts.items():
        if recording.events and others:
            _place_events(recording, first, origin, of_day, others)
    dated = [each for each in others if each.date_at_zero()]
    for recording in dated[1:]:
        # A sensor's own clock is better than the dates that a phone gave its files.
        pair = [signals.get(each, 0.0) for each in (recording, dated[0])]
        if min(pair) < DAY_S or max(pair) - (origin or 0) >= DAY_S:
            _note_other_start(recording, dated[0])
    if origin is not None and of_day is not None:
        for recording in by_day:
            _note(recording, "its times of day do not align it with files on another kind of clock")


def _align(signals: Mapping[Recording, float]) -> float | None:
    """Shift signals by their first times, and return the earliest. One far from that has a clock of its own."""
    if not signals:
        return None
    origin = min(signals.values())
    rate, *other_rates = {each.timing.rate for each in signals if each.timing}
    for recording, first in signals.items():
        if first - origin < DAY_S:
            # Signals of one rate can be joined only if their samples coincide.
            recording.shift = first - origin if other_rates else round((first - origin) * rate) / rate
    return origin


def _around_midnight(signals: Mapping[Recording, float]) -> dict[Recording, float]:
    """Move times of day by whole days, so that 00:01 comes after 23:59."""
    some = next(iter(signals.values()), 0.0)
    return {each: first - _days(first - some) for each, first in signals.items()}


def _days(seconds: float) -> int:
    """Round seconds to the nearest whole number of days."""
    return round(seconds / DAY_S) * DAY_S


def _place_events(
    events: Recording, first: float, origin: float | None, of_day: float | None, signals: list[Recording]
) -> None:
    """`origin` and `of_day` are the run's time 0 on the signals' clocks of numbers and of the day."""
    timing = events.timing
    zero = next(filter(None, (each.date_at_zero() for each in signals)), None)
    if timing and timing.from_midnight:
        # A signal's numbers may be seconds from midnight too.
        counted = origin if origin and origin < DAY_S else None
        start = _since_midnight(zero) if zero else counted if of_day is None else of_day
        _by_time_of_day(events, first, None, start)
    elif timing and timing.started and zero and (timing.is_dated or abs(first) < _SAME_STUDY_S):
        _by_date(events, timing, zero, origin)
    elif timing and timing.is_dated and of_day is not None:
        _by_time_of_day(events, first, timing.started, of_day)
    elif timing and timing.is_dated and (origin is None or abs(first - origin) > _SAME_STUDY_S):
        # A signal that cannot be opened has a fault of its own.
        if all(each.timing for each in signals):
            cause = f"{events.label}: its events have dates, but {signals[0].label} does not state when it started"
            raise InputError(cause, _COUNT_FROM_START)
    elif origin is not None and first > origin - DAY_S:
        events.shift = -origin


def _by_time_of_day(events: Recording, first: float, started: datetime | None, start: float | None) -> None:
    if start is None:
        unknown = "no signal states when it started, so its clock times count from the first sample"
        _note(events, f"{unknown}; if they are times of day, {_COUNT_FROM_START}")
        return
    after = (_since_midnight(started) if started else first) - start
    after -= _days(after)
    if first < _MAYBE_ELAPSED_S and abs(after) > _SOON_S:
        _note(events, "its clock times are taken as the time elapsed since the first sample")
    else:
        events.shift = after - first
        _note(events, f"by the time of day, its first event is at {after:.10g} s of the signal")


def _by_date(events: Recording, timing: Timing, zero: datetime, origin: float | None) -> None:
    assert timing.started is not None
    later = _later_by(timing.started, zero)
    if abs(later) > _SAME_STUDY_S:
        cause = f"it starts at {timing.started}, far from the signal's start, {zero}"
        if timing.is_dated:
            raise InputError(f"{events.label}: {cause}", f"correct the dates, or {_COUNT_FROM_START}")
        _note(events, f"{cause}, so both count from 0")
        return
    if (timing.started.tzinfo is None) != (zero.tzinfo is None):
        _note(events, "of it and the signal, only one states a time zone; both are taken to be in that")
    events.shift = later - seconds_at(timing.started) * timing.is_dated
    # Dates hold only microseconds, so the files' own numbers are finer.
    if origin and abs(events.shift + origin) < _SAME_TIME_S:
        events.shift = -origin


def _note_other_start(recording: Recording, other: Recording) -> None:
    own, theirs = recording.date_at_zero(), other.date_at_zero()
    if own and theirs and abs(later := _later_by(own, theirs)) > _SAME_TIME_S:
        _note(
            recording,
            f"it states a start {timedelta(seconds=abs(later))} {'later' if later > 0 else 'earlier'} than that of "
            f"{other.label}, but the two are not aligned by it",
        )


def _later_by(date: datetime, other: datetime) -> float:
    """Return the difference in seconds. A date without a zone is taken to be in the other's."""
    if date.tzinfo is None or other.tzinfo is None:
        date, other = date.replace(tzinfo=None), other.replace(tzinfo=None)
    return (date - other).total_seconds()


def _since_midnight(date: datetime) -> float:
    return (date - datetime.combine(date, time(), date.tzinfo)).total_seconds()


def _note(recording: Recording, note: str) -> None:
    recording.clock_notes += (note,)
