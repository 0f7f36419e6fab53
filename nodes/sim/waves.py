"""The contours of the ECG, the finger's pulse and a walk, in tables, since a long run asks for millions of points."""

import numpy as np

from flowcore.authoring import Samples

_STEP_S = 1e-4
#: From where a finger pulse leaves the one before it to its foot, roughly.
FOOT_AFTER_ONSET_S = 0.035
_STEPS_HZ = 1.8


class _Curve:
    """A curve from `start` to `end` seconds, level beyond them."""

    def __init__(self, start: float, end: float) -> None:
        self.times = np.arange(round(start / _STEP_S), round(end / _STEP_S) + 1) * _STEP_S
        self.values = np.zeros(len(self.times))

    def add_bump(self, height: float, centre: float, width: float) -> None:
        self.values += height * np.exp(-0.5 * ((self.times - centre) / width) ** 2)

    def __call__(self, seconds: Samples) -> Samples:
        # The steps are even, which saves the search that np.interp would make.
        place = np.clip((seconds - self.times[0]) / _STEP_S, 0, len(self.times) - 1)
        index = place.astype(np.intp)
        before = self.values.take(index)
        return np.asarray(before + (place - index) * (self.values[1:].take(index, mode="clip") - before))


def _p_and_qrs() -> _Curve:
    curve = _Curve(-0.3, 0.12)
    # Q and S lie far enough out that the peak stays at zero.
    for bump in ((0.13, -0.16, 0.022), (-0.11, -0.028, 0.006), (1.15, 0, 0.0095), (-0.26, 0.032, 0.007)):
        curve.add_bump(*bump)
    return curve


def _t_wave() -> _Curve:
    curve = _Curve(0, 0.5)
    curve.add_bump(0.22, 0.29, 0.034)
    curve.add_bump(0.12, 0.24, 0.045)
    return curve


def _finger_pulse() -> _Curve:
    curve = _Curve(0, 5)
    rise = np.minimum(curve.times / 0.2, 1) ** 0.8
    curve.values += 1.1 * rise**3 * (10 - 15 * rise + 6 * rise**2) * np.exp(-curve.times / 0.55)
    curve.add_bump(0.22, 0.19, 0.04)
    curve.add_bump(0.13, 0.42, 0.065)
    return curve


_P_AND_QRS, _T_WAVE, _FINGER_PULSE = _p_and_qrs(), _t_wave(), _finger_pulse()


def ecg(times: Samples, r_times: Samples) -> Samples:
    """Return lead II in mV. `r_times` must reach a beat past each end of `times`."""
    beat = np.searchsorted(r_times, times, "right") - 1
    since, until = times - r_times[beat], times - r_times[beat + 1]
    # The QT interval goes with the square root of the period (Bazett).
    haste = 1 / np.sqrt(np.diff(r_times))
    return _P_AND_QRS(since) + _T_WAVE(since * haste[beat]) + _P_AND_QRS(until)


def finger_pulses(times: Samples, onsets: Samples, heights: Samples) -> Samples:
    """Return the sum of the pulses, each of which rides on the tail of the one before.

    `onsets` must reach two beats past each end of `times`.
    """
    latest = np.searchsorted(onsets, times, "right") - 1
    spans = onsets[2:] - onsets[:-2]
    total = np.zeros(times.shape)
    for beat in (latest - 1, latest):
        since = times - onsets[beat]
        fading = 1 - np.square(since / spans[beat])
        total += heights[beat] * _FINGER_PULSE(since) * fading * fading
    return total


def gait(times: Samples, phase: float) -> Samples:
    """Return a jolt at each step, of about unit amplitude; the pace wavers. Another `phase` gives another axis."""
    angle = 2 * np.pi * _STEPS_HZ * times + 1.5 * np.sin(0.4 * times) + phase
    return np.asarray(0.8 * np.sin(angle) + 0.3 * np.sin(2 * angle + phase) + 0.3 * np.sin(angle / 2))
