"""TI's AFE4490 and AFE4400, the optical front end of Anisimov et al.'s monitor."""

import numpy as np
from numpy.typing import NDArray

from flowcore import Output, Spec
from flowcore.device import Pieces

from ...sim.sensors import photodiode_volts
from ..bridge.chip import Chip
from ..bridge.packets import ChipFormat
from . import afe44xx, words


class Afe4490(Chip):
    """Read the PPG from an AFE4490 or an AFE4400, at 125 to 2000 Hz, through flowcore's bridge protocol.

    Ambient light is subtracted, and the voltage is negated so that pulses point up; its steady part is kept. A
    clipped sample and a powered-down stretch are gaps. While commands have the chip run slower than `rate`, the
    outputs are interpolated.
    """

    outputs = {"ppg": Output(doc="Infrared (LED1), in V."), "red": Output(doc="Red (LED2), in V.")}
    # A frame is the registers 2A to 2D.
    chip = ChipFormat(code=0x44, frame_bytes=12, rates=(125, 250, 500, 1000, 2000))

    def signals(self) -> list[Spec]:
        return [Spec(self.rate, [name], "V") for name in self.outputs]

    def convert(self, frames: NDArray[np.uint8]) -> list[Pieces]:
        red, red_ambient, infrared, infrared_ambient = words.unpack(frames).T
        return [afe44xx.pulse_volts(infrared, infrared_ambient), afe44xx.pulse_volts(red, red_ambient)]

    def emulated_frames(self, rate: int, first: int, count: int) -> NDArray[np.uint8]:
        red, infrared, ambient = photodiode_volts(self.patient, np.arange(first, first + count) / rate, first)
        return words.pack(afe44xx.codes_of(np.column_stack([red, ambient, infrared, ambient])))
