"""The master of Piccinini et al.'s wearable, with its daisy chain of ADS1294 slaves."""

import math
import threading
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from flowcore._ext import codes as kernels
from flowcore.errors import InputError, SetupError
from flowcore.formats.wfdb_recorder import WfdbRecorder
from flowcore.node import Example, Output
from flowcore.params import param
from flowcore.streams import Missing, Spec

from ..dsp.checks import seconds_of_day
from . import bridge, discovery
from . import wearable_protocol as protocol
from .code_queue import CodeQueue, Codes, Stretches, length
from .device import Progress
from .link import FIRST_BYTES_WITHIN_S, Link
from .pieces import Pieces
from .transports import TcpClient, Transport, read_stretch
from .wearable_chain import Chain
from .wearable_emulator import MasterEmulator
from .wearable_modules import BITS, SLAVES, faults

_MOST_VALUES = 1 << 18
_REPEAT_AFTER_S = 0.4
_EMULATOR_NAME = "emulator"


@dataclass(kw_only=True)
class _MasterProgress(Progress):
    """`position` counts a file's bytes or the emulator's slots. `recorded` is None until a recording has begun.

    `faults` counts, for each reason, the samples that each channel of `raw` lacks.
    """

    emulator: MasterEmulator
    queue: CodeQueue = field(default_factory=CodeQueue)
    faults: dict[str, Any] = field(default_factory=dict)
    recorded: int | None = None
    clock_s: float | None = None
    is_over: bool = False


class WearableMaster(Chain):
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
        self._recorder = self._make_recorder(self.record) if self.record and ports else None
        self.files_read = [self._file] if self._file else []
        self.files_written = self._recorder.files() if self._recorder else []
        # A live master is read, and recorded, on another thread than the one that saves the state.
        self._turn = threading.Lock()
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

    def emulated_bytes(self, first: int, count: int) -> bytes:
        per_slot = self.settings.frames_a_slot
        return self.state.emulator.send(range(first // per_slot, (first + count) // per_slot))

    def emulator_hears(self, data: bytes) -> None:
        self.state.emulator.hear(data)

    def emulator_discovery_port(self) -> int:
        return discovery.UDP_PORT

    def emulator_answers(self, datagram: bytes, tcp_port: int) -> bytes:
        return discovery.answer(datagram, _EMULATOR_NAME, tcp_port)

    def start(self) -> _MasterProgress:
        return _MasterProgress(self.decoder(), emulator=MasterEmulator(self.settings.encode(), self.seed))

    def open(self) -> None:
        super().open()
        self._opened_at = time.monotonic()
        if self._recorder:
            self._open_recording(self._recorder)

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
        state = self.state
        # No more is given than the run wants, so that the recording holds the run's samples and no others.
        wanted = self._signal.count_before(min(until, self.ends_at)) - state.queue.taken
        if self._link:
            return self._read_link(self._link, wanted) if wanted > 0 else None
        wanted = min(max(wanted, 1), _MOST_VALUES // len(self.settings.slaves))
        while state.queue.waiting < wanted and not state.is_over:
            state.queue.add(self._from_file(self._file) if self._file else self._from_emulator(wanted))
        return self._give(wanted) if state.queue.waiting else None

    def finish(self) -> Pieces | tuple[Pieces, ...]:
        return self._give(0)

    def save(self) -> Any:
        with self._turn:
            if self._recorder and self.state.recorded is not None:
                self.state.recorded = self._recorder.checkpoint()
            return super().save()

    def close(self) -> None:
        super().close()
        if self._recorder:
            self._recorder.close()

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
        if self._recorder and self._recorder.samples:
            yield f"{self._recorder.samples:,} samples of each channel are recorded in {self._recorder.path}"

    def _make_recorder(self, path: Path) -> WfdbRecorder:
        path = path if path.suffix else path.parent / f"{path.name}.hea"
        spec = self.wiring.spec("raw").replace(simulated=self.simulated)
        try:
            return WfdbRecorder(path, spec, self.wiring.scales, BITS)
        except InputError as error:
            raise SetupError(error.cause, error.remedy, "record") from None

    def _open_recording(self, recorder: WfdbRecorder) -> None:
        state = self.state
        if self.live and state.clock_s is None:
            state.clock_s = seconds_of_day(time.strftime("%H:%M:%S"), "record")
        try:
            recorder.open(state.clock_s, state.recorded)
        except InputError as error:
            super().close()
            raise SetupError(error.cause, error.remedy, "record") from error
        state.recorded = recorder.samples
        if self.live:
            # New samples belong after those that were recorded since the state was saved.
            ahead = recorder.samples - state.queue.taken - state.queue.waiting
            slots = math.ceil(ahead / self.settings.frames_a_slot)
            state.queue.add(state.decoder.give_up(slots, "the run was interrupted; see the recording"))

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
        if not decoder.obeys and now > self._told_at + _REPEAT_AFTER_S:
            link.write(protocol.configuration(self.settings))
            self._told_at = now
        return given

    def _from_file(self, path: Path) -> Stretches:
        state = self.state
        data = read_stretch(path, state.position)
        state.position, state.is_over = state.position + len(data), not data
        return list(state.decoder.feed(data) if data else state.decoder.flush())

    def _from_emulator(self, wanted: int) -> Stretches:
        state = self.state
        first = state.position
        state.position += math.ceil((wanted - state.queue.waiting) / self.settings.frames_a_slot)
        return list(state.decoder.feed(state.emulator.send(range(first, state.position))))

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
