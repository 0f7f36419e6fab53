"""The ratio of ratios and the pulse in a few seconds of red and infrared light, or why there are none."""

import math
from statistics import median
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from flowcore.authoring import Samples

_WORKING_RATE_HZ = 50
_BLUR_S = 0.05
_SHORTEST_BEAT_S, _LONGEST_BEAT_S = 0.22, 2.0
_UPSIDE_DOWN_SKEW = -0.4
_DICROTIC_SHARE = 0.8
_FEWEST_BEATS = 3
_CLIPPED_SHARE = 0.04
# The pulse's share of the light, from trough to peak.
_PERFUSION = (0.0003, 0.25)
# Correlations: of red with infrared, and of a beat with the others.
_LEAST_COHERENCE, _LEAST_LIKENESS = 0.8, 0.85
# The median distance of the beats' ratios from the window's, and how far one slope may exceed the usual upstroke.
_MOST_SCATTER, _MOST_JOLT = 0.1, 2.2


class WindowFigures(NamedTuple):
    """What one window of light shows. The figures are NaN unless `status` is `ok`."""

    status: str
    ratio: float = math.nan
    hr_bpm: float = math.nan
    perfusion_pct: float = math.nan


def measure_window(raw: Samples, rate: float) -> WindowFigures:
    """Measure a window without gaps. `raw` has a row for each sample: red, infrared and perhaps ambient."""
    # numpy is far quicker along rows that are contiguous.
    colours = np.ascontiguousarray(raw.T)
    light = colours[:2] - colours[2] if len(colours) > 2 else colours
    # Some front ends negate the light, so that pulses point up.
    if (colours[:2] < 0).all() and (light < 0).all():
        light = -light
    step = max(int(rate / _WORKING_RATE_HZ), 1)
    light, rate = light[:, len(raw) % step :].reshape(2, -1, step).mean(axis=2), rate / step
    is_dark = (light <= 0).any()
    if any(_is_clipped(colour) and (colour.min() > 0 or not is_dark) for colour in colours[:2]):
        return WindowFigures("clipped")
    return WindowFigures("dark") if is_dark else _measure_pulses(-np.log(light), rate)


def _is_clipped(values: Samples) -> bool:
    """Tell whether the values dwell at an extreme, far more than at the next level. A live photodiode has noise."""
    for signed in (values, -values):
        at_top = signed == signed.max()
        if np.count_nonzero(at_top[1:] & at_top[:-1]) > _CLIPPED_SHARE * len(values):
            others = signed[~at_top]
            if not len(others) or at_top.sum() > 4 * np.sum(others == others.max()):
                return True
    return False


def _measure_pulses(absorbance: Samples, rate: float) -> WindowFigures:
    # Slopes, since they favour the arterial upstroke over breathing and drift.
    half = math.ceil(2.5 * _BLUR_S * rate)
    blur = np.exp(-0.5 * (np.arange(-half, half + 1) / (_BLUR_S * rate)) ** 2)
    slopes = np.array([np.convolve(np.diff(colour), blur / blur.sum(), "valid") for colour in absorbance])
    red, infrared = slopes - slopes.mean(axis=1, keepdims=True)
    if not _correlation(red, infrared) > _LEAST_COHERENCE:
        return WindowFigures("no pulse")
    # A pulse rises faster than it falls, which shows a front end that has turned it over.
    if np.mean(np.square(infrared) * infrared) < _UPSIDE_DOWN_SKEW * infrared.std() ** 3:
        red, infrared = -red, -infrared
    beats = _without_dicrotic_waves(_upstrokes(infrared, rate), infrared)
    if len(beats) < _FEWEST_BEATS and len(infrared) < _FEWEST_BEATS * _LONGEST_BEAT_S * rate:
        return WindowFigures("too few")
    if len(beats) < _FEWEST_BEATS:
        return WindowFigures("movement" if np.ptp(np.cumsum(infrared)) > 0.02 else "no pulse")
    intervals = np.diff(beats)
    period = median(intervals.tolist())
    reach = max(round(min(0.4 * period, 0.3 * rate)), 2)
    reds, infrareds = (_around(colour, beats, reach) for colour in (red, infrared))
    perfusion = median(np.ptp(np.cumsum(infrareds, axis=1), axis=1).tolist())
    if perfusion < _PERFUSION[0]:
        return WindowFigures("no pulse")
    reds, infrareds = (each - each.mean(axis=1, keepdims=True) for each in (reds, infrareds))
    # Each colour is projected on the mean beat, which noise hardly reaches, so that noise biases neither.
    shape = infrareds.sum(axis=0)
    red_sizes, infrared_sizes = (reds * shape).sum(axis=1), (infrareds * shape).sum(axis=1)
    if (
        perfusion > _PERFUSION[1]
        or infrared_sizes.min() <= 0
        or np.abs(infrared).max() > _MOST_JOLT * median(infrared[beats].tolist())
        or not _is_rhythmic_or_steep(intervals, shape)
        or _lower_quartile(_correlation(infrareds, shape - infrareds)) < _LEAST_LIKENESS
    ):
        return WindowFigures("movement")
    ratio = float(red_sizes.sum() / infrared_sizes.sum())
    if median(np.abs(red_sizes / infrared_sizes - ratio).tolist()) > _MOST_SCATTER * max(ratio, 1):
        return WindowFigures("movement")
    if max(beats[0], intervals.max(), len(infrared) - beats[-1]) > 2.5 * period:
        return WindowFigures("no pulse")
    # An interval with a weak beat in it would count as one.
    usual = np.diff(_between_samples(infrared, beats))[intervals < 1.7 * period]
    return WindowFigures("ok", ratio, 60 * rate / float(usual.mean()), 100 * perfusion)


