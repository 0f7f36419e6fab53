"""The parameters of the wearable's chain, checked against the chip and the bus, or taken from a file."""

from collections.abc import Iterable
from pathlib import Path

from flowcore import InputError, SetupError, param
from flowcore.device import Device

from ..chips import ads1294
from .modules import MODULES, SPARE, Wiring, channels_used, slaves_of
from .protocol import Settings, settings_in

_ALL = list(MODULES)


class Chain(Device):
    """A device with the `settings` of a chain, and the `wiring` of the channels that are wanted from it."""

    port: str = param(
        "`sim`, `discover` (on this computer), `discover:BROADCAST_ADDRESS`, `HOST:PORT`, a serial port, or a file of "
        "raw bytes, whose own settings then count.",
        default="sim",
    )
    modules: list[str] = param(f"In the chain's order, any of {', '.join(MODULES)}.", default=_ALL)
    spare: int = param("Further slaves after the modules', which only `raw` gives.", default=0, at_least=0, at_most=661)
    rate: float = param("250 Hz, or a doubling of it up to 32 kHz.", default=1000, unit="Hz")
    reference: float = param("The chips' own reference: 2.4 or 4 V.", default=2.4, unit="V")
    gain: list[int] = param("1, 2, 3, 4, 6, 8 or 12: one gain, or one for each channel of every slave.", default=[3])
    channels: list[int] = param(
        "Those of 1 to 4 to power and read on every slave; if empty, what each module needs.",
        default=[],
        at_least=1,
        at_most=ads1294.CHANNELS,
    )
    right_leg: bool = param("Drive the right leg, against mains hum.", default=True)
    lead_off: bool = param("Sense electrodes that are off.", default=True)
    bus: float = param("The SPI clock.", default=4e6, unit="Hz", at_least=1, at_most=ads1294.FASTEST_BUS_HZ)

    def __init__(self, **parameters: object) -> None:
        super().__init__(**parameters)
        slaves = slaves_of(self.modules) + (SPARE,) * self.spare
        if not (self.modules or self.spare):
            raise SetupError("no module is chosen", f"list some of {', '.join(MODULES)}", "modules")
        self.settings = Settings(self._registers(slaves), int(self.bus), slaves)
        if self.file:
            self.settings = self._stated_in(self.file)
        else:
            ads1294.check_bus(len(slaves), self.bus, int(self.rate))
        self.wiring = Wiring(self.settings.slaves, self.settings.registers, {*slaves, SPARE}, bool(self.channels))
        if slaves and not self.wiring.ports:
            remedy = f"its slaves are {', '.join(self.settings.slaves)}"
            raise SetupError(f"{self.port} holds none of the chosen modules", remedy, "modules")

    def notes(self) -> Iterable[str]:
        slaves, registers = self.settings.slaves, self.settings.registers
        if self.file:
            scale = f"a reference of {registers.reference:g} V and gains of {', '.join(map(str, registers.gains))}"
            yield f"the file states {len(slaves)} slaves at {registers.rate} Hz, {scale}"
        if absent := [name for name in self.modules if not set(MODULES[name]) <= set(slaves)]:
            yield f"the file lacks the modules {', '.join(absent)}"

    def _registers(self, slaves: tuple[str, ...]) -> ads1294.Registers:
        choices = [("rate", self.rate, ads1294.RATES_HZ), ("reference", self.reference, ads1294.REFERENCES_V)]
        for name, value, offered in [*choices, *(("gain", each, ads1294.GAINS) for each in self.gain)]:
            if value not in offered:
                remedy = f"choose one of {', '.join(f'{each:g}' for each in sorted(offered))}"
                raise SetupError(f"the ADS1294 has no {name} of {value:g}", remedy, name)
        if len(self.gain) not in (1, ads1294.CHANNELS):
            cause = f"{len(self.gain)} gains are given, but the slaves of a chain share their registers"
            raise SetupError(cause, "give one gain, or four: one for that channel of every slave", "gain")
        gains = tuple(self.gain * ads1294.CHANNELS)[: ads1294.CHANNELS]
        powered = sorted(set(self.channels)) or range(1, max(map(channels_used, slaves), default=1) + 1)
        return ads1294.Registers(int(self.rate), self.reference, gains, tuple(powered), self.right_leg, self.lead_off)

    def _stated_in(self, path: Path) -> Settings:
        try:
            return settings_in(path)
        except OSError as error:
            raise SetupError(f"cannot read {path}: {error.strerror}", "check the file", "port") from error
        except InputError as error:
            raise SetupError(error.cause, error.remedy, "port") from None
