"""The wearable's modules: which slave and channel carry each quantity, and at what scale. The wiring is our own."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from flowcore import Missing, SetupError, Spec
from flowcore._ext.devices import codes as kernels
from flowcore.authoring import quote, suggest
from flowcore.device import Pieces, with_gaps
from flowcore.formats.wfdb import Scale

from ..chips import words
from ..chips.ads1294 import CHANNELS, Registers
from ..codes.queue import Codes, Stretches
from ..reasons import LEAD_OFF, OUT_OF_RANGE

BITS = 24
NO_STATUS = "the slave's status word is wrong"
SPARE = "spare"


@dataclass(frozen=True)
class Sensor:
    """An output port, with the names of its channels. Its front end gives the chip `millivolts` for each `unit`."""

    port: str
    names: tuple[str, ...]
    unit: str
    millivolts: float


def _axes(port: str, unit: str, millivolts: float) -> Sensor:
    return Sensor(port, tuple(f"{port}_{axis}" for axis in "xyz"), unit, millivolts)


#: Each kind of slave, with its sensors from channel 1 on. A kind's place here is its code in the protocol.
SLAVES: dict[str, tuple[Sensor, ...]] = {
    SPARE: (),
    "ecg": (Sensor("ecg", ("ecg",), "mV", 1),),
    "emg": (Sensor("emg", ("emg",), "mV", 1),),
    "climate": (Sensor("temperature", ("temperature",), "degC", 10), Sensor("humidity", ("humidity",), "%", 5)),
    "oximeter": (Sensor("oximeter", ("red", "infrared", "ambient"), "V", 500),),
    "acc": (_axes("acc", "m/s^2", 5),),
    "gyro": (_axes("gyro", "rad/s", 20),),
    "mag": (_axes("mag", "uT", 1),),
    "acc2": (_axes("acc2", "m/s^2", 5),),
    "gyro2": (_axes("gyro2", "rad/s", 20),),
    "mag2": (_axes("mag2", "uT", 1),),
}
#: Each module's slaves. The GPS receiver has a port of its own.
MODULES = {
    "ecg": ("ecg",),
    "emg": ("emg",),
    "climate": ("climate",),
    "oximeter": ("oximeter",),
    "imu": ("acc", "gyro"),
    "mag": ("mag",),
    "imu2": ("acc2", "gyro2"),
    "mag2": ("mag2",),
    "gps": (),
}


def slaves_of(modules: Sequence[str]) -> tuple[str, ...]:
    for place, name in enumerate(modules):
        if name not in MODULES:
            is_list = "," in name
            remedy = f"write a list as [{name}]" if is_list else suggest(name, MODULES, "modules")
            raise SetupError(f"the wearable has no module {quote(name)}", remedy, "modules")
        if name in modules[:place]:
            raise SetupError(f"module '{name}' is listed twice", "add spare slaves for more channels", "modules")
    return tuple(slave for name in modules for slave in MODULES[name])


def channels_used(slave: str) -> int:
    return sum(len(sensor.names) for sensor in SLAVES[slave]) or CHANNELS


@dataclass(frozen=True)
class _Column:
    channel: int
    name: str
    unit: str
    gain: float
    port: str = ""


class Wiring:
    """The columns that are read from a chain: those of the `wanted` kinds of slave, and the ports that they form.

    With `every_channel`, a module's slave also gives the powered channels that its sensors leave free.
    """

    def __init__(
        self, slaves: Sequence[str], registers: Registers, wanted: Collection[str], every_channel: bool
    ) -> None:
        columns = [
            column
            for place, slave in enumerate(slaves)
            if slave in wanted
            for column in _columns(place, slave, registers)
            if column.port or slave == SPARE or every_channel
        ]
        self.channels = np.array([each.channel for each in columns], np.int32)
        self.scales = [Scale(0, each.gain) for each in columns]
        self._rate, self._columns = registers.rate, columns
        ports = dict.fromkeys(each.port for each in columns if each.port)
        self.ports = {port: [at for at, each in enumerate(columns) if each.port == port] for port in ports}
        self.ports |= {"raw": list(range(len(columns)))} if columns else {}
        gains = np.array([each.gain for each in columns])
        self._picks = {port: (np.array(places, np.int32), gains[places]) for port, places in self.ports.items()}

    def spec(self, port: str) -> Spec:
        columns = [self._columns[place] for place in self.ports[port]]
        return Spec(self._rate, [each.name for each in columns], [each.unit for each in columns])

    def converted(self, stretches: Stretches, port: str) -> Pieces:
        """Return a port's values. A fault in one channel is a gap in its whole sensor, though not in all of `raw`."""
        places, gains = self._picks[port]
        pieces: Pieces = []
        for codes in stretches:
            if isinstance(codes, Missing):
                pieces.append(codes)
                continue
            values, has_faults = kernels.scale_columns(codes, places, gains)
            if not has_faults:
                pieces.append(values)
            elif port == "raw":
                pieces.append(np.where(words.is_clipped(codes, BITS), np.nan, values))
            else:
                masks = {reason: np.asarray(mask.any(axis=1)) for reason, mask in faults(codes[:, places]).items()}
                pieces += [each if isinstance(each, Missing) else each[:, 0] for each in with_gaps(values, masks)]
        return pieces


def faults(codes: Codes) -> dict[str, NDArray[np.bool_]]:
    clipped = words.is_clipped(codes, BITS) & (codes > kernels.NO_STATUS)
    return {NO_STATUS: codes == kernels.NO_STATUS, LEAD_OFF: codes == kernels.LEAD_OFF, OUT_OF_RANGE: clipped}


def _columns(place: int, slave: str, registers: Registers) -> list[_Column]:
    wired = [(sensor, name) for sensor in SLAVES[slave] for name in sensor.names]
    if unpowered := set(range(1, len(wired) + 1)) - set(registers.powered):
        cause = f"channel {min(unpowered)} is powered down on every slave, but the {slave} slave needs it"
        raise SetupError(cause, "add it to channels, or leave that module out", "channels")
    columns = []
    for number in registers.powered:
        channel, gain = CHANNELS * place + number - 1, registers.codes_per_millivolt(number)
        if number <= len(wired):
            sensor, name = wired[number - 1]
            columns.append(_Column(channel, name, sensor.unit, gain * sensor.millivolts, sensor.port))
        else:
            columns.append(_Column(channel, f"slave{place + 1}_ch{number}", "mV", gain))
    return columns
