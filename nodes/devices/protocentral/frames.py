"""ProtoCentral's framing: 0A FA, the payload's length, 02, the payload, 00 0B.

Nothing is escaped, counted or checksummed, so damage shows only where it breaks that pattern.
"""

import re
from collections.abc import Callable
from dataclasses import InitVar, dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from flowcore import Missing
from flowcore.device import Ports, gap_in_all, joined

from ..reasons import CORRUPT

#: A record for each frame, with the payload's fields.
Payloads: TypeAlias = NDArray[np.void]
_FOOTER = b"\x00\x0b"


def frame_type(payload: np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype([("header", "V5"), ("payload", payload), ("footer", "V2")])


def encode(payloads: Payloads) -> bytes:
    frames = np.empty(len(payloads), frame_type(payloads.dtype))
    frames["header"], frames["payload"], frames["footer"] = _header(payloads.dtype), payloads, _FOOTER
    return frames.tobytes()


def _header(payload: np.dtype[Any]) -> bytes:
    return b"\x0a\xfa%s\x02" % payload.itemsize.to_bytes(2, "little")


@dataclass
class ProtocentralDecoder:
    """`convert` turns payloads into the pieces of `ports` outputs.

    `skipped` counts the bytes passed over since the last frame, and `reported` the samples given up for them. Until
    it has `begun`, bytes are start-up text or the rest of a frame, and stand for no time.
    """

    payload: InitVar[np.dtype[Any]]
    convert: InitVar[Callable[[Payloads], Ports]]
    ports: int
    held: bytes = b""
    begun: bool = False
    skipped: int = 0
    reported: int = 0

    def __post_init__(self, payload: np.dtype[Any], convert: Callable[[Payloads], Ports]) -> None:
        self._frame, self._convert = frame_type(payload), convert
        one = b"%s.{%d}%s" % (re.escape(_header(payload)), payload.itemsize, re.escape(_FOOTER))
        self._frames = re.compile(b"(?:%s)++" % one, re.DOTALL)

    def feed(self, data: bytes) -> Ports:
        data, at, parts = self.held + data, 0, []
        for run in self._frames.finditer(data):
            parts += [
                self._skip(run.start() - at, is_last=True),
                self._convert(np.frombuffer(run[0], self._frame)["payload"]),
            ]
            at, self.begun = run.end(), True
        undecided = max(len(data) - self._frame.itemsize + 1, at)
        self.held = data[undecided:]
        return joined(self.ports, [*parts, self._skip(undecided - at, is_last=False)])

    def flush(self) -> Ports:
        # A frame that is only cut short is no damage.
        ports = self._skip(len(self.held) if self.skipped else 0, is_last=True)
        self.held, self.begun = b"", False
        return ports

    def _skip(self, count: int, is_last: bool) -> Ports:
        if self.begun:
            self.skipped += count
        worth = self.skipped / self._frame.itemsize
        lost = (max(round(worth), 1) if is_last and worth else int(worth)) - self.reported
        self.skipped, self.reported = (0, 0) if is_last else (self.skipped, self.reported + lost)
        return gap_in_all(self.ports, Missing(lost, CORRUPT))