def _is_rhythmic_or_steep(intervals: NDArray[np.intp], slope: Samples) -> bool:
    """Random swaying is irregular, and falls as fast as it rises. Even an irregular pulse rises faster."""
    return bool(intervals.std() < 0.1 * intervals.mean() or slope.max() > -1.5 * slope.min())


def _lower_quartile(values: Samples) -> float:
    return float(np.interp((len(values) - 1) / 4, np.arange(len(values)), np.sort(values)))


def _correlation(one: Samples, other: Samples) -> Samples:
    """Correlate along the last axis. The values must have a mean of 0; the result is 0 where either is flat."""
    size = np.sqrt(np.square(one).sum(axis=-1) * np.square(other).sum(axis=-1))
    return np.asarray((one * other).sum(axis=-1) / np.where(size > 0, size, np.inf))


def _upstrokes(slope: Samples, rate: float) -> NDArray[np.intp]:
    """Return the indices of the steepest rises, if they reach half of the third steepest and a quarter of the first."""
    reach = round(_SHORTEST_BEAT_S * rate)
    is_highest = sliding_window_view(np.pad(slope, reach, "edge"), 2 * reach + 1).argmax(axis=1) == reach
    peaks = np.flatnonzero(is_highest[:-1] & (slope[:-1] > 0))
    if len(peaks) < _FEWEST_BEATS:
        return peaks
    heights = np.sort(slope[peaks])
    least: float = max(0.5 * heights[-_FEWEST_BEATS], 0.25 * heights[-1])
    return peaks[slope[peaks] > least]


def _without_dicrotic_waves(peaks: NDArray[np.intp], slope: Samples) -> NDArray[np.intp]:
    """Leave out the second, lesser rise that a supple artery gives most beats."""
    heights = slope[peaks]
    around = np.r_[np.inf, heights, np.inf]
    is_lesser = heights < _DICROTIC_SHARE * np.minimum(around[:-2], around[2:])
    if len(peaks) <= _FEWEST_BEATS or is_lesser.mean() <= 1 / 3:
        return peaks
    # Otherwise they were weak beats.
    intervals = np.diff(peaks[~is_lesser])
    return peaks[~is_lesser] if np.ptp(intervals) < 0.3 * intervals.mean() else peaks


def _around(values: Samples, beats: NDArray[np.intp], reach: int) -> Samples:
    """Return a row for each beat. One that the window's edge cuts short is left out, if two others remain."""
    is_whole = (beats >= reach) & (beats < len(values) - reach)
    kept = beats[is_whole] if is_whole.sum() >= 2 else beats
    places = kept[:, None] + np.arange(-reach, reach + 1)
    return np.where((places >= 0) & (places < len(values)), values.take(places, mode="clip"), 0)


def _between_samples(values: Samples, peaks: NDArray[np.intp]) -> Samples:
    """Return each peak's place, finer than a sample, by a parabola through it and its neighbours."""
    before, at, after = (values[peaks + step] for step in (-1, 0, 1))
    return np.asarray(peaks + (after - before) / (2 * (2 * at - before - after)))
