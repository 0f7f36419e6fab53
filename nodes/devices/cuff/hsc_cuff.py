"""García et al.'s cuff: a Honeywell HSC sensor, a pump and a PWM valve."""

import math
import time
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from flowcore import Events, Example, Input, InputError, Missing, Output, Spec, param
from flowcore.device.base import Device, Progress
from flowcore.device.connection import Link, Outage
from flowcore.device.pieces import Ports, joined

from ...sim.patient_source import PatientSource
from ..bridge import packets as bridge
from ..bridge.decoder import BridgeDecoder
from . import hsc
from .emulator import Bench, CuffEmulator, Fault
from .protocol import CHIP, OPEN_PCT, RATE_HZ, SAMPLES_A_SLOT, SHUT_PCT, command

_SILENT_FOR_S = 1.0
_LAST_VENTS, _BETWEEN_VENTS_S = 3, 0.03


@dataclass(kw_only=True)
class _CuffProgress(Progress):
    decoder: BridgeDecoder = field(kw_only=False)
    emulator: CuffEmulator
    forced_vents: int = 0


class HscCuff(Device, PatientSource):
    """Read a cuff's Honeywell HSC sensor at 100 Hz, and drive its pump and valve, through flowcore's cuff protocol.

    A reading that the sensor marks as stale, faulty or in command mode is a gap. A command holds for 2 s, after which
    the firmware vents. A live cuff is also told to vent at a gap, after 1 s of silence, and however the run ends.
    Real hardware needs its own, independent pressure relief.
    """

    inputs = {
        "commands": Input(
            "events",
            "Whether the pump runs, and the valve's duty: 0 is open and 100 shut.",
            fields=("pump", "valve_pct"),
            optional=True,
        )
    }
    outputs = {"cuff": Output(doc="In mmHg.")}
    size: float = param("The simulated cuff's volume, against a standard one.", default=1, at_least=0.5, at_most=2)
    fault: Fault = param("What goes wrong in the simulation. The last three last for 1 s.", default="none")
    fault_at: float = param("When it does.", default=0, unit="s", at_least=0, at_most=1e9)
    state: _CuffProgress

    def __init__(self, **parameters: object) -> None:
        super().__init__(**parameters)
        self.default_duration = 120.0
        # A live device is read, and written to, on another thread than the one that brings commands.
        self._outbox: deque[tuple[int, bool, float]] = deque()
        self._is_driven = self._is_locked_out = False
        self.state = self.start()

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        times = np.arange(1, 15, 0.73)
        commands = Events(times, pump=times < 10, valve_pct=np.where(times < 10, SHUT_PCT, 11))
        return [Example({"fault": "lost packets", "fault_at": "5 s"}, {"commands": commands})]

    def signals(self) -> list[Spec]:
        return [Spec(RATE_HZ, ["cuff"], "mmHg")]

    def bytes_per_sample(self) -> float:
        return hsc.FRAME_BYTES + bridge.OVERHEAD_BYTES / SAMPLES_A_SLOT

    def decoder(self) -> BridgeDecoder:
        return BridgeDecoder(CHIP, lambda frames: [hsc.decode(frames)], 1, RATE_HZ)

    def emulated_bytes(self, first: int, count: int) -> bytes:
        return self.state.emulator.send(range(first // SAMPLES_A_SLOT, (first + count) // SAMPLES_A_SLOT))

    def emulator_hears(self, data: bytes) -> None:
        self.state.emulator.hear(data)

    def start(self) -> _CuffProgress:
        bench = Bench(lambda: self.patient, self.size, self.fault, self.fault_at)
        return _CuffProgress(self.decoder(), emulator=CuffEmulator(bench))

    def process(self, commands: Events | None) -> None:
        for each in commands or ():
            pump, valve_pct = each["pump"], each["valve_pct"]
            if pump not in (0, 1) or not (isinstance(valve_pct, int | float) and OPEN_PCT <= valve_pct <= SHUT_PCT):
                cause = f"a command has pump {pump} and valve_pct {valve_pct}"
                raise InputError(cause, "give pump as true or false, and valve_pct from 0 to 100")
            drive = self._slot_at(each["time_s"]), bool(pump), valve_pct
            if self.simulated:
                self.emulator_hears(command(*drive))
            elif self.live:
                self._outbox.append(drive)

    def notes(self) -> Iterable[str]:
        if self.state.forced_vents:
            yield f"the cuff was told to vent because its data broke off ({self.state.forced_vents}×)"

    def close(self) -> None:
        try:
            if self._link:
                self._vent_for_good(self._link)
        finally:
            super().close()

    def _slot_at(self, time: float) -> int:
        return math.ceil(self._signal.count_before(time) / SAMPLES_A_SLOT)

    def _emulate_to(self, until: float) -> int:
        return max(self._slot_at(until) * SAMPLES_A_SLOT, self.state.position)

    def _decode(self, data: bytes) -> Ports:
        ports, decoder = super()._decode(data), self.state.decoder
        if not self.simulated:
            return ports
        # The loop cannot wait for a later packet to show a loss, since that packet waits for the loop.
        lost = self.state.position // SAMPLES_A_SLOT - decoder.slots
        return joined(1, [ports, decoder.give_up(lost, bridge.LOST)]) if lost else ports

    def _read_live(self, link: Link) -> Ports:
        ports = super()._read_live(link)
        is_blind = any(isinstance(piece, Missing) for piece in ports[0]) or (link.quiet_s or 0) > _SILENT_FOR_S
        if is_blind and self._is_driven:
            # The graph may not know yet, so nothing more is passed on until it too asks to vent.
            self._is_driven, self._is_locked_out = False, True
            self.state.forced_vents += 1
            self._vent(link)
        decoder = self.state.decoder
        while self._outbox:
            slot, pump, valve_pct = self._outbox.popleft()
            is_vent = not pump and valve_pct == OPEN_PCT
            self._is_locked_out &= not is_vent
            if is_vent or self._is_locked_out or decoder.expected is None:
                self._is_driven = False
                self._vent(link)
            else:
                # A command from a graph that has fallen behind names a past slot, and so runs out sooner.
                self._is_driven = True
                link.write(command(decoder.expected + min(slot - decoder.slots, 0), pump, valve_pct))
        return ports

    def _vent(self, link: Link) -> None:
        link.write(command(self.state.decoder.expected or 0, False, OPEN_PCT))

    def _vent_for_good(self, link: Link) -> None:
        # Several times, and reading on: one packet can be damaged, and a socket closed at once may drop it.
        for _ in range(_LAST_VENTS):
            self._vent(link)
            time.sleep(_BETWEEN_VENTS_S)
            with suppress(InputError):
                link.poll()

    def _lose(self, outage: Outage) -> Ports:
        return self.state.decoder.away(self.state.elapsed(outage, bridge.SLOTS_PER_S), outage.reason)
