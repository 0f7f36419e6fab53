"""A GPS receiver that speaks NMEA 0183."""

import datetime
import math
import time
from collections.abc import Iterable

from flowcore import Events, EventSpec, InputError, Output, Spec, param
from flowcore.device.base import Device, Progress
from flowcore.device.connection import Link
from flowcore.device.transports import read_stretch
from flowcore.formats.nmea import POSITIONS, NmeaDecoder, Report, checksum

from ..sim.walk import SPEED_M_S, walk

_EMULATED = Spec(1, ["position"])
_EMULATED_FROM = datetime.datetime(2024, 6, 1, 12, tzinfo=datetime.UTC)
_MOST_EMULATED_S = 3600
_KNOTS = SPEED_M_S * 3600 / 1852
_SILENT_AFTER_S = 5.0
# Several seconds of any receiver's output.
_MOST_BYTES_BEFORE_A_REPORT = 16_384


class NmeaGps(Device):
    """Read a GPS receiver's NMEA sentences as positions. `sim` walks round a park, through an underpass.

    Times count from the first report, by the receiver's clock. A live receiver that has said nothing for 5 s
    gives an event a second with the status `silent`.
    """

    outputs = {
        "positions": Output(
            "events",
            "`fix`, `latitude_deg`, `longitude_deg`, `altitude_m`, `speed_m_s`, `course_deg`, `satellites`, `hdop`, "
            "`status`, `utc`.",
        )
    }
    baud: int = 9600
    seed: int = param("Of the simulated noise.", default=0, at_least=0)

    _reported_at: float | None = None

    def signals(self) -> list[Spec]:
        return [_EMULATED]

    def bytes_per_sample(self) -> float:
        return len(self.emulated_bytes(0, 1))

    def emulated_bytes(self, first: int, count: int) -> bytes:
        track = walk(first, count, self.seed).tolist()
        return b"".join(_sentences(second, *place) for second, place in enumerate(track, first))

    def setup(self) -> EventSpec:  # type: ignore[override]
        self._signal = _EMULATED
        return POSITIONS

    def start(self) -> Progress:
        return Progress(NmeaDecoder())

    def read(self, until: float) -> Events | None:  # type: ignore[override]
        state = self.state
        if self._link:
            return _events(self._listen(self._link))
        if self._file:
            data = read_stretch(self._file, state.position)
            state.position += len(data)
            return _events(state.decoder.feed(data)) if data else None
        # Two more, since a report is complete only once the next has begun.
        count = min(max(_EMULATED.count_before(until) - state.position, 0) + 2, _MOST_EMULATED_S)
        state.position += count
        return _events(state.decoder.feed(self.emulated_bytes(state.position - count, count)))

    def finish(self) -> Events:  # type: ignore[override]
        rows = self.state.decoder.flush()
        if self._file and not self.state.decoder.events:
            raise self._no_reports()
        return _events(rows)

    def notes(self) -> Iterable[str]:
        return self.state.decoder.notes() if self.state else ()

    def _listen(self, link: Link) -> list[Report]:
        decoder: NmeaDecoder = self.state.decoder
        data = b"".join(each for each in link.poll() if isinstance(each, bytes))
        self.state.position += len(data)
        rows, now = decoder.feed(data), time.monotonic()
        if not (decoder.events or decoder.moment) and self.state.position > _MOST_BYTES_BEFORE_A_REPORT:
            raise self._no_reports()
        if rows or self._reported_at is None:
            self._reported_at = now
        elif now - self._reported_at > _SILENT_AFTER_S and (decoder.events or decoder.moment):
            # These stay behind the receiver's own clock, so that its next report still fits in after them.
            rows = decoder.flush() or [decoder.silence()]
            self._reported_at += 1
        return rows

    def _no_reports(self) -> InputError:
        cause = f"{self.state.position:,} bytes from {self.port} hold no intact GGA, GNS, RMC or GLL sentence"
        return InputError(cause, "check the baud rate (often 4800 or 9600), and that the receiver is set to NMEA")


def _events(rows: list[Report]) -> Events:
    return POSITIONS.events(rows, rows[-1]["time_s"] if rows else -math.inf)


def _sentences(second: int, latitude: float, longitude: float, course: float) -> bytes:
    moment = _EMULATED_FROM + datetime.timedelta(seconds=second)
    clock, date = f"{moment:%H%M%S}.00", f"{moment:%d%m%y}"
    if math.isnan(latitude):
        bodies = f"GPGGA,{clock},,,,,0,00,,,M,,M,,", f"GPRMC,{clock},V,,,,,,,{date},,,N"
    else:
        place = f"{_angle(latitude, 2, 'NS')},{_angle(longitude, 3, 'EW')}"
        bodies = (
            f"GPGGA,{clock},{place},1,09,1.0,45.0,M,45.4,M,,",
            f"GPRMC,{clock},A,{place},{_KNOTS:.2f},{course:.1f},{date},,,A",
        )
    return "".join(f"${body}*{checksum(body.encode()):02X}\r\n" for body in bodies).encode()


def _angle(degrees: float, digits: int, sides: str) -> str:
    whole, minutes = divmod(round(abs(degrees) * 60, 5), 60)
    return f"{whole:0{digits}.0f}{minutes:08.5f},{sides[degrees < 0]}"
