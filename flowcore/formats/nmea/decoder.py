"""Decodes NMEA 0183: a GPS receiver's bytes in, one position event out for each moment that it reports on."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from ...core.notes import DataLoss
from ...core.streams import EventSpec
from .clock import ReceiverClock
from .sentences import Report, Sentences, read_sentence

_NUMBERS = ("latitude_deg", "longitude_deg", "altitude_m", "speed_m_s", "course_deg", "satellites", "hdop")
POSITIONS = EventSpec({"fix": bool, **dict.fromkeys(_NUMBERS, float), "status": str, "utc": str})
_MEASURED = ("fix", "differential", "rtk")
# Where a moment's sentences differ, the later in this list stands: older kinds of sentence cannot say more than "fix".
_STATUSES = ("no fix", *_MEASURED, "estimated", "manual", "simulated")


@dataclass
class NmeaDecoder:
    """The sentences of one moment are merged, whatever their talker. Its event is given when the next begins."""

    sentences: Sentences = field(default_factory=Sentences)
    clock: ReceiverClock = field(default_factory=ReceiverClock)
    moment: Report = field(default_factory=dict)
    addresses: list[str] = field(default_factory=list)
    malformed: int = 0
    events: int = 0
    fixes: int = 0

    def feed(self, data: bytes) -> list[Report]:
        rows = []
        for sentence in self.sentences.feed(data):
            try:
                report = read_sentence(sentence)
            except ValueError:
                self.malformed += 1
                continue
            if report is None:
                continue
            address = sentence[:5]
            # A receiver that does not know the time yet shows a new moment only by repeating itself.
            if report.get("second") != self.moment.get("second") or address in self.addresses:
                rows += self._close_moment()
            statuses = [each["status"] for each in (self.moment, report) if "status" in each]
            self.moment = report | self.moment | ({"status": max(statuses, key=_STATUSES.index)} if statuses else {})
            self.addresses.append(address)
        return rows

    def flush(self) -> list[Report]:
        """Return what was held back, since the bytes break off here."""
        return self.feed(b"\n") + self._close_moment()

    def silence(self) -> Report:
        """Return the event for one more second without a word from the receiver."""
        return _row(self.clock.pass_second(), {"status": "silent"})

    def notes(self) -> Iterator[str]:
        found = self.sentences
        losses = {
            "sentence(s) cut short or with a wrong checksum, left out": found.damaged,
            "malformed sentence(s), left out": self.malformed,
        }
        others = {
            "byte(s) that are not NMEA, left out": found.junk_bytes,
            "sentence(s) without a checksum, taken on trust": found.unchecked,
            f"of {self.events:,} report(s) without a fix": self.events - self.fixes,
            "report(s) whose time was missing or jumped, put one step after the last": self.clock.guesses,
        }
        yield from (DataLoss(f"{count:,} {what}") for what, count in losses.items() if count)
        yield from (f"{count:,} {what}" for what, count in others.items() if count)

    def _close_moment(self) -> list[Report]:
        moment, self.moment, self.addresses = self.moment, {}, []
        if "status" not in moment:
            return []
        has_fix, second = moment["status"] in _MEASURED, moment.get("second")
        has_place = "latitude_deg" in moment
        time = self.clock.place(second, moment.get("day"), has_place)
        self.events, self.fixes = self.events + 1, self.fixes + has_fix
        return [_row(time, moment, self.clock.fix_utc() if has_place and second is not None else "")]


def _row(time: float, moment: Report, utc: str = "") -> Report:
    numbers = {name: moment.get(name, math.nan) for name in _NUMBERS}
    return {"time_s": time, "fix": moment["status"] in _MEASURED, **numbers, "status": moment["status"], "utc": utc}
