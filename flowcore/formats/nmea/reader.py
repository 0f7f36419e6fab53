"""Reads a GPS receiver's NMEA log as position events."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from ...core.errors import InputError, quote, suggest
from ...core.notes import DataLoss, prefixed
from ...core.streams import Events, EventSpec
from ..contracts import EventReader, Hints
from ..text.file import TextFile
from .decoder import POSITIONS, NmeaDecoder
from .sentences import Report


class NmeaReader(EventReader):
    """Times count from the log's first report."""

    format = "NMEA 0183"
    chooses = True

    def __init__(self, path: Path, fields: Sequence[str] = (), hints: Hints | None = None) -> None:
        super().__init__(path, fields, hints or Hints())
        for name in fields:
            if name not in POSITIONS.fields:
                remedy = suggest(name, POSITIONS.fields, "fields")
                raise InputError(f"{path}: an NMEA log has no field {quote(name)}", remedy)
        self.spec = EventSpec({name: POSITIONS.fields[name] for name in fields or POSITIONS.fields})
        self._log = TextFile(path, [])

    def progress(self) -> float:
        return self._log.progress()

    def close(self) -> None:
        self._log.close()

    def pieces(self) -> Iterator[Events]:
        decoder = NmeaDecoder()
        for rows in self._decode(decoder):
            self.notes[:] = [prefixed(self.path, note) for note in decoder.notes()]
            if self._log.cut_short:
                self.notes.insert(0, DataLoss(f"{self.path}: the gzip file is cut short"))
            if rows:
                events = POSITIONS.events(rows)
                yield Events.of({name: events[name] for name in ("time_s", *self.spec.fields)}, rows[-1]["time_s"])
        if not decoder.events:
            raise InputError(
                f"{self.path}: it holds no intact GGA, GNS, RMC or GLL sentence",
                "set the receiver to send one of them, and check the baud rate that it was logged at",
            )

    def _decode(self, decoder: NmeaDecoder) -> Iterator[list[Report]]:
        # Not as text, since receivers mix binary messages in.
        yield from map(decoder.feed, self._log.blocks())
        yield decoder.flush()
