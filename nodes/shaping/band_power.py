"""The power in bands of frequency."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from flowcore import Example, InputError, Quantity, SetupError, Spec, param
from flowcore.authoring import Samples, quote

from ..dsp.frames import _Framed

# Values transformed at a time, since a short hop would multiply the memory of a whole block.
_BATCH = 1 << 16


class BandPower(_Framed):
    """Give each frame's power in bands of frequency, such as EEG alpha, with a channel for each band of each channel.

    The power, in the input's unit squared, is the integral (trapezoid rule) of the density that `spectrum` gives:
    the periodogram with the mean taken off and a Hann window. It resolves 1 / `frame` Hz. The mean of successive
    frames, by `moving` or `aggregate`, is Welch's estimate. A frame is dated at its middle; one with a gap is
    missing in that channel, and a last, partial one gives nothing.
    """

    bands: dict[str, list[str | float]] | list[str | float | list[str | float]] = param(
        "One band, `[8 Hz, 13 Hz]`; a list of them; or named ones, `{alpha: [8 Hz, 13 Hz], beta: [13 Hz, 30 Hz]}`."
    )
    relative: bool = param(
        "Give each band's share of the power at all frequencies, from 0 to 1. A flat frame has none.", default=False
    )
    exact = False
    state: Samples

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [
            Example({"frame": "1 s", "bands": ["8 Hz", "13 Hz"]}),
            Example({"frame": "1 s", "hop": "0.3 s", "bands": {"slow": [0, 4], "fast": [4, 30]}, "relative": True}),
        ]

    def setup(self, signal: Spec) -> Spec:
        self.cut_frames(signal)
        written: Iterable[object]
        if isinstance(self.bands, dict):
            written = self.bands.values()
        else:
            written = self.bands if any(isinstance(each, list) for each in self.bands) else [self.bands]
        bands = [self._edges(each) for each in written]
        if not bands or (isinstance(self.bands, list) and len(set(bands)) < len(bands)):
            raise SetupError("there is no band, or one is repeated", "give each once, as in [8 Hz, 13 Hz]", "bands")
        self._window = np.hanning(self._length + 1)[:-1]
        self._weights = np.array([self._bin_weights(*band) for band in [*bands, (0, signal.rate / 2)]])
        labels = list(self.bands) if isinstance(self.bands, dict) else [f"{low:g}-{high:g} Hz" for low, high in bands]
        output = self.framed_spec(labels, "1")
        return output.replace(unit="1") if self.relative else output

    def _edges(self, band: object) -> tuple[float, float]:
        if not isinstance(band, list) or len(band) != 2:
            raise SetupError(f"{quote(band)} is not a band", "give its two edges, as in [8 Hz, 13 Hz]", "bands")
        try:
            low, high = (Quantity.parse(edge).to("Hz") for edge in band)
        except InputError as error:
            raise SetupError(f"parameter 'bands': {error.cause}", error.remedy, "bands") from None
        rate, named = self._signal.rate, f"the band from {low:g} to {high:g} Hz"
        if not 0 <= low < high <= rate / 2:
            remedy = f"give a lower and then a higher edge, from 0 to {rate / 2:g} Hz (half of {rate:g} Hz)"
            raise SetupError(f"{named} is not possible", remedy, "bands")
        if (high - low) * (self._length + 1) < rate:
            cause = f"{named} is narrower than the {rate / self._length:.3g} Hz that a frame resolves"
            raise SetupError(cause, f"give a frame of at least {1 / (high - low):.3g} s", "frame")
        return low, high

    def _bin_weights(self, low: float, high: float) -> Samples:
        """Return what each squared term of the transform adds to a band's power."""
        step = self._signal.rate / self._length
        bins = np.arange(self._length // 2 + 1)
        # A bin stands for half a step on either side, so that edges need not lie on bins.
        inside = np.clip(high / step - bins, -0.5, 0.5) - np.clip(low / step - bins, -0.5, 0.5)
        sides = np.where(2 * bins % self._length == 0, 1, 2)
        weights: Samples = inside * sides / (self._length * np.sum(self._window**2))
        return weights

    def start(self) -> Samples:
        return np.empty((0, self._signal.channels))

    def process(self, block: Samples) -> Samples | None:
        samples = self.state = np.concatenate([self.state, block])
        if len(samples) < self._length:
            return None
        frames = sliding_window_view(samples, self._length, axis=0)[:: self._hop]
        self.state = samples[len(frames) * self._hop :].copy()
        batch = max(_BATCH // frames[0].size, 1)
        return np.concatenate([self._powers(frames[at : at + batch]) for at in range(0, len(frames), batch)])

    @np.errstate(invalid="ignore", over="ignore")
    def _powers(self, frames: Samples) -> Samples:
        """Take frames of the shape (frames, channels, length)."""
        # Taking off a sample first leaves a flat frame exactly zero, which taking off its mean may not.
        centred = np.subtract(frames, frames[..., :1], order="C")
        centred -= centred.mean(axis=-1, keepdims=True)
        centred *= self._window
        spectra = np.fft.rfft(centred)
        powers: Samples = (spectra.real**2 + spectra.imag**2) @ self._weights.T
        in_bands, total = powers[..., :-1], powers[..., -1:]
        return (in_bands / total if self.relative else in_bands).reshape(len(frames), -1)
