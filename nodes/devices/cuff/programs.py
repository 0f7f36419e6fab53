"""How a cuff is driven through a measurement. A program sees the latest ticks, a row each; None releases."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flowcore.authoring import Samples

from .protocol import SHUT_PCT, duty_for

TICK_S = 0.2
WINDOW_TICKS = 10  # holds a whole beat down to 30 bpm

_PAPER_TOP_MMHG, _PAPER_RELEASE_MMHG = 160.0, 55.0
_PAPER_DUTY_PCT, _PAPER_STEP_PCT = 11.69, 0.8064
_PAPER_STEPS_FROM_MMHG, _PAPER_STEP_MMHG = 120.0, 20.0

_SNUG_MMHG = 25.0
_CEILING_MMHG, _TOP_WITHOUT_PULSE_MMHG, _BOTTOM_MMHG = 280.0, 180.0, 20.0
_BEYOND_OCCLUSION_MMHG = 30.0
_FAINTEST_MMHG = 0.4
# Shares of the strongest pulse.
_OCCLUDED, _FADED = 0.4, 0.45
# Slow enough that the valve does not follow the pulses, which would distort them.
_PROPORTIONAL_PER_S, _INTEGRAL_PER_S2 = 0.35, 0.04
_MOST_TRIM = 1.5  # in e-folds of flow


class Drive(NamedTuple):
    pump: bool
    valve_pct: float
    phase: str


_INFLATE = Drive(True, SHUT_PCT, "inflate")


@dataclass
class Measurement:
    """The state of one measurement, with its pressures in mmHg.

    `crest` is the pressure at the inflation's strongest pulse, and `level` is where the cuff should be now.
    """

    is_inflating: bool = True
    top: float = _CEILING_MMHG
    strongest: float = 0.0
    crest: float = 0.0
    level: float = math.inf
    ticks_deflating: int = 0
    trim: float = 0.0


def paper(state: Measurement, window: Samples) -> Drive | None:
    pressure = float(window[-1].mean())
    state.is_inflating &= pressure < _PAPER_TOP_MMHG
    if state.is_inflating:
        return _INFLATE
    state.level = min(state.level, pressure)
    steps = max(math.ceil((_PAPER_STEPS_FROM_MMHG - state.level) / _PAPER_STEP_MMHG), 0)
    drive = Drive(False, _PAPER_DUTY_PCT - steps * _PAPER_STEP_PCT, "deflate")
    return drive if pressure > _PAPER_RELEASE_MMHG else None


def adaptive(state: Measurement, window: Samples, rate: float) -> Drive | None:
    pressure = float(window[-1].mean())
    if state.is_inflating:
        if not _is_high_enough(state, window, pressure):
            return _INFLATE
        state.is_inflating, state.strongest = False, 0.0
    state.ticks_deflating += 1
    if pressure < _BOTTOM_MMHG or (state.ticks_deflating > WINDOW_TICKS + 2 and _has_faded(state, window, pressure)):
        return None
    return Drive(False, _regulated(state, window, rate), "deflate")


def _is_high_enough(state: Measurement, window: Samples, pressure: float) -> bool:
    if len(window) == WINDOW_TICKS and window[0].mean() > _SNUG_MMHG and state.top == _CEILING_MMHG:
        strength = _pulse_strength(window)
        if strength > max(state.strongest, _FAINTEST_MMHG):
            state.strongest, state.crest = strength, float(window.mean())
        if strength < _OCCLUDED * state.strongest:
            state.top = min(float(window[0].mean()) + _BEYOND_OCCLUSION_MMHG, _CEILING_MMHG)
    return pressure >= (state.top if state.strongest else _TOP_WITHOUT_PULSE_MMHG)


def _has_faded(state: Measurement, window: Samples, pressure: float) -> bool:
    strength = _pulse_strength(window)
    state.strongest = max(state.strongest, strength)
    return pressure < state.crest and strength < _FADED * state.strongest


def _regulated(state: Measurement, window: Samples, rate: float) -> float:
    """Return the duty that keeps the cuff on a falling line: the valve's nominal curve, trimmed by a PI loop."""
    # The line is anchored once the pump has really stopped, a loop's delay after it was told to.
    ticks = min(state.ticks_deflating - 2, WINDOW_TICKS)
    if ticks <= 1:
        state.level, ticks = float(window[-1].mean()), 1
    else:
        state.level = max(state.level - rate * TICK_S, _BOTTOM_MMHG / 2)
    behind_s = (float(window[-ticks:].mean()) - state.level) / rate - (ticks - 1) / 2 * TICK_S
    state.trim = min(max(state.trim + _INTEGRAL_PER_S2 * behind_s * TICK_S, -_MOST_TRIM), _MOST_TRIM)
    trim = min(max(state.trim + _PROPORTIONAL_PER_S * behind_s, -_MOST_TRIM), _MOST_TRIM)
    return duty_for(rate / state.level * math.exp(trim))


def _pulse_strength(window: Samples) -> float:
    """Return the pulses' height from peak to peak in mmHg, without the ramp or the pump's ripple."""
    samples, width = window.ravel(), max(window.shape[1] // 4, 1)
    smooth = samples[: len(samples) // width * width].reshape(-1, width).mean(axis=1)
    along = np.linspace(-1, 1, len(smooth))
    # These two are orthogonal to each other and to a constant.
    for trend in (along, along**2 - np.mean(along**2)):
        smooth = smooth - trend * (smooth @ trend) / (trend @ trend)
    return float(np.ptp(smooth))
