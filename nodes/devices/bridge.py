"""Our bridge protocol, version 1, which carries an SPI chip's frames over a serial port or TCP.

Time is cut into numbered slots of 40 ms. The bridge sends one packet for each, with the frames taken in it: their
number tells the rate, and none means powered down. A command is a packet the other way that names a slot and a rate.
"""

import struct
from collections.abc import Container
from dataclasses import dataclass
from zlib import crc32

VERSION = 1
SLOTS_PER_S = 25
SLOT_NUMBERS = 2**32
_SYNC = b"\xfc\xb1"
_HEADER = struct.Struct("<4sIH")  # sync, version and chip; slot; the payload's length
_CHECKSUM = struct.Struct("<I")
OVERHEAD_BYTES = _HEADER.size + _CHECKSUM.size
COMMAND = struct.Struct("<H")  # frames a second


@dataclass(frozen=True)
class ChipFormat:
    """What the bridge needs to know of a chip. Each of `rates` is twice the one before, and fills a slot evenly."""

    code: int
    frame_bytes: int
    rates: tuple[int, ...]

    def payload_bytes(self, rate: int) -> int:
        return rate // SLOTS_PER_S * self.frame_bytes


def packet(chip: int, slot: int, payload: bytes) -> bytes:
    body = _HEADER.pack(_SYNC + bytes((VERSION, chip)), slot % SLOT_NUMBERS, len(payload)) + payload
    return body + _CHECKSUM.pack(crc32(body))


def command(chip: int, slot: int, rate: int) -> bytes:
    return packet(chip, slot, COMMAND.pack(rate))


def slots_between(earlier: int, later: int) -> int:
    """Signed, and right when the numbers have wrapped round."""
    return (later - earlier + SLOT_NUMBERS // 2) % SLOT_NUMBERS - SLOT_NUMBERS // 2


def unpack(data: bytes, chip: int, lengths: Container[int]) -> tuple[list[tuple[int, bytes]], bytes]:
    """The slot and payload of each sound packet, and the bytes at the end that may begin another.

    Only the given `lengths` are believed, or a damaged one would hold up the packets behind it.
    """
    opening, at = _SYNC + bytes((VERSION, chip)), 0
    found: list[tuple[int, bytes]] = []
    while (begin := data.find(opening, at)) >= 0:
        if begin + _HEADER.size > len(data):
            return found, data[begin:]
        _, slot, length = _HEADER.unpack_from(data, begin)
        end, at = begin + _HEADER.size + length, begin + 1
        if length not in lengths:
            continue
        if end + _CHECKSUM.size > len(data):
            return found, data[begin:]
        if crc32(data[begin:end]) == _CHECKSUM.unpack_from(data, end)[0]:
            found.append((slot, data[end - length : end]))
            at = end + _CHECKSUM.size
    return found, data[max(len(data) - len(opening) + 1, at) :]
