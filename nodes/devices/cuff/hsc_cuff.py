"""García et al.'s cuff: a Honeywell HSC sensor, a pump and a PWM valve."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from flowcore import Events, Example, Input, InputError, Missing, Output, Spec, param
from flowcore.device import Outage, Pieces, Ports, joined

from ..bridge import packets
from ..bridge.device import BridgeDevice, BridgeState
from . import hsc
from .emulator import Bench, CuffEmulator, CuffFault
from .protocol import CHIP, OPEN_PCT, RATE_HZ, SAMPLES_A_SLOT, SHUT_PCT, command

_SILENT_FOR_S = 1.0
# One packet can be damaged.
_LAST_VENTS = 3
_SIGNAL = Spec(RATE_HZ, ["cuff"], "mmHg")


@dataclass(kw_only=True)
class _CuffState(BridgeState):
    forced_vents: int = 0


class HscCuff(BridgeDevice):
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
    fault: CuffFault = param("What goes wrong in the simulation. The last three last for 1 s.", default="none")
    fault_at: float = param("When it does.", default=0, unit="s", at_least=0, at_most=1e9)
    chip = CHIP
    state: _CuffState

    def __init__(self, **parameters: object) -> None:
        super().__init__(**parameters)
        self.default_duration = 120.0
        # Only the thread that reads a live device knows its slot numbers, so commands wait for it here.
        self._drives: deque[tuple[int, bool, float]] = deque()
        self._is_driven = self._is_locked_out = False
        self.state = self.start()

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        times = np.arange(1, 15, 0.73)
        commands = Events(times, pump=times < 10, valve_pct=np.where(times < 10, SHUT_PCT, 11))
        return [Example({"fault": "lost packets", "fault_at": "5 s"}, {"commands": commands})]

    def signals(self) -> list[Spec]:
        return [_SIGNAL]

    def convert(self, frames: NDArray[np.uint8]) -> list[Pieces]:
        return [hsc.decode(frames)]

    def start(self) -> _CuffState:
        bench = Bench(lambda: self.patient, self.size, self.fault, self.fault_at)
        return _CuffState(self.decoder(), emulator=CuffEmulator(bench))

    def process(self, commands: Events | None) -> None:
        for each in commands or ():
            pump, valve_pct = each["pump"], each["valve_pct"]
            if pump not in (0, 1) or not (isinstance(valve_pct, int | float) and OPEN_PCT <= valve_pct <= SHUT_PCT):
                cause = f"a command has pump {pump} and valve_pct {valve_pct}"
                raise InputError(cause, "give pump as true or false, and valve_pct from 0 to 100")
            drive = _slot_at(each["time_s"]), bool(pump), valve_pct
            if self.simulated:
                self.send(command(*drive))
            elif self.live:
                self._drives.append(drive)

    def notes(self) -> Iterable[str]:
        if self.state.forced_vents:
            yield f"the cuff was told to vent because its data broke off ({self.state.forced_vents}×)"

    def close(self) -> None:
        if self.live:
            for _ in range(_LAST_VENTS):
                self._vent()
        super().close()

    def emulate_to(self, until: float) -> int:
        return max(_slot_at(until) * SAMPLES_A_SLOT, self.state.position)

    def decode_arrivals(self, arrivals: Sequence[bytes | Outage]) -> Ports:
        decoded, decoder = super().decode_arrivals(arrivals), self.state.decoder
        if not self.simulated:
            return decoded
        # The loop cannot wait for a later packet to show a loss, since that packet waits for the loop.
        lost = self.state.position // SAMPLES_A_SLOT - decoder.slots
        return joined(1, [decoded, decoder.give_up(lost, packets.LOST)]) if lost else decoded

    def supervise(self, decoded: Ports) -> None:
        has_gap = any(isinstance(piece, Missing) for pieces in decoded for piece in pieces)
        if self._is_driven and (has_gap or (self.quiet_s() or 0) > _SILENT_FOR_S):
            # The graph may not know yet, so nothing more is passed on until it too asks to vent.
            self._is_driven, self._is_locked_out = False, True
            self.state.forced_vents += 1
            self._vent()
        decoder = self.state.decoder
        while self._drives:
            slot, pump, valve_pct = self._drives.popleft()
            is_vent = not pump and valve_pct == OPEN_PCT
            self._is_locked_out &= not is_vent
            if is_vent or self._is_locked_out or decoder.expected is None:
                self._is_driven = False
                self._vent()
            else:
                # A command from a graph that has fallen behind names a past slot, and so runs out sooner.
                self._is_driven = True
                self.send(command(decoder.expected + min(slot - decoder.slots, 0), pump, valve_pct))

    def _vent(self) -> None:
        self.send(command(self.state.decoder.expected or 0, False, OPEN_PCT))


def _slot_at(time: float) -> int:
    return math.ceil(_SIGNAL.count_before(time) / SAMPLES_A_SLOT)
