"""How alike two signals are, and by how much one trails the other."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from flowcore import Example, Input, Output, SetupError, Spec, param
from flowcore.authoring import MAX_CHANNELS, Count, Samples

from .checks import check_side_input, samples_in
from .frames import _Framed

# Below this share of a frame's energy, the part that overlaps is flat but for rounding.
_LEAST_ENERGY = 1e-9


@dataclass
class _Waiting:
    """An input's samples from the next frame's start on."""

    samples: Samples
    #: How many first samples are still to be dropped, because filters have delayed this input more than the other.
    to_drop: int

    def add(self, block: Samples) -> None:
        self.samples = np.concatenate([self.samples, block[self.to_drop :]])
        self.to_drop = max(self.to_drop - len(block), 0)


class CrossCorrelation(_Framed):
    """Give the time delay between two signals in each frame, from the peak of their cross-correlation.

    A positive delay or lag means that `in` comes later than `reference`. The delay that filters have added to either
    is taken off. Results are dated at the frame's middle, and are missing if it has a gap or is flat.

    `coefficients` is `scipy.signal.correlate(in, reference)` of the frames, each with mean 0 and variance 1, over
    their length. Like `autocorrelation` it shrinks as the frames overlap less, which would draw a peak towards lag 0.
    So the peak is taken from Pearson's r of the samples that overlap, and placed between samples by a parabola. Of
    several, it is the one with the greatest coefficient. If that lies beyond `max_lag`, delay and peak are missing.
    Only a maximum counts: turn an inverted signal over with a `gain` of -1.
    """

    inputs = {"in": Input(), "reference": Input(doc="One channel, or one for each of the signal's.")}
    outputs = {
        "delay": Output(doc="By how much each channel trails the reference, in ms."),
        "peak": Output(doc="The correlation coefficient at that delay, up to 1."),
        "coefficients": Output(doc="A channel for each lag in samples, from -`max_lag` to `max_lag`."),
    }
    max_lag: float | Count = param(
        "The greatest delay to look for, either way; at most half a frame. For a rhythm, keep it under half a period, "
        "or the peak may jump by a cycle; to find a longer delay, `delay` the reference by most of it first.",
        unit="s",
        above=0,
    )
    state: list[_Waiting]

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [Example({"frame": "2 s", "hop": "400 samples", "max_lag": "20 ms"})]

    def setup(self, signal: Spec, reference: Spec) -> tuple[Spec, Spec, Spec]:
        check_side_input(signal, reference, "reference")
        self.cut_frames(signal.replace(lag=min(signal.lag, reference.lag)))
        self._reference = reference
        most = samples_in(self.max_lag, signal, "max_lag")
        if 2 * most > self._length or self._length < 4:
            cause = f"a frame of {self._length} samples is too short for lags of up to {most}"
            raise SetupError(cause, "make the frame at least twice max_lag, and 4 samples", "max_lag")
        if (2 * most + 1) * signal.channels > MAX_CHANNELS:
            cause = f"the coefficients would have more than {MAX_CHANNELS:,} channels"
            raise SetupError(cause, "shorten max_lag, or lower the rate first", "max_lag")
        # One more each way, to tell a peak at the greatest lag from a slope.
        self._lags = np.arange(-most - 1, most + 2)
        behind = (signal.lag - reference.lag) * signal.rate
        self._shift, self._fraction = round(behind), behind - round(behind)
        self.latency = self.settling = (self._length + abs(self._shift)) / signal.rate
        frames = self.frame_times()
        names = [f"{name} lag {lag}" for name in signal.names for lag in range(-most, most + 1)]
        return frames.replace(unit="ms"), frames.replace(unit="1"), frames.replace(channels=names, unit="1")

    def start(self) -> list[_Waiting]:
        return [
            _Waiting(np.empty((0, self._signal.channels)), max(self._shift, 0)),
            _Waiting(np.empty((0, self._reference.channels)), max(-self._shift, 0)),
        ]

    def process(self, block: Samples, reference_block: Samples) -> tuple[Samples, ...] | None:
        signal, reference = self.state
        signal.add(block)
        reference.add(reference_block)
        starts = range(0, min(len(signal.samples), len(reference.samples)) - self._length + 1, self._hop)
        frames = [slice(start, start + self._length) for start in starts]
        # A gap or a flat frame gives NaN all the way through.
        with np.errstate(all="ignore"):
            rows = [self._measure(signal.samples[frame], reference.samples[frame]) for frame in frames]
        for each in self.state:
            each.samples = each.samples[len(starts) * self._hop :]
        return tuple(np.array(output) for output in zip(*rows, strict=True)) if rows else None

    def _measure(self, frame: Samples, reference: Samples) -> tuple[Samples, Samples, Samples]:
        x, y, lags = _standardised(frame), _standardised(reference), self._lags
        size = 1 << int(self._length + lags[-1] - 1).bit_length()
        products = np.fft.irfft(np.fft.rfft(x, size) * np.fft.rfft(y, size).conj(), size)[:, lags]
        overlap = self._length - np.abs(lags)
        (x_sum, x_energy), (y_sum, y_energy) = _moments(x, lags), _moments(y, -lags)
        pearson = (products - x_sum * y_sum / overlap) / np.sqrt(x_energy * y_energy)
        place, peak = _peak(pearson, products)
        delay = (lags[0] + place - self._fraction) * 1000 / self._signal.rate
        return delay, peak, products[:, 1:-1].ravel() / self._length


def _standardised(frame: Samples) -> Samples:
    """Return a row for each channel, with mean 0 and variance 1."""
    rows = np.ascontiguousarray(frame.T)
    # This way a flat row is exactly 0, and a huge one does not overflow when it is squared.
    rows = (rows - rows[:, :1]) / np.ptp(rows, axis=1, keepdims=True)
    standardised: Samples = (rows - rows.mean(axis=1, keepdims=True)) / rows.std(axis=1, keepdims=True)
    return standardised


def _moments(rows: Samples, lags: np.ndarray) -> tuple[Samples, Samples]:
    """Return the sum, and the energy about their mean, of the samples that overlap the other frame at each lag."""
    length = rows.shape[1]
    first, end = np.maximum(lags, 0), length + np.minimum(lags, 0)
    running = np.zeros((2, len(rows), length + 1))
    np.cumsum([rows, rows**2], axis=2, out=running[:, :, 1:])
    total, squares = running[:, :, end] - running[:, :, first]
    energy = squares - total**2 / (end - first)
    return total, np.where(energy > _LEAST_ENERGY * length, energy, np.nan)


def _peak(curves: Samples, merits: Samples) -> tuple[Samples, Samples]:
    """Return the place and the height of each row's local maximum of most merit, or NaN if that is at an end."""
    padded = np.full((len(curves), curves.shape[1] + 2), np.nan)
    padded[:, 1:-1] = curves
    is_beaten = (curves <= padded[:, :-2]) | (curves < padded[:, 2:]) | np.isnan(curves)
    best = np.argmax(np.where(is_beaten, -np.inf, merits), axis=1)
    before, top, after = np.take_along_axis(padded, best[:, None] + np.arange(3), axis=1).T
    offset = (after - before) / (2 * (2 * top - before - after))
    return best + offset, np.minimum(top + (after - before) * offset / 4, 1)
