"""Statistics of windows and frames. A frame's result is dated at its middle; a last, partial one gives none."""

from collections.abc import Iterable
from pathlib import Path
from typing import Literal

import numpy as np

from flowcore import Example, KernelNode, Node, SetupError, Spec, param
from flowcore._ext.dsp import windows
from flowcore.authoring import MAX_CHANNELS, Count, Samples, multiply

from .checks import samples_in
from .raw_structs import name_moving_fields


class Moving(KernelNode, migrations=[name_moving_fields]):
    """Give a statistic of the latest window, or of the samples since the start or a gap while they are fewer.

    This is a moving (rolling, running) average, RMS, standard deviation, minimum, maximum or median filter. The
    median of an even number of samples is the mean of the middle two. A missing sample stays missing.

    `mean`, `rms`, `std` and `median` describe the window's middle, so half the window counts as filter delay, which
    detectors and `align` take off. `min` and `max` add none: they follow a new extreme at once, and then hold it
    for the length of the window.
    """

    statistic: Literal["mean", "rms", "std", "min", "max", "median"] = param("`std` divides by n.", default="mean")
    window: float | Count = param("Length of the window.", unit="s", above=0)

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        timed = [Example({"statistic": each, "window": "0.3 s"}) for each in ("mean", "std", "max", "median")]
        return [*timed, Example({"statistic": "median", "window": "5 samples"})]

    def setup(self, signal: Spec) -> Spec:
        self._length, self._channels = samples_in(self.window, signal, "window"), signal.channels
        self.settling = self._length / signal.rate
        if self.statistic in ("min", "max"):
            return signal
        return signal.replace(lag=signal.lag + (self._length - 1) / 2 / signal.rate)

    def start(self) -> windows.Moving | windows.MovingMedian:
        if self.statistic == "median":
            return windows.MovingMedian(self._length, self._channels)
        return windows.Moving(self.statistic, self._length, self._channels)


class _Framed(Node):
    """The base of nodes that give a sample for each frame."""

    frame: float | Count = param("Length of a frame.", unit="s", above=0)
    hop: float | Count | None = param("From frame to frame; by default their length.", default=None, unit="s", above=0)

    def cut_frames(self, signal: Spec) -> None:
        self._signal = signal
        self._length = samples_in(self.frame, signal, "frame", least=2)
        self._hop = samples_in(self.hop or self.frame, signal, "hop")
        if self._hop > self._length:
            raise SetupError("the hop is longer than a frame, which would skip samples", "shorten it", "hop")
        self.latency = self.settling = self._length / signal.rate

    def frame_times(self) -> Spec:
        """Describe the input's channels with a sample at the middle of each frame."""
        return self._signal.replace(rate=self._signal.rate / self._hop, start=self._signal.time((self._length - 1) / 2))

    def framed_spec(self, labels: list[str], per: str) -> Spec:
        """Describe a channel for each label of each input channel, in the input's unit squared, times `per`."""
        signal = self._signal
        if len(labels) * signal.channels > MAX_CHANNELS:
            cause = f"the result would have more than {MAX_CHANNELS:,} channels"
            raise SetupError(cause, "shorten the frame, or keep fewer results of each", "frame")
        return self.frame_times().replace(
            channels=[f"{name} {label}" for name in signal.names for label in labels],
            unit=[multiply(unit, unit, per) for unit in signal.units for _ in labels],
        )


class Autocorrelation(_Framed, KernelNode):
    """Give each frame's autocorrelation, sum(x[n]·x[n+k]) / length, with a channel for each lag k."""

    lags: int | None = param("How many lags, from 0; by default all.", default=None, at_least=1)
    centre: bool = param("Take off the frame's mean first, so that lag 0 is its variance.", default=True)

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [Example({"frame": "128 ms"}), Example({"frame": "0.5 s", "hop": "0.1 s", "lags": 3})]

    def setup(self, signal: Spec) -> Spec:
        self.cut_frames(signal)
        self._lags = self.lags or self._length
        if self._lags > self._length:
            raise SetupError(f"{self._lags} lags in a frame of {self._length} samples", "give fewer", "lags")
        return self.framed_spec([f"lag {lag}" for lag in range(self._lags)], "1")

    def start(self) -> windows.Autocorrelation:
        return windows.Autocorrelation(self._length, self._hop, self._lags, self._signal.channels, self.centre)


class Spectrum(_Framed):
    """Give each frame's power spectral density, with a channel for each frequency.

    Frames have their mean taken off and a Hann window applied, as in `scipy.signal.welch`.
    """

    highest: float | None = param("Leave out the frequencies above this.", default=None, unit="Hz", above=0)
    exact = False
    state: Samples

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [Example({"frame": "0.5 s", "hop": "0.2 s", "highest": "40 Hz"})]

    def setup(self, signal: Spec) -> Spec:
        self.cut_frames(signal)
        frequencies = np.fft.rfftfreq(self._length, 1 / signal.rate)
        self._window = np.hanning(self._length + 1)[:-1]
        # One-sided: all but 0 Hz and the Nyquist frequency stand for their negative too.
        sides = np.where(2 * np.arange(len(frequencies)) % self._length == 0, 1, 2)
        kept = frequencies <= (self.highest or np.inf) * (1 + 1e-12)
        self._scale = sides[kept] / (signal.rate * np.sum(self._window**2))
        return self.framed_spec([f"{frequency:.6g} Hz" for frequency in frequencies[kept]], "1/Hz")

    def start(self) -> Samples:
        return np.empty((0, self._signal.channels))

    def process(self, block: Samples) -> Samples | None:
        samples = np.concatenate([self.state, block])
        starts = range(0, len(samples) - self._length + 1, self._hop)
        self.state = samples[len(starts) * self._hop :]
        # Frame by frame, since a short hop would multiply the memory of a whole block.
        return np.array([self._density(samples[at : at + self._length].T) for at in starts]) if starts else None

    def _density(self, frame: Samples) -> Samples:
        spectrum = np.fft.rfft((frame - frame.mean(axis=1, keepdims=True)) * self._window)[:, : len(self._scale)]
        density: Samples = (spectrum.real**2 + spectrum.imag**2) * self._scale
        return density.ravel()
