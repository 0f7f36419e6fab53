"""The far end of the cuff's link: firmware, pump, valve and sensor, and a cuff on a simulated patient's arm."""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import InitVar, dataclass, field
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from flowcore.authoring import Samples

from ...sim import arm
from ...sim.generators import white_noise
from ...sim.patient import Patient
from ..bridge import packets
from . import hsc
from .protocol import CHIP, DRIVE, LEASE_SLOTS, OPEN_PCT, RATE_HZ, SAMPLES_A_SLOT, outflow

CuffFault: TypeAlias = Literal["none", "no pulse", "leak", "squeeze", "sensor", "lost packets"]

_PUMP_MMHG_S = 10.0
_PUMP_RIPPLE_MMHG, _PUMP_HZ = 0.5, 40.0
_NOISE_MMHG = 0.04
_SEEPAGE_PER_S, _LEAK_PER_S = 0.001, 0.15
_SQUEEZE = 3.0  # times the pressure
_JOLT_MMHG_PER_G = 25.0
_BRIEF_FAULT_S = 1.0
# A closed loop asks for a few slots at a time, which would cost far more than working out many at once.
_SLOTS_A_PAGE = 500


class Bench(NamedTuple):
    """`size` is the cuff's volume, as a multiple of the standard one's."""

    patient: Callable[[], Patient]
    size: float
    fault: CuffFault
    fault_at: float


@dataclass
class CuffEmulator:
    """The pump and valve have been as they are from slot `since`, when the air stood at `air` mmHg.

    They stay so until slot `expires`. `waiting` holds commands for later slots: [slot, pump, duty].
    """

    bench: InitVar[Bench]
    next_slot: int = 0
    since: int = 0
    air: float = 0.0
    pump: bool = False
    valve_pct: float = OPEN_PCT
    expires: float = math.inf
    waiting: list[list[float]] = field(default_factory=list)
    held: bytes = b""

    def __post_init__(self, bench: Bench) -> None:
        self._bench, self._fault_slot = bench, round(bench.fault_at * packets.SLOTS_PER_S)
        self._page: tuple[int, Samples] = (-1, np.empty(0))

    def hear(self, data: bytes) -> None:
        """A command cancels any that wait for its slot or a later one."""
        commands, self.held = packets.unpack(self.held + data, CHIP.code, [DRIVE.size])
        for number, payload in commands:
            slot = self.next_slot + packets.slots_between(self.next_slot, number)
            pump, duty = DRIVE.unpack(payload)
            self.waiting[bisect_left(self.waiting, [slot]) :] = [[slot, pump, duty / 100]]

    def send(self, slots: range) -> bytes:
        sent, slot = [], slots.start
        while slot < slots.stop:
            self._obey(slot)
            changes = [slots.stop, self.expires, (slot // _SLOTS_A_PAGE + 1) * _SLOTS_A_PAGE, self._fault_slot]
            end = int(min(each for each in (*changes, *(each[0] for each in self.waiting[:1])) if each > slot))
            sent.append(self._packets(slot, end))
            slot = end
        self.next_slot = slots.stop
        return b"".join(sent)

    def _obey(self, slot: int) -> None:
        if slot == self._fault_slot:
            self._drive(slot, self.pump, self.valve_pct, self.expires)
        while self.waiting and self.waiting[0][0] <= slot:
            named, pump, valve_pct = self.waiting.pop(0)
            self._drive(slot, bool(pump), valve_pct, named + LEASE_SLOTS)
        if slot >= self.expires:
            self._drive(slot, False, OPEN_PCT, math.inf)

    def _drive(self, slot: int, pump: bool, valve_pct: float, expires: float) -> None:
        self.air = float(self._air(np.array([slot * SAMPLES_A_SLOT]))[0])
        self.since, self.pump, self.valve_pct, self.expires = slot, pump, valve_pct, expires

    def _air(self, indices: NDArray[np.int_]) -> Samples:
        """Return the air's pressure in mmHg. The pump's flow is steady, and the losses grow with the pressure."""
        leaks = self._bench.fault == "leak" and self.since >= self._fault_slot
        loss = outflow(self.valve_pct) + _SEEPAGE_PER_S + (_LEAK_PER_S if leaks else 0)
        final, seconds = self.pump * _PUMP_MMHG_S / loss, (indices - self.since * SAMPLES_A_SLOT) / RATE_HZ
        return np.asarray(final + (self.air - final) * np.exp(-loss / self._bench.size * seconds))

    def _packets(self, first: int, end: int) -> bytes:
        indices = np.arange(first * SAMPLES_A_SLOT, end * SAMPLES_A_SLOT)
        arterial, jolts, noise = self._surroundings(first // _SLOTS_A_PAGE)[
            :, indices % (_SLOTS_A_PAGE * SAMPLES_A_SLOT)
        ]
        fault = self._bench.fault if first >= self._fault_slot else "none"
        is_brief = indices < self._fault_slot * SAMPLES_A_SLOT + _BRIEF_FAULT_S * RATE_HZ
        air = self._air(indices) * np.where(is_brief & (fault == "squeeze"), _SQUEEZE, 1)
        pressure = air if fault == "no pulse" else arm.cuff_pressure(air, arterial)
        ripple = self.pump * _PUMP_RIPPLE_MMHG * np.sin(2 * np.pi * _PUMP_HZ / RATE_HZ * indices)
        pressure = pressure + jolts * np.minimum(air / 100, 1) + ripple + noise
        frames = hsc.encode(pressure, hsc.DIAGNOSTIC_FAULT * (is_brief & (fault == "sensor")))
        lost = int(is_brief[::SAMPLES_A_SLOT].sum()) if fault == "lost packets" else 0
        return packets.series(CHIP.code, first + lost, np.frombuffer(frames, np.uint8).reshape(end - first, -1)[lost:])

    def _surroundings(self, page: int) -> Samples:
        """Return rows, in mmHg, of arterial pressure, the push of the arm's movement, and the sensor's noise."""
        if self._page[0] != page:
            count, patient = _SLOTS_A_PAGE * SAMPLES_A_SLOT, self._bench.patient()
            times = np.arange(page * count, (page + 1) * count) / RATE_HZ
            jolts = _JOLT_MMHG_PER_G * (patient.motion(times)[:, 2] - 1)
            noise = _NOISE_MMHG * white_noise(patient.seed, page * count, count)[:, 0]
            self._page = page, np.array([patient.pressure(times), jolts, noise])
        return self._page[1]
