"""TI's ADS1291, the one-channel ECG front end of Anisimov et al.'s monitor."""

import numpy as np
from numpy.typing import NDArray

from flowcore import Output, SetupError, Spec, param
from flowcore.device import Pieces

from ...sim.sensors import electrode_millivolts
from ..bridge.chip import Chip
from ..bridge.packets import ChipFormat
from . import ads129x


class Ads1291(Chip):
    """Read the ECG from an ADS1291, at 125 to 8000 Hz, through flowcore's bridge protocol.

    An electrode that is off, a clipped sample and a powered-down stretch are gaps. While commands have the chip run
    slower than `rate`, the output is interpolated.
    """

    outputs = {"ecg": Output(doc="In mV.")}
    gain: int = param("The gain that the chip is set to: 1, 2, 3, 4, 6, 8 or 12.", default=6)
    reference: float = param("The chip's reference; its own are 2.42 and 4.033 V.", default=2.42, unit="V", above=0)
    # Whether the chip follows these six bytes with an empty second channel does not matter: the bridge stops here.
    chip = ChipFormat(code=0x52, frame_bytes=6, rates=ads129x.RATES_HZ)

    def __init__(self, **parameters: object) -> None:
        super().__init__(**parameters)
        if self.gain not in ads129x.GAINS:
            remedy = f"choose one of {', '.join(map(str, ads129x.GAINS))}"
            raise SetupError(f"the chip has no gain of {self.gain}", remedy, "gain")
        self._millivolts_per_code = 1000 * ads129x.volts_per_code(self.reference, self.gain)

    def signals(self) -> list[Spec]:
        return [Spec(self.rate, ["ecg"], "mV")]

    def convert(self, frames: NDArray[np.uint8]) -> list[Pieces]:
        return [ads129x.decode(frames, 1, self._millivolts_per_code)]

    def emulated_frames(self, rate: int, first: int, count: int) -> NDArray[np.uint8]:
        times = np.arange(first, first + count) / rate
        return ads129x.encode(electrode_millivolts(self.patient, times, first) / self._millivolts_per_code)
