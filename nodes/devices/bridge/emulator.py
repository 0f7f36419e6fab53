"""The far end of the bridge, which sends a chip's frames at the rate that it was told."""

from collections.abc import Callable
from dataclasses import InitVar, dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from . import packets
from .rate_schedule import RateSchedule

# A closed loop asks for a few slots at a time, which would cost far more than working out many at once.
_SLOTS_A_PAGE = 400


class SlotEmulator(Protocol):
    """The far end of any protocol that is made of bridge packets."""

    def hear(self, data: bytes) -> None:
        """Take bytes from the computer, which may hold commands."""

    def send(self, slots: range) -> bytes:
        """Return the packets of these slots."""


@dataclass
class BridgeEmulator:
    """`frames(rate, first, count)` gives the chip's frames, a row of bytes each. It starts at `rate`."""

    chip: InitVar[packets.ChipFormat]
    frames: InitVar[Callable[[int, int, int], NDArray[np.uint8]]]
    rate: int
    next_slot: int = 0
    held: bytes = b""
    schedule: RateSchedule = field(init=False)

    def __post_init__(self, chip: packets.ChipFormat, frames: Callable[[int, int, int], NDArray[np.uint8]]) -> None:
        self.schedule = RateSchedule([[0, self.rate]])
        self._chip, self._frames = chip, frames
        self._page: tuple[int, int, bytes] = (-1, 0, b"")

    def hear(self, data: bytes) -> None:
        commands, self.held = packets.unpack(self.held + data, self._chip.code, [packets.COMMAND.size])
        for slot, payload in commands:
            [rate] = packets.COMMAND.unpack(payload)
            if rate == 0 or rate in self._chip.rates:
                self.schedule.change(self.next_slot + max(packets.slots_between(self.next_slot, slot), 0), rate)

    def send(self, slots: range) -> bytes:
        self.next_slot, slot, sent = slots.stop, slots.start, []
        while slot < slots.stop:
            number, place = divmod(slot, _SLOTS_A_PAGE)
            rate = self.schedule.advance(slot)
            count = min(self.schedule.lasts_until(slots.stop), (number + 1) * _SLOTS_A_PAGE) - slot
            size = self._chip.payload_bytes(rate) + packets.OVERHEAD_BYTES
            sent.append(self._packets(number, rate)[place * size : (place + count) * size])
            slot += count
        return b"".join(sent)

    def _packets(self, number: int, rate: int) -> bytes:
        if self._page[:2] != (number, rate):
            count = rate // packets.SLOTS_PER_S * _SLOTS_A_PAGE
            frames = self._frames(rate, number * count, count) if rate else np.empty(0, np.uint8)
            payloads = frames.reshape(_SLOTS_A_PAGE, self._chip.payload_bytes(rate))
            self._page = number, rate, packets.series(self._chip.code, number * _SLOTS_A_PAGE, payloads)
        return self._page[2]
