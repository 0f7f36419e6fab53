"""The pressure logger's far end: two strain gauges in a simulated day, and the link that obeys commands."""

from collections.abc import Sequence
from dataclasses import InitVar, dataclass

import numpy as np

from flowcore.formats.wfdb import Scale

from ...sim.day import Day
from ...sim.generators import white_noise
from ..bridge import packets
from ..chips import ads129x, words
from ..codes.queue import Codes
from . import gauges, protocol

#: The emulated gauges, which differ a little as real ones do.
CALIBRATION = ((0.4, 0.0, 5.4, 200.0), (-0.25, 0.0, 4.55, 200.0))
_NOISE_MV = 0.0019
_SINE_HZ, _SINE_CODES = 5, 2**22
_MODES = {character: mode for mode, character in protocol.CHARACTERS.items()}


class Converter:
    """A converter gives the chip's codes for a day, through gauges with these `scales`."""

    def __init__(self, day: Day, rate: int, gain: int, scales: Sequence[Scale]) -> None:
        self.rate, self.gain, self._day = rate, gain, day
        self._zeros, self._gains = np.array([(scale.zero, scale.gain) for scale in scales]).T
        self._noise_codes = _NOISE_MV * gauges.scales(gain, None)[0].gain

    def codes(self, first: int, count: int) -> Codes:
        pressures = self._day.pressures(np.arange(first, first + count) / self.rate)
        noise = self._noise_codes * white_noise(self._day.seed, first, count, 2)
        return words.quantised(pressures * self._gains + self._zeros + noise, gauges.BITS)


@dataclass
class LinkEmulator:
    """`owes_answer` is true when it has been told to acquire, and has yet to confirm that."""

    converter: InitVar[Converter]
    mode: str
    held: bytes = b""
    owes_answer: bool = False

    def __post_init__(self, converter: Converter) -> None:
        self._converter = converter

    def hear(self, data: bytes) -> None:
        commands, self.held = packets.unpack(self.held + data, protocol.CHIP, [1])
        for _, character in commands:
            if character in _MODES:
                self.mode = _MODES[character]
                self.owes_answer = self.mode == "acquisition"

    def send(self, slots: range) -> bytes:
        rate = self._converter.rate
        settings = protocol.SETTINGS.pack(protocol.CHARACTERS[self.mode], self._converter.gain, rate)
        if self.mode == "acquisition" or not slots:
            answer, self.owes_answer = self.owes_answer, False
            return packets.packet(protocol.CHIP, slots.start, settings) if answer else b""
        per_slot = rate // packets.SLOTS_PER_S
        first, count = slots.start * per_slot, len(slots) * per_slot
        if self.mode == "test":
            channels = [_SINE_CODES * np.sin(2 * np.pi * _SINE_HZ / rate * np.arange(first, first + count))] * 2
        else:
            channels = list(self._converter.codes(first, count).T)
        payloads = ads129x.encode(*channels).reshape(len(slots), -1)
        return packets.series(protocol.CHIP, slots.start, payloads, settings)
