"""Dates and times of day in cells, and the calendars that plain numbers may count in."""

from datetime import UTC, datetime, timedelta, timezone
from typing import NamedTuple

from ..._ext.formats.table_text import read_stamp

# As in ext/formats/table_clock.h: how to read a cell, and what it held.
MONTH_FIRST, HOURS_FIRST = 1, 2
HAS_DATE, HAS_TIME, HAS_ZONE, HAS_HOURS, PAIR, EITHER_ORDER = 1, 2, 4, 8, 16, 32

DAY_S = 86_400
#: The seconds from the day before a spreadsheet's day 1 to 1970.
SPREADSHEET_S = 25_569 * DAY_S
#: The years 2000 to 2099, in seconds since 1970.
_RECENT = 946_684_800, 4_102_444_800
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Stamp(NamedTuple):
    """`seconds` count from 1970 if there is a date, else from midnight; `zone` has been taken off them."""

    seconds: int
    nanos: int
    zone: int
    parts: int


def stamp_of(cell: str, style: int | None = None) -> Stamp | None:
    """Read a cell as a date or time. Without a style, the day comes first unless only the month can."""
    text = cell.replace("\u202f", " ").replace("\xa0", " ").encode()
    found = (read_stamp(text, 0) or read_stamp(text, MONTH_FIRST)) if style is None else read_stamp(text, style)
    return Stamp(*found) if found else None


def is_recent(seconds: float) -> bool:
    return _RECENT[0] <= seconds < _RECENT[1]


def date_at(seconds: float, zone: int | None = 0) -> datetime:
    """Return the date at so many seconds since 1970. Without a zone they are taken to count local time."""
    date = _EPOCH + timedelta(seconds=seconds)
    return date.replace(tzinfo=None) if zone is None else date.astimezone(timezone(timedelta(seconds=zone)))


def seconds_at(date: datetime) -> float:
    """Undo `date_at`."""
    return (date if date.tzinfo else date.replace(tzinfo=UTC)).timestamp()


def read_date(text: str) -> datetime | None:
    stamp = stamp_of(text)
    if stamp is None or stamp.parts & (HAS_DATE | EITHER_ORDER) != HAS_DATE:
        return None
    return date_at(stamp.seconds + stamp.nanos / 1e9, stamp.zone if stamp.parts & HAS_ZONE else None)
