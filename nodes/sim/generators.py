"""Test signals. Each is a function of the sample's index, so it is the same however it is read."""

from collections.abc import Iterable
from enum import IntEnum
from functools import lru_cache
from pathlib import Path

import numpy as np

from flowcore import Example, Quantity, Source, Spec, param
from flowcore.authoring import Samples

from ..dsp.checks import below_nyquist, in_unit

_LONGEST_BLOCK = 16_384


def count_to_read(signal: Spec, first: int, until: float) -> int:
    """Count the samples from index `first` to a time: at least one, and few enough to stay in the processor's cache."""
    return min(max(signal.count_before(until) - first, 1), _LONGEST_BLOCK)


class _Generator(Source):
    rate: float = param("Sampling rate.", unit="Hz", above=0)
    channels: int = param("Number of channels.", default=1, at_least=1)
    unit: str = param("The signal's unit; by default that of its levels.", default="")
    duration: float | None = param(
        "Length; by default that of the graph's other inputs, or 10 s.", default=None, unit="s", above=0
    )
    simulated = True
    state: int

    def __init__(self, **parameters: object) -> None:
        super().__init__(**parameters)
        self.endless = self.duration is None

    def setup(self) -> Spec:
        values = {name: vars(self)[name] for name in self.parameters}
        levels = {name: value for name, value in values.items() if isinstance(value, Quantity)}
        unit = self.unit or next((level.unit for level in levels.values() if level.unit), "")
        self._spec = Spec(self.rate, self.channels, unit, self.origin)
        self._levels = {name: in_unit(level, self._spec, name) for name, level in levels.items()}
        return self._spec

    def start(self) -> int:
        return 0

    def read(self, until: float) -> Samples | None:
        count = self._spec.count_before(min(until, self.origin + (self.duration or np.inf))) - self.state
        if count <= 0:
            return None
        first, self.state = self.state, self.state + count
        return np.broadcast_to(self.samples(first, count), (count, self.channels))

    def samples(self, first: int, count: int) -> Samples:
        """Return `count` samples from index `first` on, in a shape that broadcasts to (count, channels)."""
        raise NotImplementedError


class Constant(_Generator):
    """Give a constant level."""

    value: Quantity = param("The level.", live=True)
    # A set point or offset is no stand-in for a measurement.
    simulated = False

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [Example({"rate": 100, "value": "3 V"})]

    def samples(self, first: int, count: int) -> Samples:
        return np.array(self._levels["value"])


class _Periodic(_Generator):
    frequency: float = param("Cycles a second.", unit="Hz", above=0)
    amplitude: Quantity = param("Distance from the offset to a peak.", default=1, live=True)
    offset: Quantity = param("The middle level.", default=0, live=True)
    phase: float = param("Phase at the start.", default=0, unit="deg")

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [Example({"rate": "360 Hz", "frequency": "7 Hz", "amplitude": "2 mV", "channels": 2})]

    def setup(self) -> Spec:
        below_nyquist(self.frequency, self.rate, "frequency")
        return super().setup()

    def samples(self, first: int, count: int) -> Samples:
        cycles = np.arange(first, first + count)[:, None] * self.frequency / self.rate + self.phase / 360
        return self._levels["offset"] + self._levels["amplitude"] * self.shape(cycles % 1)

    def shape(self, cycle: Samples) -> Samples:
        """Return the wave's height, from −1 to 1, at shares of a cycle."""
        raise NotImplementedError


class Sine(_Periodic):
    """Give a sine wave."""

    def shape(self, cycle: Samples) -> Samples:
        return np.sin(2 * np.pi * cycle)


class Square(_Periodic):
    """Give a square wave that starts high."""

    duty: float = param("The share of each cycle that is high.", default=0.5, above=0, at_most=1, live=True)

    def shape(self, cycle: Samples) -> Samples:
        return np.where(cycle < self.duty, 1.0, -1.0)


class NoiseSeed(IntEnum):
    """Offsets that are added to a run's seed, to keep the noise of the wearable's sensors apart."""

    MUSCLE = 7001
    OXIMETER = 7002
    CLIMATE = 7003
    LIMB = 7_000_000
    WALK = 8_000_000


def white_noise(seed: int, first: int, count: int, channels: int = 1) -> Samples:
    """Return Gaussian noise of unit variance, of shape (count, channels), from index `first` on.

    It needs no state, because each page of samples has its own seed.
    """
    page = max(4096 // channels, 1)
    pages = range(first // page, (first + count) // page + 1)
    return np.concatenate([_noise_page(seed, number, page, channels) for number in pages])[first % page :][:count]


@lru_cache(maxsize=32)
def _noise_page(seed: int, number: int, length: int, channels: int) -> Samples:
    """Return one page of noise. It is cached, since short reads come back to the same page many times."""
    return np.random.default_rng([seed, number]).standard_normal((length, channels))


class Noise(_Generator):
    """Give white Gaussian noise, independent in each channel."""

    rms: Quantity = param("Standard deviation.", default=1, live=True)
    seed: int = param("The same seed gives the same noise.", default=0, at_least=0)

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [Example({"rate": "1 kHz", "channels": 3, "duration": "5 s"})]

    def samples(self, first: int, count: int) -> Samples:
        return self._levels["rms"] * white_noise(self.seed, first, count, self.channels)
