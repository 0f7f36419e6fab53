"""The far end of the wearable's protocol: a master that wears whatever chain it is configured for."""

import secrets
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from flowcore._ext.devices import codes as kernels
from flowcore.authoring import Samples

from ...sim.climate import climate
from ...sim.limb import limb
from ...sim.muscle import emg
from ...sim.oximetry import light
from ...sim.patient import resting_patient
from ...sim.sensors import electrode_millivolts
from ..bridge import packets
from ..chips import words
from ..chips.ads1294 import CHANNELS, STATUS_MARK
from . import protocol
from .modules import BITS, SLAVES

# Room for more slaves than any bus carries. A damaged length beyond it would hold up the commands behind it.
_COMMAND_LENGTHS = range(1, 1024)
_HUM_MV, _HUM_HZ = 0.2, 50.0
_LIMB = ("acc", "gyro", "mag", "acc2", "gyro2", "mag2")


@dataclass
class MasterEmulator:
    """`refusal` is the packet that it owes for a configuration that it could not take."""

    settings: protocol.Settings
    seed: int
    session: int = field(default_factory=lambda: secrets.randbits(32))
    heard: bytes = b""
    refusal: bytes = b""

    def hear(self, data: bytes) -> None:
        found, self.heard = packets.unpack(self.heard + data, protocol.CHIP, _COMMAND_LENGTHS)
        for payload in (payload for _, payload in found if payload.startswith(protocol.CONFIGURE)):
            try:
                self.settings = protocol.Settings.decode(payload[1:])
            except ValueError as error:
                self.refusal = packets.packet(protocol.CHIP, 0, protocol.REFUSAL + str(error).encode())

    def send(self, slots: range) -> bytes:
        refusal, self.refusal = self.refusal, b""
        if not slots:
            return refusal
        settings, per_slot = self.settings, self.settings.frames_a_slot
        head = protocol.DATA_HEAD.pack(protocol.DATA, self.session) + settings.encode()
        frames = kernels.pack_chain(self._words(settings, slots.start * per_slot, len(slots) * per_slot))
        return refusal + packets.series(protocol.CHIP, slots.start, frames.reshape(len(slots), -1), head)

    def save(self) -> dict[str, Any]:
        return asdict(self)

    def restore(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved, settings=msgspec.convert(saved["settings"], protocol.Settings))

    def _words(self, settings: protocol.Settings, first: int, count: int) -> NDArray[np.int32]:
        registers = settings.registers
        times, measured = np.arange(first, first + count) / registers.rate, self._measured(settings, first, count)
        chain = np.zeros((count, len(settings.slaves), 1 + CHANNELS), np.int32)
        chain[:, :, 0] = STATUS_MARK
        for place, slave in enumerate(settings.slaves):
            scales = [sensor.millivolts for sensor in SLAVES[slave] for _ in sensor.names]
            for number in registers.powered:
                if number <= len(scales):
                    millivolts = measured[slave][:, number - 1] * scales[number - 1]
                else:
                    # Each free channel can be told by its frequency: 3.2 Hz is channel 2 of slave 3.
                    millivolts = np.sin(2 * np.pi * (place + 1 + number / 10) * times)
                chain[:, place, number] = words.quantised(millivolts * registers.codes_per_millivolt(number), BITS)
        return chain

    def _measured(self, settings: protocol.Settings, first: int, count: int) -> dict[str, Samples]:
        """Return what the sensors read, for each kind of slave in the chain."""
        stretch = first, count, settings.registers.rate, self.seed
        times = np.arange(first, first + count) / settings.registers.rate
        hum = 0 if settings.registers.right_leg else _HUM_MV * np.sin(2 * np.pi * _HUM_HZ * times)[:, None]
        readers: dict[str, Callable[[], Samples]] = {
            "ecg": lambda: electrode_millivolts(resting_patient(self.seed), times, first)[:, None] + hum,
            "emg": lambda: emg(*stretch) + hum,
            "climate": lambda: climate(*stretch),
            "oximeter": lambda: light(*stretch),
        }
        measured = {slave: read() for slave, read in readers.items() if slave in settings.slaves}
        if set(_LIMB) & set(settings.slaves):
            measured |= dict(zip(_LIMB, np.hsplit(limb(*stretch), len(_LIMB)), strict=True))
        return measured
