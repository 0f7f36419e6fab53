"""The master of Piccinini et al.'s wearable, with its daisy chain of ADS1294 slaves."""

import time
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from flowcore import DataLoss, Example, InputError, Output, Spec, param
from flowcore._ext.devices import codes as kernels
from flowcore.device import Discoverable, Outage, Pieces, Ports, Transport, open_transport

from ..bridge import packets
from ..codes.device import CodeDevice, CodeState
from ..codes.queue import Codes, Stretches
from . import discovery, protocol
from .chain import Chain
from .emulator import MasterEmulator
from .modules import BITS, SLAVES, faults

_MOST_VALUES = 1 << 18
_EMULATOR_NAME = "emulator"


@dataclass(kw_only=True)
class _MasterState(CodeState):
    """`faults` counts, for each reason, the samples that each channel of `raw` lacks."""

    faults: dict[str, Any] = field(default_factory=dict)


def _from_version_1(node: "WearableMaster", state: dict[str, Any]) -> dict[str, Any]:
    """Version 1 held the emulator's settings as the bytes of the protocol."""
    settings = protocol.Settings.decode(state["emulator"]["settings"])
    return state | {"emulator": state["emulator"] | {"settings": asdict(settings)}}


class WearableMaster(Chain, CodeDevice, Discoverable, migrations=[_from_version_1]):
    """Find, configure and read the wearable's master, and record its raw codes.

    The protocol is flowcore's own. The ports of modules that are not chosen are silent. An electrode that is off, a
    clipped sample and a lost packet are gaps.
    """

    outputs = {
        "raw": Output(doc="Every channel that is read, unfiltered."),
        **{
            sensor.port: Output(doc=f"{', '.join(sensor.names)}, in {sensor.unit}.")
            for sensors in SLAVES.values()
            for sensor in sensors
        },
    }
    raw: bool = param("Give the port `raw`; otherwise it is silent.", default=True)
    record: Path | None = param("Keep the raw codes in this new WFDB record (`walk.hea`).", default=None)
    seed: int = param("Chooses the simulated wearer.", default=0, at_least=0)
    # TCP holds the master back, and whatever it then drops shows in the packets' numbers.
    when_full = "wait"
    discovery_port = discovery.UDP_PORT
    state: _MasterState

    def __init__(self, **parameters: object) -> None:
        super().__init__(**parameters)
        ports = self.wiring.ports.keys() - (set() if self.raw else {"raw"})
        self.silent_outputs = self.outputs.keys() - ports
        self.outputs = {name: port for name, port in self.outputs.items() if name in ports}
        self._finder = discovery.Finder(self.port) if self.live and self.port.split(":")[0] == "discover" else None
        self.samples_a_slot = self.settings.frames_a_slot
        self.most_samples_a_read = _MOST_VALUES // max(len(self.settings.slaves), 1)
        if self.record and ports:
            self.record_in(self.record, self.wiring.spec("raw").replace(simulated=self.simulated), self.wiring.scales)
        if ports:
            self.state = self.start()

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        master = cls(modules=["emg"], spare=1, rate=250)
        master.state.emulator = MasterEmulator(master.settings, master.seed, session=1)
        raw = bytearray(master.emulated_bytes(0, 4000))
        raw[5000:5100] = bytes(100)
        (folder / "capture.raw").write_bytes(raw)
        return [
            Example({"modules": ["climate"], "rate": 250}),
            Example({"port": folder / "capture.raw", "record": folder / "capture.hea"}),
        ]

    def signals(self) -> list[Spec]:
        return [self.wiring.spec(port) for port in self.outputs]

    def bytes_per_sample(self) -> float:
        head = packets.OVERHEAD_BYTES + protocol.DATA_HEAD.size + len(self.settings.encode())
        return (head + self.settings.slot_bytes) / self.settings.frames_a_slot

    def decoder(self) -> protocol.ChainDecoder:
        return protocol.ChainDecoder(self.settings, self.wiring.channels)

    def emulator_answers(self, datagram: bytes, tcp_port: int) -> bytes:
        return discovery.answer(datagram, _EMULATOR_NAME, tcp_port)

    def start(self) -> _MasterState:
        return _MasterState(self.decoder(), emulator=MasterEmulator(self.settings, self.seed))

    def setting_command(self) -> bytes:
        return protocol.configuration(self.settings)

    def connect(self) -> Transport:
        master = self._finder.find() if self._finder else None
        transport = open_transport(f"{master.host}:{master.port}" if master else self.port, self.baud)
        try:
            transport.write(self.setting_command())
        except OSError:
            transport.close()
            raise
        self.told_at = time.monotonic()
        return transport

    def decode_outage(self, outage: Outage) -> Ports:
        return [self.state.decoder.away(outage.seconds, outage.reason)]

    def convert(self, stretches: Stretches) -> list[Pieces]:
        return [self.wiring.converted(stretches, port) for port in self.outputs]

    def refusal(self) -> InputError:
        waited = f" in {self.refuse_after_s:g} s" if self.live else ""
        cause = f"{self.port} sent no samples with the wanted settings{waited}"
        return InputError(cause, "check that it is a wearable's master, and speaks version 1 of the protocol")

    def notes(self) -> Iterable[str]:
        yield from super().notes()
        if self._finder and (master := self._finder.found):
            yield f"found the master '{master.name}' at {master.host}:{master.port}"
        if unused := self.state.decoder.unused_bytes:
            yield f"{unused:,} bytes gave no samples: they were damaged, repeated or sent with other settings"
        names = self.wiring.spec("raw").names
        for reason, counts in self.state.faults.items():
            listed = [f"{names[at]} ({counts[at]:,})" for at in np.flatnonzero(counts)]
            shown = [*listed[:8], "…"] if len(listed) > 8 else listed
            yield DataLoss(f"{reason}, with the samples lost: {', '.join(shown)}")
        yield from self.recording_notes()

    def codes_to_record(self, codes: Codes) -> Codes:
        """Count the faulty codes, and turn each into the lowest number, which WFDB reads as missing."""
        if codes.min() > -(2 ** (BITS - 1)) and codes.max() < 2 ** (BITS - 1) - 1:
            return codes
        for reason, mask in faults(codes).items():
            if mask.any():
                self.state.faults[reason] = self.state.faults.get(reason, 0) + mask.sum(axis=0)
                codes = np.where(mask, kernels.LEAD_OFF, codes)
        return codes
