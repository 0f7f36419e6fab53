"""The fuzzer's targets for device decoders and the emulators' command parsers."""

import random
import re
import struct
import zlib
from functools import reduce
from itertools import groupby, pairwise
from operator import xor
from pathlib import Path

import numpy as np
from target import Target

from flowcore import InputError, Missing
from flowcore.core.codec import pack, unpack
from flowcore.core.state import from_plain, to_plain
from flowcore.formats.nmea.decoder import POSITIONS, NmeaDecoder
from flowcore.graph.registry import node_class
from flowcore.nodes.devices.bridge import packets as bridge
from flowcore.nodes.devices.cuff import protocol as cuff_protocol
from flowcore.nodes.devices.logger import protocol as logger_protocol
from flowcore.nodes.devices.wearable import discovery
from flowcore.nodes.devices.wearable import protocol as wearable_protocol

OPENING = re.compile(rb"\xfc\xb1\x01(?=.{7})", re.DOTALL)
MOST_HELD_BYTES = 70_000


def packets_in(data):
    """Where each candidate begins and where its checksum lies, found without the code under test."""
    for begin in (match.start() for match in OPENING.finditer(data)):
        if (end := begin + 10 + int.from_bytes(data[begin + 8 : begin + 10], "little")) + 4 <= len(data):
            yield begin, end


def sound_packets(data):
    return [
        (at, end) for at, end in packets_in(data) if struct.pack("<I", zlib.crc32(data[at:end])) == data[end : end + 4]
    ]


def overlap(data):
    """Repaired checksums can make a sound packet inside another, and then only one of them can count."""
    return any(end + 4 > begin for (_, end), (begin, _) in pairwise(sound_packets(data)))


class Checksummed(Target):
    """After most mutations the checksums are repaired, or little would get past them."""

    def repaired(self, data):
        data = bytearray(data)
        for begin, end in list(packets_in(data)):
            data[end : end + 4] = struct.pack("<I", zlib.crc32(data[begin:end]))
        return bytes(data)

    def mutator(self, mutate_bytes):
        def mutate(data, most, seed):
            chance, starts = random.Random(seed), [begin for begin, _ in packets_in(data)]
            if starts and chance.random() < 0.5:
                # Headers are a small share of the bytes, and hold most of the meaning.
                at = chance.choice(starts) + chance.randrange(3, 14 if chance.random() < 0.7 else 40)
                data = (data[:at] + mutate_bytes(data[at : at + 2] or b"\0", 2).ljust(2) + data[at + 2 :])[:most]
            else:
                data = mutate_bytes(data, most)
            return self.repaired(data) if chance.random() < 0.6 else data

        return mutate


def in_parts(data):
    chance = random.Random(data)
    cuts = sorted(chance.randrange(len(data) + 1) for _ in range(chance.randrange(1, 12)))
    return [data[low:high] for low, high in pairwise([0, *cuts, len(data)])]


def merged(pieces):
    """Pieces in a form that does not show where they were cut."""
    runs = groupby((each for each in pieces if length(each)), lambda each: getattr(each, "reason", None))
    return [(reason, sum(map(length, run))) if reason else np.concatenate(list(run)).tobytes() for reason, run in runs]


def length(piece):
    return piece.samples if isinstance(piece, Missing) else len(piece)


