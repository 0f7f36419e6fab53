"""Finds NMEA 0183 sentences in bytes, and reads those that tell of a position."""

import datetime
import math
import operator
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeAlias

#: What one sentence states: `second` of the UTC day, `day` as an ordinal, and fields of a position event.
Report: TypeAlias = dict[str, Any]

# The standard allows 82, but receivers with more decimals pass that.
_LONGEST_SENTENCE = 256
_PIECE = re.compile(rb"[$\r\n][^$\r\n]*")
_SENTENCE = re.compile(rb"\$([A-Z][A-Z0-9]{3,9},[ -)+-~]*)(?:\*([0-9A-Fa-f]{2})|\Z)")
_TIME = re.compile(r"([01]\d|2[0-3])([0-5]\d)((?:[0-5]\d|60)(?:\.\d*)?)")
_ANGLE = re.compile(r"(\d{0,3})([0-5]\d(?:\.\d*)?)")
_NUMBER = re.compile(r"[-+]?(?:\d{1,9}\.?\d*|\.\d+)")
_M_S_A_KNOT = 1852 / 3600
_BY_QUALITY = dict(
    enumerate(
        ("no fix", "fix", "differential", "fix", "rtk", "rtk", "estimated", "manual", "simulated", "differential")
    )
)
_BY_MODE = {"R": "rtk", "F": "rtk", "D": "differential", "A": "fix", "P": "fix"}
_BY_MODE |= {"E": "estimated", "M": "manual", "S": "simulated"}


def checksum(body: bytes) -> int:
    """Return the checksum of the bytes between `$` and `*`."""
    return reduce(operator.xor, body, 0)


@dataclass
class Sentences:
    """A Sentences object finds the checked sentences in bytes, however those are split, and counts what it leaves out.

    A sentence cut short has no checksum, so none is taken without one from a receiver that has sent any.
    """

    rest: bytes = b"\n"
    in_comment: bool = False
    checked: int = 0
    unchecked: int = 0
    damaged: int = 0
    junk_bytes: int = 0

    def feed(self, data: bytes) -> Iterator[str]:
        # Without its zeros, UTF-16 is ASCII.
        *pieces, rest = _PIECE.findall(self.rest + data.replace(b"\0", b""))
        for piece in pieces:
            if sentence := self._take(self._shortened(piece)):
                yield sentence
        self.rest = self._shortened(rest)

    def _shortened(self, piece: bytes) -> bytes:
        self.junk_bytes += max(len(piece) - _LONGEST_SENTENCE, 0)
        return piece[:_LONGEST_SENTENCE]

    def _take(self, piece: bytes) -> str | None:
        if not piece.startswith(b"$"):
            self.in_comment = piece[1:3] in (b"#", b"# ", b"#\t")
        if self.in_comment:
            return None
        if not (match := _SENTENCE.match(piece)):
            is_sentence = piece.startswith(b"$") and piece[1:3].isupper()
            self.damaged += is_sentence
            self.junk_bytes += 0 if is_sentence else len(piece.strip())
            return None
        self.junk_bytes += len(piece[match.end() :].strip())
        if int(match[2], 16) != checksum(match[1]) if match[2] else self.checked:
            self.damaged += 1
            return None
        self.checked += bool(match[2])
        self.unchecked += not match[2]
        return match[1].decode().rstrip()


def read_sentence(sentence: str) -> Report | None:
    """Return what a sentence states, or None for a kind that is not read. Raise ValueError for a malformed one."""
    address, *cells = sentence.split(",")
    if address.startswith("P") or address[2:] not in _KINDS:
        return None
    least, read = _KINDS[address[2:]]
    if len(cells) < least:
        raise ValueError(sentence)
    return {name: value for name, value in read([*cells, ""]).items() if value is not None}


def _gga(cells: list[str]) -> Report:
    status = _BY_QUALITY.get(int(cells[5] or 0), "no fix")
    return _position(cells[0], cells[1:5], status, hdop=cells[7], altitude_m=cells[8]) | _satellites(cells[6])


def _gns(cells: list[str]) -> Report:
    # A letter for each constellation; the best counts.
    status = next((status for mode, status in _BY_MODE.items() if mode in cells[5]), "no fix")
    return _position(cells[0], cells[1:5], status, hdop=cells[7], altitude_m=cells[8]) | _satellites(cells[6])


def _rmc(cells: list[str]) -> Report:
    report = _position(cells[0], cells[2:6], _status(cells[1], cells[11]), course_deg=cells[7])
    if report["status"] != "no fix" and cells[6]:
        report["speed_m_s"] = _number(cells[6]) * _M_S_A_KNOT
    if len(date := cells[8]) == 6 and date.isdigit():
        # GPS began in 1980.
        report["day"] = _day(1980 + (int(date[4:]) - 80) % 100, int(date[2:4]), int(date[:2]))
    return report


def _gll(cells: list[str]) -> Report:
    return _position(cells[4], cells[:4], _status(cells[5], cells[6]))


def _zda(cells: list[str]) -> Report:
    day, month, year = (int(cell[:4] or 0) for cell in cells[1:4])
    return {"second": _second(cells[0]), "day": _day(year, month, day) if year >= 1980 else None}


# With the fewest cells that each may have.
_KINDS: dict[str, tuple[int, Callable[[list[str]], Report]]] = {
    "GGA": (12, _gga),
    "GNS": (10, _gns),
    "RMC": (11, _rmc),
    "GLL": (6, _gll),
    "ZDA": (4, _zda),
}


def _status(validity: str, mode: str) -> str:
    return _BY_MODE.get(mode or "A", "no fix") if validity == "A" else "no fix"


def _position(time: str, place: list[str], status: str, **numbers: str) -> Report:
    """Without a fix, receivers send zeros or their last position, so neither is read."""
    if status == "no fix" or not any(place[::2]):
        return {"second": _second(time), "status": "no fix"}
    return {
        "second": _second(time),
        "status": status,
        "latitude_deg": _degrees(place[0], place[1], ("N", "S"), 90),
        "longitude_deg": _degrees(place[2], place[3], ("E", "W"), 180),
        **{name: _number(cell) for name, cell in numbers.items() if cell},
    }


def _satellites(cell: str) -> Report:
    return {"satellites": _number(cell)} if cell else {}


def _second(cell: str) -> float | None:
    if match := _TIME.fullmatch(cell):
        return 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3])
    if cell:
        raise ValueError(cell)
    return None


def _day(year: int, month: int, day: int) -> int | None:
    try:
        return datetime.date(year, month, day).toordinal()
    except ValueError:
        return None


def _degrees(cell: str, side: str, sides: tuple[str, str], most: float) -> float:
    match = _ANGLE.fullmatch(cell)
    degrees = int(match[1] or 0) + float(match[2]) / 60 if match else math.inf
    if degrees > most or side not in sides:
        raise ValueError(cell)
    return degrees if side == sides[0] else -degrees


def _number(cell: str) -> float:
    if not _NUMBER.fullmatch(cell):
        raise ValueError(cell)
    return float(cell)
