"""A made-up breathing belt. A packet holds B5, a counter, the stretch in 0.01 mm, and the sum of those four bytes."""

import struct
from dataclasses import dataclass

import numpy as np

from flowcore import Missing, Output, Spec, param
from flowcore.device import Device, Pieces, Ports

SYNC, RATE_HZ = 0xB5, 50
PACKET = struct.Struct("<BBhB")


@dataclass
class BeltDecoder:
    held: bytes = b""
    expected: int | None = None

    def feed(self, data: bytes) -> Ports:
        data, at = self.held + data, 0
        pieces: Pieces = []
        while at + PACKET.size <= len(data):
            sync, counter, stretch, checksum = PACKET.unpack_from(data, at)
            if sync != SYNC or checksum != sum(data[at : at + 4]) % 256:
                at += 1
                continue
            if self.expected is not None and (lost := (counter - self.expected) % 256):
                pieces.append(Missing(lost, "packets were lost or damaged"))
            pieces.append(np.array([[stretch / 100]]))
            self.expected, at = counter + 1, at + PACKET.size
        self.held = data[at:]
        return [pieces]

    def flush(self) -> Ports:
        self.held, self.expected = b"", None
        return []


class BreathBelt(Device):
    """Read the stretch of a breathing belt at 50 Hz."""

    outputs = {"stretch": Output(doc="In mm.")}
    breaths: float = param("How many the simulated wearer takes in a minute.", default=15, above=0)

    def signals(self) -> list[Spec]:
        return [Spec(RATE_HZ, ["stretch"], "mm")]

    def bytes_per_sample(self) -> float:
        return PACKET.size

    def decoder(self) -> BeltDecoder:
        return BeltDecoder()

    def emulated_bytes(self, first: int, count: int) -> bytes:
        numbers = range(first, first + count)
        stretch = np.rint(1000 * np.sin(2 * np.pi * self.breaths / 60 * np.array(numbers) / RATE_HZ))
        bodies = (struct.pack("<BBh", SYNC, n % 256, int(each)) for n, each in zip(numbers, stretch, strict=True))
        return b"".join(body + bytes([sum(body) % 256]) for body in bodies)
