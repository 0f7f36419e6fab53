"""The master of Piccinini et al.'s wearable, with its daisy chain of ADS1294 slaves."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from flowcore import Example, InputError, Missing, Output, Spec, param
from flowcore._ext.devices import codes as kernels
from flowcore.device.connection import FIRST_BYTES_WITHIN_S, Link
from flowcore.device.pieces import Pieces
from flowcore.device.transports import TcpClient, Transport

from ..bridge import packets as bridge
from ..codes.device import REPEAT_AFTER_S, CodeDevice, CodeProgress
from ..codes.queue import Codes, length
from . import discovery, protocol
from .chain import Chain
from .emulator import MasterEmulator
from .modules import BITS, SLAVES, faults

_MOST_VALUES = 1 << 18
_EMULATOR_NAME = "emulator"


@dataclass(kw_only=True)
class _MasterProgress(CodeProgress):
    """`faults` counts, for each reason, the samples that each channel of `raw` lacks."""

    faults: dict[str, Any] = field(default_factory=dict)


class WearableMaster(Chain, CodeDevice):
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
    state: _MasterProgress

    def __init__(self, **parameters: object) -> None:
        super().__init__(**parameters)
        ports = self.wiring.ports.keys() - (set() if self.raw else {"raw"})
        self.silent_outputs = self.outputs.keys() - ports
        self.outputs = {name: port for name, port in self.outputs.items() if name in ports}
        self._finder = discovery.Finder(self.port) if self.live and self.port.split(":")[0] == "discover" else None
        self._per_slot = self.settings.frames_a_slot
        if self.record and ports:
            self._record_in(self.record, self.wiring.spec("raw").replace(simulated=self.simulated), self.wiring.scales)
        if ports:
            self.state = self.start()

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        master = cls(modules=["emg"], spare=1, rate=250)
        master.state.emulator.session = 1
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
        head = bridge.OVERHEAD_BYTES + protocol.DATA_HEAD.size + len(self.settings.encode())
        return (head + self.settings.slot_bytes) / self.settings.frames_a_slot

    def decoder(self) -> Any:
        """It gives codes, which the recording needs, and not values."""
        return protocol.ChainDecoder(self.settings, self.wiring.channels)

    def emulator_discovery_port(self) -> int:
        return discovery.UDP_PORT

    def emulator_answers(self, datagram: bytes, tcp_port: int) -> bytes:
        return discovery.answer(datagram, _EMULATOR_NAME, tcp_port)

    def start(self) -> _MasterProgress:
        return _MasterProgress(self.decoder(), emulator=MasterEmulator(self.settings.encode(), self.seed))

    def connect(self) -> Transport:
        transport = TcpClient(*self._finder.find()[1:]) if self._finder else super().connect()
        try:
            transport.write(protocol.configuration(self.settings))
        except OSError:
            transport.close()
            raise
        self._told_at = time.monotonic()
        return transport

    def read(self, until: float) -> Pieces | tuple[Pieces, ...] | None:
        wanted = self._wanted(until)
        if self._link:
            return self._read_link(self._link, wanted) if wanted > 0 else None
        wanted = min(max(wanted, 1), _MOST_VALUES // len(self.settings.slaves))
        self._fill_queue(wanted)
        return self._give(wanted) if self.state.queue.waiting else None

    def finish(self) -> Pieces | tuple[Pieces, ...]:
        return self._give(0)

    def notes(self) -> Iterable[str]:
        yield from super().notes()
        if self._finder and (master := self._finder.found):
            yield f"found the master '{master.name}' at {master.host}:{master.port}"
        if unused := self.state.decoder.unused_bytes:
            yield f"{unused:,} bytes gave no samples: they were damaged, repeated or sent with other settings"
        names = self.wiring.spec("raw").names
        for reason, counts in self.state.faults.items():
            listed = [f"{names[at]} ({counts[at]:,})" for at in np.flatnonzero(counts)]
            yield f"{reason}, with the samples lost: {', '.join(listed[:8])}" + (", …" if listed[8:] else "")
        yield from self._recording_notes()

    def _read_link(self, link: Link, wanted: int) -> Pieces | tuple[Pieces, ...]:
        state, decoder = self.state, self.state.decoder
        happened = link.poll()
        with self._turn:
            for each in happened:
                state.queue.add(
                    decoder.feed(each) if isinstance(each, bytes) else decoder.away(each.seconds, each.reason)
                )
            given = self._give(wanted)
        now = time.monotonic()
        if decoder.expected is None and now > self._opened_at + FIRST_BYTES_WITHIN_S:
            cause = f"{self.port} sent no samples with the wanted settings in {FIRST_BYTES_WITHIN_S:g} s"
            raise InputError(cause, "check that it is a wearable's master, and speaks version 1 of the protocol")
        if not decoder.obeys and now > self._told_at + REPEAT_AFTER_S:
            link.write(protocol.configuration(self.settings))
            self._told_at = now
        return given

    def _give(self, wanted: int) -> Pieces | tuple[Pieces, ...]:
        index, stretches = self.state.queue.taken, self.state.queue.take(wanted)
        for stretch in stretches:
            kept = stretch if isinstance(stretch, Missing) else self._with_faults_counted(stretch)
            if self._recorder:
                self._recorder.write(index, kept)
            index += length(stretch)
        ports = [self.wiring.converted(stretches, port) for port in self.outputs]
        return ports[0] if len(ports) == 1 else tuple(ports)

    def _with_faults_counted(self, codes: Codes) -> Codes:
        """The codes to record: a faulty one becomes the lowest number, which WFDB reads as missing."""
        if codes.min() > -(2 ** (BITS - 1)) and codes.max() < 2 ** (BITS - 1) - 1:
            return codes
        for reason, mask in faults(codes).items():
            if mask.any():
                self.state.faults[reason] = self.state.faults.get(reason, 0) + mask.sum(axis=0)
                codes = np.where(mask, kernels.LEAD_OFF, codes)
        return codes
