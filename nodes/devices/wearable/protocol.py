"""Our protocol for the wearable's master, version 1: bridge packets of 20 ms, each stating the chain's settings."""

import struct
from dataclasses import InitVar, dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from flowcore import InputError, Missing
from flowcore._ext.devices import codes as kernels
from flowcore.authoring import quote

from ..bridge import packets
from ..chips import ads1294
from ..codes.queue import Stretches
from .modules import SLAVES, SPARE

CHIP = 0x90
SLOTS_PER_S = 50
CONFIGURE, DATA, REFUSAL = b"C", b"D", b"R"
#: The kind of packet, and a number that the master draws anew whenever its count of slots begins anew.
DATA_HEAD = struct.Struct("<cI")
_SETTINGS_HEAD = struct.Struct("<11sIH")  # registers, the bus's clock, slaves
_ANY_LENGTH = range(1, 1 << 16)
_SEARCHED_BYTES = 1 << 18
_LONGEST_LOSS_SLOTS = 7 * 86_400 * SLOTS_PER_S
# An outage is reported as it goes on, but this far behind the clock, so that no packet that comes later is covered.
_CLOCK_MARGIN_S = 1.0


@dataclass(frozen=True)
class Settings:
    """`slaves` names each one's kind, from the master outwards."""

    registers: ads1294.Registers
    bus_hz: int
    slaves: tuple[str, ...]

    @property
    def frames_a_slot(self) -> int:
        return self.registers.rate // SLOTS_PER_S

    @property
    def slot_bytes(self) -> int:
        return self.frames_a_slot * kernels.chain_bytes(len(self.slaves))

    def encode(self) -> bytes:
        kinds = bytes(map(list(SLAVES).index, self.slaves))
        return _SETTINGS_HEAD.pack(self.registers.encode(), self.bus_hz, len(kinds)) + kinds

    @classmethod
    def decode(cls, data: bytes) -> "Settings":
        """Return the settings that `data` begins with. Raise ValueError if no chain can run so."""
        try:
            registers, bus_hz, count = _SETTINGS_HEAD.unpack_from(data)
            slaves = tuple(list(SLAVES)[data[_SETTINGS_HEAD.size + place]] for place in range(count))
        except (struct.error, IndexError):
            raise ValueError("the settings are cut short, or name an unknown kind of slave") from None
        wired = [each for each in slaves if each != SPARE]
        if not slaves or len(set(wired)) < len(wired) or bus_hz > ads1294.FASTEST_BUS_HZ:
            raise ValueError("there is no slave, a module comes twice, or the bus is too fast")
        settings = cls(ads1294.Registers.decode(registers), bus_hz, slaves)
        ads1294.check_bus(count, bus_hz, settings.registers.rate)
        return settings


def configuration(settings: Settings) -> bytes:
    return packets.packet(CHIP, 0, CONFIGURE + settings.encode())


def unpack(data: bytes, is_last: bool = False) -> tuple[list[tuple[int, bytes]], bytes]:
    return packets.unpack(data, CHIP, _ANY_LENGTH, is_last)


def settings_in(path: Path) -> Settings:
    """Return the settings in a file's first sound packet of samples. It may raise OSError or InputError."""
    with path.open("rb") as file:
        found, _ = unpack(file.read(_SEARCHED_BYTES), is_last=True)
    for payload in (payload for _, payload in found if payload.startswith(DATA)):
        try:
            return Settings.decode(payload[DATA_HEAD.size :])
        except ValueError as error:
            raise InputError(f"{path} states impossible settings: {error}", "check the master's firmware") from None
    cause = f"{path} does not begin with packets of the wearable's master, version {packets.VERSION}"
    raise InputError(cause, "give a capture of its TCP stream; bind any other recording with --in")