class Decoding(Target):
    """The bytes whole, and again in parts with a checkpoint between two of them, must give the same."""

    def __init__(self, kind, samples, /, **parameters):
        self.kind, self.samples, self.parameters = node_class(kind), samples, parameters

    def seeds(self):
        self.node = self.kind(**self.parameters)
        return [self.node.emulated_bytes(0, self.samples), self.node.emulated_bytes(7000, self.samples // 2)]

    def decoder(self):
        return self.node.decoder()

    def decoded(self, parts):
        decoder, results = self.decoder(), []
        try:
            for number, part in enumerate(parts):
                results.append(decoder.feed(part))
                if number == 1:
                    saved = pack(to_plain(decoder))
                    assert len(saved) < MOST_HELD_BYTES, "it holds ever more"
                    decoder = from_plain(self.decoder(), unpack(saved))
            return [*results, decoder.flush()]
        except InputError:
            return None

    def ports(self, results):
        ports = zip(*results, strict=True)
        return [[piece for pieces in port for piece in pieces] for port in ports]

    def run(self, data):
        whole, split = self.decoded([data]), self.decoded(in_parts(data))
        assert (whole is None) == (split is None), "a refusal depends on the split"
        if whole:
            self.check(data, whole, split)

    def check(self, data, whole, split):
        ports = self.ports(whole)
        assert list(map(merged, ports)) == list(map(merged, self.ports(split))), "the result depends on the split"
        pieces = [piece for port in ports for piece in port]
        assert all(each.samples >= 0 if isinstance(each, Missing) else np.isfinite(each).all() for each in pieces)
        [total] = {sum(map(length, port)) for port in ports}
        # The reckoning checks every false header, which on a pumped input would pass for the decoder's own time.
        least = self.least_samples(data) if len(data) <= self.longest_input else 0
        assert total >= least, f"{least - total} samples are lost without a gap"

    def least_samples(self, data):
        """Without a counter, time goes by the bytes. Each break in the framing may round half a sample away."""
        size, gaps = self.node.bytes_per_sample(), self.decoded([data])
        decoder = self.decoder()
        decoder.feed(data)
        first = re.search(self.first_frame(), data, re.DOTALL)
        breaks = sum(isinstance(piece, Missing) for piece in self.ports(gaps)[0])
        channels = len(getattr(decoder, "controls", b"")) or 1
        return int((len(data) - first.start()) / size - breaks / 2 - 1) if first and channels == 1 else 0

    def first_frame(self):
        if not hasattr(self.node, "payload"):
            return b""
        size = self.node.payload().itemsize
        return re.escape(b"\x0a\xfa%c\0\x02" % size) + rb".{%d}\x00\x0b" % size


class Numbered(Checksummed, Decoding):
    """The stream must reach the end of the last sound packet, as long as their numbers rise by modest steps."""

    def slots(self, data):
        return [
            int.from_bytes(data[begin + 4 : begin + 8], "little")
            for begin, end in sound_packets(data)
            if self.counts(data[begin + 3], data[begin + 10 : end])
        ]

    def counts(self, code, payload):
        chip = getattr(self.node, "chip", cuff_protocol.CHIP)
        return code == chip.code and len(payload) in map(chip.payload_bytes, (0, *chip.rates))

    def least_samples(self, data):
        slots = self.slots(data)
        if len(slots) < len(sound_packets(data)):
            # Packets in another mode or session have numbers too, which may rightly show a restart.
            return 0
        is_plain = (
            slots and not overlap(data) and all(0 < later - earlier < 80_000 for earlier, later in pairwise(slots))
        )
        return (slots[-1] - slots[0] + 1) * self.per_slot() if is_plain else 0

    def per_slot(self):
        return int(self.node.signals()[0].rate) // bridge.SLOTS_PER_S


class Chip(Numbered):
    def seeds(self):
        seeds, commanded = super().seeds(), self.kind(**self.parameters)
        for slot, rate in enumerate([125, 125, 250, 0, 125, 500, 250, 125]):
            commanded.emulator_hears(bridge.command(self.node.chip.code, 2 * slot, rate))
        return [*seeds, commanded.emulated_bytes(0, 400)]


class LoggerLink(Numbered):
    def counts(self, code, payload):
        return code == logger_protocol.CHIP and payload[:1] == b"T" and len(payload) == 4 + 9 * self.per_slot()


class Wearable(Numbered):
    def seeds(self):
        self.node = self.kind(**self.parameters)
        self.sample = self.node.emulated_bytes(0, self.per_slot())[10:-4]
        self.stated = self.sample[: -self.node.settings.slot_bytes]
        return [self.node.emulated_bytes(0, self.samples), bridge.packet(wearable_protocol.CHIP, 0, b"Rno")]

    def counts(self, code, payload):
        return code == wearable_protocol.CHIP and payload.startswith(self.stated) and len(payload) == len(self.sample)

    def per_slot(self):
        return self.node.settings.frames_a_slot


class Card(Checksummed, Decoding):
    def seeds(self):
        card = b"".join(self.kind(**self.parameters).emulated_card(self.samples / 250))
        Path("card.raw").write_bytes(card)
        self.node = self.kind(port="card.raw", calibration=[], **self.parameters)
        return [card]

    def least_samples(self, data):
        layout = self.parameters.get("layout")
        if layout:
            return len(data) // 6 if layout == "packed" else len(data) // 9 - len(self.decoded([data])[0][0]) // 2 - 1
        blocks = [(data[at + 3 : at + 8], end - at - 10) for at, end in sound_packets(data) if data[at + 3] == 0xCB]
        seconds = [int.from_bytes(head[1:], "little") for head, size in blocks if size == 6 * 250]
        is_plain = seconds and len(seconds) == len(blocks) and seconds == sorted(set(seconds)) and seconds[-1] < 80_000
        return (seconds[-1] + 1) * 250 if is_plain and not overlap(data) else 0


class DeviceFile(Checksummed):
    """A file that states its own settings, through the whole node."""

    def __init__(self, kind, make, /, **parameters):
        self.kind, self.make, self.parameters = node_class(kind), make, parameters

    def seeds(self):
        return [self.make(self.kind(rate=250, **self.parameters))]

    def run(self, data):
        Path("device.raw").write_bytes(data)
        node = self.kind(port="device.raw", **self.parameters)
        node.setup()
        node.state = node.start()
        node.open()
        if all(node.read(until) is not None for until in (1, 10, 100)):
            return
        node.finish()
        list(node.notes())


class Nmea(Checksummed, Decoding):
    words = (b"$GNGNS,", b"$GPGLL,", b"$GPVTG,", b"235960.00", b"311299", b"010100", b"nan", b"inf", b"1e999", b"\r\n")

    def decoder(self):
        return NmeaDecoder()

    def repaired(self, data):
        return re.sub(rb"\$([^$*]*)\*..", lambda found: b"$%s*%02X" % (found[1], reduce(xor, found[1], 0)), data)

    def check(self, data, whole, split):
        whole, split = ([row for rows in each for row in rows] for each in (whole, split))
        assert repr(whole) == repr(split), "the result depends on the split"
        times = POSITIONS.events(whole)["time_s"]
        assert np.isfinite(times).all() and (np.diff(times) >= 0).all(), "time goes back"


class Commands(Checksummed):
    """An emulator hears the bytes, whole or in parts, and must then send the same."""

    def __init__(self, kind, commands, /, **parameters):
        self.kind, self.commands, self.parameters = node_class(kind), commands, parameters

    def seeds(self):
        self.node = self.kind(**self.parameters)
        self.fresh = to_plain(self.node.state.emulator)
        return [*self.commands, b"".join(self.commands)]

    def sent(self, parts):
        emulator = from_plain(self.node.state.emulator, self.fresh)
        for part in parts:
            emulator.hear(part)
        return emulator.send(range(3)) + emulator.send(range(3, 5))

    def run(self, data):
        assert self.sent([data]) == self.sent(in_parts(data)), "the result depends on the split"


class Discovery(Target):
    def seeds(self):
        return [discovery.REQUEST, discovery.answer(discovery.REQUEST, "left-arm.2", 5621)]

    def run(self, data):
        assert bool(discovery.answer(data, "name", 1)) == (data == discovery.REQUEST)
        if master := discovery.master_of(data, "127.0.0.1"):
            assert 0 < master.port < 65536 and master.name.isprintable() and master.host == "127.0.0.1"


def targets():
    chain = {"modules": ["emg", "climate"], "spare": 1}
    settings = [node_class("wearable_master")(rate=250, **each).settings for each in (chain, {"modules": ["mag"]})]
    rates = [bridge.command(0x52, slot, rate) for slot, rate in enumerate([125, 0, 500, 250])]
    drives = [cuff_protocol.command(slot, slot < 2, 100 - 30 * slot) for slot in range(4)]
    bare = {"rate": 250, "gain": 1}
    return {
        "kerhuel": Decoding("piezo_probe", 200),
        "protocentral_ads1292r": Decoding("protocentral_ads1292r", 30, sketch="02.OpenView"),
        "protocentral_afe4490": Decoding("protocentral_afe4490", 30),
        "healthypi4": Decoding("healthypi4", 30),
        "ads1291": Chip("ads1291", 120),
        "afe4490": Chip("afe4490", 120),
        "hsc_cuff": Numbered("hsc_cuff", 40),
        "logger_link": LoggerLink("ads1292", 80, rate=250),
        "card": Card("ads1292", 800, rate=250),
        "packed_card": Card("ads1292", 60, layout="packed", **bare),
        "chip_card": Card("ads1292", 60, layout="chip", byte_order="little", **bare),
        "card_file": DeviceFile("ads1292", lambda node: b"".join(node.emulated_card(1.1))),
        "wearable": Wearable("wearable_master", 30, rate=250, **chain),
        "wearable_file": DeviceFile("wearable_master", lambda node: node.emulated_bytes(0, 15), **chain),
        "discovery": Discovery(),
        "nmea": Nmea("nmea_gps", 6),
        "chip_commands": Commands("ads1291", rates),
        "cuff_commands": Commands("hsc_cuff", drives),
        "logger_commands": Commands("ads1292", list(map(logger_protocol.command, logger_protocol.CHARACTERS))),
        "wearable_commands": Commands("wearable_master", list(map(wearable_protocol.configuration, settings)), **chain),
    }
