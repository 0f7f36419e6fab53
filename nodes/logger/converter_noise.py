"""A converter's noise, and the bits that it leaves, as Roux et al. measure them."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowcore import Events, EventSpec, Example, Input, Node, Output, Spec, param
from flowcore.authoring import Samples

from ..dsp.checks import below_nyquist, samples_in
from ..dsp.framing import Frames

_FIT_ROUNDS = 6


class ConverterNoise(Node):
    """Give each frame's noise, and from it the effective and the noise-free number of bits.

    Short the converter's input, or drive it with a sine and state that `tone`. ENOB is log2(V / (√2·RMS)) and
    noise-free bits are log2(V / peak-to-peak), where V is `full_scale`. A frame with a gap, or with no noise at
    all, gives no bits.
    """

    inputs = {"in": Input(doc="The converter's output.", unit="V", channels=1)}
    outputs = {"out": Output("events", "`rms_uV`, `peak_to_peak_uV`, `enob`, `noise_free_bits`, at the frame's end.")}
    full_scale: float = param("The input range, V in the formulas.", unit="V", above=0)
    frame: float = param("Length of a frame; a longer one has higher peaks.", default=1.024, unit="s", above=0)
    tone: float | None = param(
        "The sine to fit and take off, to within a quarter of a cycle a frame.", default=None, unit="Hz", above=0
    )
    state: Frames

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [Example({"full_scale": "3.3 V"})]

    def setup(self, signal: Spec) -> EventSpec:
        if self.tone:
            below_nyquist(self.tone, signal.rate, "tone")
        self._signal, self._length = signal, samples_in(self.frame, signal, "frame", least=16)
        self.settling = self._length / signal.rate
        return EventSpec(dict.fromkeys(("rms_uV", "peak_to_peak_uV", "enob", "noise_free_bits"), float))

    def start(self) -> Frames:
        return Frames(0, np.empty((0, 1)))

    def process(self, block: Samples) -> Events:
        frames, times = self.state.cut(block, self._length, self._signal)
        noise = np.reshape([self._noise(frame[:, 0]) for frame in frames], (-1, self._length))
        rms, span = noise.std(axis=1), np.ptp(noise, axis=1)
        with np.errstate(divide="ignore"):
            enob, noise_free = (
                np.where(span > 0, np.log2(self.full_scale / each), np.nan) for each in (2**0.5 * rms, span)
            )
        return Events(times, rms_uV=1e6 * rms, peak_to_peak_uV=1e6 * span, enob=enob, noise_free_bits=noise_free)

    def _noise(self, frame: Samples) -> Samples:
        if not self.tone or np.isnan(frame).any() or not np.ptp(frame):
            return frame
        # The frequency is fitted too: at 20 bits, the generator's error would otherwise outweigh the noise.
        times = (np.arange(len(frame)) - len(frame) / 2) / self._signal.rate
        speed = 2 * np.pi * self.tone
        fit: NDArray[np.floating[Any]] = np.zeros(4)
        for _ in range(_FIT_ROUNDS):
            speed += fit[3]
            cosine, sine = np.cos(speed * times), np.sin(speed * times)
            terms = np.column_stack([cosine, sine, np.ones(len(frame)), times * (fit[1] * cosine - fit[0] * sine)])
            fit = np.linalg.lstsq(terms, frame)[0]
        residue: Samples = frame - terms @ fit
        return residue