@dataclass
class ChainDecoder:
    """It gives the codes of `channels`. The stream starts with the first packet that has the wanted settings.

    `expected` is the slot after the last packet. Since then the link has been down for `away_s` because of
    `away_reason`, and `given_up` slots have been reported as lost. `unused_bytes` gave no samples.
    """

    settings: InitVar[Settings]
    channels: InitVar[NDArray[np.int32]]
    held: bytes = b""
    session: int = 0
    expected: int | None = None
    obeys: bool = False
    away_s: float = 0.0
    away_reason: str = ""
    given_up: int = 0
    unused_bytes: int = 0

    def __post_init__(self, settings: Settings, channels: NDArray[np.int32]) -> None:
        self._settings, self._channels, self._stated = settings, channels, settings.encode()
        self._frames_at = DATA_HEAD.size + len(self._stated)
        self._length = self._frames_at + settings.slot_bytes

    def feed(self, data: bytes) -> list[Stretches]:
        return [self._take(self.held + data, is_last=False)]

    def flush(self) -> list[Stretches]:
        stretches = self._take(self.held, is_last=True)
        self.obeys = False
        return [stretches]

    def away(self, seconds: float, reason: str) -> Stretches:
        """Return what was held and what is surely lost, now that the link has been down for this much longer."""
        [stretches] = self.flush()
        if self.expected is None:
            return stretches
        self.away_s, self.away_reason = self.away_s + seconds, reason
        return stretches + self.give_up(int((self.away_s - _CLOCK_MARGIN_S) * SLOTS_PER_S) - self.given_up, reason)

    def give_up(self, slots: int, reason: str) -> Stretches:
        """Return a gap for these slots, which count as lost even if they should still come."""
        self.given_up += max(slots, 0)
        return self._gap(slots, reason)

    def _take(self, data: bytes, is_last: bool) -> Stretches:
        found, self.held = unpack(data, is_last)
        self.unused_bytes += len(data) - len(self.held)
        stretches: Stretches = []
        run: list[memoryview] = []
        for slot, payload in found:
            if not self._is_wanted(payload) or (lost := self._lost_before(slot, payload)) is None:
                continue
            if lost:
                stretches += [*self._unpacked(run), *lost]
                run = []
            run.append(memoryview(payload)[self._frames_at :])
            self.unused_bytes -= len(payload) + packets.OVERHEAD_BYTES
        return stretches + self._unpacked(run)

    def _is_wanted(self, payload: bytes) -> bool:
        if payload.startswith(REFUSAL):
            reason = quote(payload[1:].decode(errors="replace"))
            raise InputError(f"the master refuses the settings: {reason}", "set modules and spare to match its chain")
        if not payload.startswith(DATA):
            return False
        self.obeys = len(payload) == self._length and payload.startswith(self._stated, DATA_HEAD.size)
        if not self.obeys:
            self.away_reason = self.away_reason or "the master ran with other settings"
        return self.obeys

    def _lost_before(self, slot: int, payload: bytes) -> Stretches | None:
        """Return the gap before a packet, if there is one, or None if the packet's time has passed."""
        session = DATA_HEAD.unpack_from(payload)[1]
        skipped = packets.slots_between(slot if self.expected is None else self.expected, slot)
        if self.expected is None:
            lost = []
        elif session != self.session or abs(skipped) > _LONGEST_LOSS_SLOTS:
            how = "by the clock" if self.away_s else "unknown"
            slots = max(round(self.away_s * SLOTS_PER_S) - self.given_up, 1)
            lost = self._gap(slots, f"the master restarted (length {how})", estimated=True)
        elif skipped < self.given_up:
            return None
        else:
            lost = self._gap(skipped - self.given_up, self.away_reason or packets.LOST)
        self.session, self.expected = session, slot + 1
        self.away_s, self.away_reason, self.given_up = 0.0, "", 0
        return lost

    def _gap(self, slots: int, reason: str, estimated: bool = False) -> Stretches:
        return [Missing(slots * self._settings.frames_a_slot, reason, estimated)] if slots > 0 else []

    def _unpacked(self, run: list[memoryview]) -> Stretches:
        slaves, senses_leads = len(self._settings.slaves), self._settings.registers.lead_off
        return [kernels.unpack_chain(b"".join(run), slaves, self._channels, senses_leads)] if run else []
