"""A daisy chain of TI's ADS1294: the registers that all its chips share, and what its SPI bus can carry."""

from dataclasses import dataclass

from flowcore import SetupError

from .ads129x import volts_per_code

CHANNELS = 4
RATES_HZ = (250, 500, 1000, 2000, 4000, 8000, 16000, 32000)
REFERENCES_V = (2.4, 4.0)
FASTEST_BUS_HZ = 20_000_000
STATUS_MARK = 0xC00000
#: In the order of their codes.
GAINS = (6, 1, 2, 3, 4, 8, 12)

_SLAVE_BITS = 121
_HIGH_RESOLUTION = 0x80
_OWN_REFERENCE, _FOUR_VOLTS, _DRIVES_LEG = 0xC0, 0x20, 0x0C
_POWERED_DOWN = 0x81
_COMPARATORS_ON = 0x02


def most_slaves(bus_hz: float, rate: int) -> int:
    """Return how many slaves the bus reads between two samples, in whole bytes. No bit follows the last."""
    return (int(bus_hz / rate) // 8 * 8 + 1) // _SLAVE_BITS


def check_bus(slaves: int, bus_hz: float, rate: int) -> None:
    if slaves > (most := most_slaves(bus_hz, rate)):
        cause = f"a bus of {bus_hz / 1e6:g} MHz carries {most} slaves at {rate} Hz, not {slaves}"
        needed = (_SLAVE_BITS * slaves + 6) // 8 * 8 * rate
        faster = f"set bus to at least {needed / 1e6:.10g} MHz, " if needed <= FASTEST_BUS_HZ else ""
        raise SetupError(cause, f"{faster}lower the rate, or use fewer modules and spare slaves", "bus")


@dataclass(frozen=True)
class Registers:
    """The chips hear the same commands, so these hold for each. `powered` numbers the channels from 1."""

    rate: int
    reference: float
    gains: tuple[int, ...]
    powered: tuple[int, ...]
    right_leg: bool
    lead_off: bool

    def codes_per_millivolt(self, channel: int) -> float:
        return 1 / (1000 * volts_per_code(self.reference, self.gains[channel - 1]))

    def encode(self) -> bytes:
        """Return the values of CONFIG1, CONFIG3, CH1SET to CH4SET, RLD_SENSP and N, LOFF_SENSP and N and CONFIG4."""
        # Only the low-power mode, which halves each rate, reaches 250 Hz.
        config1 = _HIGH_RESOLUTION | RATES_HZ[::-1].index(self.rate) if self.rate > 250 else 6
        four_volts = _FOUR_VOLTS if self.reference == REFERENCES_V[1] else 0
        config3 = _OWN_REFERENCE | four_volts | (_DRIVES_LEG if self.right_leg else 0)
        inputs = [
            GAINS.index(gain) << 4 | (0 if n in self.powered else _POWERED_DOWN) for n, gain in enumerate(self.gains, 1)
        ]
        mask = sum(1 << channel - 1 for channel in self.powered)
        sensed = [mask if self.right_leg else 0] * 2 + [mask if self.lead_off else 0] * 2
        return bytes([config1, config3, *inputs, *sensed, _COMPARATORS_ON if self.lead_off else 0])

    @classmethod
    def decode(cls, data: bytes) -> "Registers":
        """Read the registers' values, and raise ValueError for any that `encode` does not give."""
        config1, config3, *inputs = data[: 2 + CHANNELS]
        try:
            registers = cls(
                RATES_HZ[::-1][(config1 & 7) + (config1 < _HIGH_RESOLUTION)],
                REFERENCES_V[bool(config3 & _FOUR_VOLTS)],
                tuple(GAINS[each >> 4 & 7] for each in inputs),
                tuple(number for number, each in enumerate(inputs, 1) if not each & _POWERED_DOWN),
                bool(config3 & _DRIVES_LEG),
                bool(data[-1]),
            )
            if registers.powered and registers.encode() == data:
                return registers
        except IndexError:
            pass
        raise ValueError("unknown register values")
