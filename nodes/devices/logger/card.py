"""Our layout for the pressure logger's card, version 1: numbered, checksummed blocks of a second each.

Blocks are bridge packets. A description of the recording goes before every sixtieth, so that damage cannot take it.
"""

import math
import struct
from dataclasses import dataclass
from pathlib import Path

from flowcore import Missing, SetupError

from ..bridge import packets
from ..chips import words
from ..codes.queue import Codes, Stretches, unpacked
from .gauges import GaugeCalibration
from .protocol import GAINS, RATES_HZ

CUT_SHORT = "the file is cut short"
_BLOCK, _DESCRIPTION = 0xCB, 0xCD
_FIELDS = struct.Struct("<HB?d8d")  # rate, gain, simulated, time of day, calibration
_DESCRIBED_EVERY_S = 60
_FRAME_BYTES = 6
_LONGEST_LOSS_S = 7 * 86_400
_SEARCH_BYTES, _SEARCHES = 1 << 18, 512


@dataclass(frozen=True)
class Description:
    """`clock_s` is the first sample's time of day."""

    rate: int
    gain: int
    calibration: GaugeCalibration | None = None
    clock_s: float | None = None
    simulated: bool = False


def encode(description: Description, first_second: int, codes: Codes) -> bytes:
    """Return the blocks for codes that begin at this second. Only a file's last block may be short."""
    points = description.calibration or [[math.nan] * 4]
    clock_s = math.nan if description.clock_s is None else description.clock_s
    fields = _FIELDS.pack(description.rate, description.gain, description.simulated, clock_s, *points[0], *points[-1])
    data, size = words.pack(codes).tobytes(), description.rate * _FRAME_BYTES
    written = []
    for second, at in enumerate(range(0, len(data), size), first_second):
        if second % _DESCRIBED_EVERY_S == 0:
            written.append(packets.packet(_DESCRIPTION, second, fields))
        written.append(packets.packet(_BLOCK, second, data[at : at + size]))
    return b"".join(written)


def describe(path: Path) -> Description:
    """Return the first sound description in a file."""
    held = b""
    with path.open("rb") as file:
        for _ in range(_SEARCHES):
            found, held = packets.unpack(held + file.read(_SEARCH_BYTES), _DESCRIPTION, [_FIELDS.size])
            for _, payload in found:
                rate, gain, simulated, clock_s, *points = _FIELDS.unpack(payload)
                if rate in RATES_HZ and gain in GAINS:
                    calibration = [points[:4], points[4:]] if all(map(math.isfinite, points)) else None
                    return Description(rate, gain, calibration, clock_s if 0 <= clock_s < 86_400 else None, simulated)
    remedy = "for a file of bare samples, set layout to packed or chip, and give rate and gain"
    raise SetupError(f"{path} is not a card in flowcore's layout, version {packets.VERSION}", remedy, "port")


@dataclass
class CardDecoder:
    """`given` counts samples, and `tail` the bytes since the last sound block. `strays` counts blocks out of order."""

    rate: int
    held: bytes = b""
    given: int = 0
    tail: int = 0
    strays: int = 0

    def feed(self, data: bytes, is_last: bool = False) -> list[Stretches]:
        whole = self.held + data
        lengths = range(_FRAME_BYTES, self.rate * _FRAME_BYTES + 1, _FRAME_BYTES)
        blocks, self.held = packets.unpack(whole, _BLOCK, lengths, is_last)
        self.tail += len(data)
        if blocks:
            last = packets.packet(_BLOCK, *blocks[-1])
            self.tail = len(whole) - whole.rfind(last, 0, len(whole) - len(self.held)) - len(last)
        stretches: Stretches = []
        run: list[bytes] = []
        for second, payload in blocks:
            lost = second * self.rate - self.given
            if not 0 <= lost <= _LONGEST_LOSS_S * self.rate:
                self.strays += 1
                continue
            if lost:
                stretches += [*unpacked(run, _FRAME_BYTES), Missing(lost, "blocks of the file are damaged or lost")]
                run = []
            run.append(payload)
            self.given += lost + len(payload) // _FRAME_BYTES
        return [stretches + unpacked(run, _FRAME_BYTES)]

    def flush(self) -> list[Stretches]:
        [stretches] = self.feed(b"", is_last=True)
        tail, self.tail = self.tail, 0
        block_bytes = self.rate * _FRAME_BYTES + packets.OVERHEAD_BYTES
        if tail:
            reason = CUT_SHORT if tail < block_bytes else "the end of the file is damaged"
            stretches.append(Missing(max(tail * self.rate // block_bytes, 1), f"{reason} (length by the bytes)"))
        return [stretches]
