"""The monitor's chips behind a bad cable, and a node that tallies what arrives from them."""

import random
import zlib
from bisect import bisect_left
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

import flowcore
from flowcore.device import Outage
from flowcore.nodes.devices.bridge.packets import SLOTS_PER_S
from flowcore.nodes.devices.chips import ads1291, afe4490

LONGEST_HOURS = 48
HEADER_BYTES = 10


class Damage(NamedTuple):
    """A Damage befalls the packets of the slots from `first` to `end`."""

    first: int
    end: int
    kind: str

    @property
    def loses_samples(self):
        return self.kind != "noise between"


@cache
def damages(chip_code):
    """Return about one damage a minute. They depend on the slot alone, so a host that starts again meets the same."""
    chance, found, slot = random.Random(chip_code), [], 0
    while slot < LONGEST_HOURS * 3600 * SLOTS_PER_S:
        slot += chance.randrange(10, 120 * SLOTS_PER_S)
        kind = chance.choices(["bit", "bytes lost", "noise within", "noise between", "unplugged"], [3, 2, 2, 2, 1])[0]
        # Only the next packet shows a corrupt one, and the emulator may run just 0.2 s ahead of its commands.
        slots = chance.randrange(5, 60 * SLOTS_PER_S) if kind == "unplugged" else 1
        found.append(Damage(slot, slot := slot + slots, kind))
    return found


def corrupted(packet, damage):
    chance = random.Random(damage.first)
    at, noise = chance.randrange(HEADER_BYTES, len(packet) - 3), chance.randbytes(chance.randrange(1, 300))
    flipped = int.from_bytes(packet) ^ 1 << chance.randrange(8 * len(packet))
    return {
        "bit": flipped.to_bytes(len(packet)),
        "bytes lost": packet[:at],
        "noise within": packet[:at] + noise + packet[at:],
        "noise between": packet + noise,
    }[damage.kind]


class BadCable:
    """A BadCable stands in for a live chip's connection. The node gets bytes and outages, and does the rest as ever."""

    def emulate_to(self, until):
        per_slot, listed = self.samples_a_slot, damages(self.chip.code)
        slot, end, arrivals = self.state.position // per_slot, super().emulate_to(until) // per_slot, []

        def sent(first, end):
            return self.state.emulator.send(range(first, end))

        for damage in listed[bisect_left(listed, (slot,)) : bisect_left(listed, (end,))]:
            arrivals.append(sent(slot, damage.first))
            if damage.kind == "unplugged":
                # The clock falls a little short, and the packets' numbers must make up for it.
                seconds = (damage.end - damage.first - 0.5) / SLOTS_PER_S
                arrivals.append(Outage(seconds, "the device was disconnected"))
            else:
                arrivals.append(corrupted(sent(damage.first, damage.end), damage))
            slot = damage.end
        self._arrivals = [*arrivals, sent(slot, end)] if slot < end else arrivals
        return max(slot, end) * per_slot

    def emulated_bytes(self, first, count):
        return b""

    def decode_arrivals(self, arrivals):
        return super().decode_arrivals(self._arrivals)


class Ads1291(BadCable, ads1291.Ads1291):
    pass


class Afe4490(BadCable, afe4490.Afe4490):
    pass


class Tally(flowcore.Node):
    """Give an event at the end of each stretch of samples, or of missing ones, with a checksum of its values."""

    outputs = {"out": flowcore.Output("events")}

    def setup(self, signal):
        self._signal = signal
        return flowcore.EventSpec({"first": int, "end": int, "missing": bool, "crc": int})

    def start(self):
        return {"first": 0, "end": 0, "missing": False, "crc": 0}

    def process(self, block):
        rows, missing = [], np.isnan(block).any(axis=1)
        edges = [0, *(np.flatnonzero(np.diff(missing)) + 1).tolist(), len(block)] if len(block) else []
        for low, high in pairwise(edges):
            if missing[low] != self.state["missing"]:
                rows += self.finish()
                self.state |= {"first": self.state["end"], "missing": bool(missing[low]), "crc": 0}
            self.state["end"] += high - low
            if not missing[low]:
                self.state["crc"] = zlib.crc32(block[low:high].tobytes(), self.state["crc"])
        return rows

    def finish(self):
        return [{"time_s": self._signal.time(self.state["end"]), **self.state}]
