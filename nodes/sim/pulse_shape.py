"""The contour of one carotid pressure pulse, as a smooth periodic function of the cardiac cycle."""

import numpy as np

from flowcore.authoring import Samples

_POINTS = 2048
# Places in the pulse, as shares of the ejection time.
_FIRST_PEAK, _SECOND_PEAK, _NOTCH, _DICROTIC_PEAK = 0.36, 0.68, 1.0, 1.18
_ROUNDING = 0.028


class PulseShape:
    """A pulse from 0 to 1: upstroke, forward and reflected peak, dicrotic notch and peak, diastolic decay.

    `period` is in seconds. `augmentation` is the second systolic peak less the first, as a share of the
    pulse.
    """

    def __init__(self, period: float, augmentation: float) -> None:
        #: The share of the cycle spent ejecting. Ejection shortens with the period, but by less.
        self.ejection = min(0.32 * period**0.35 / period, 0.52)
        place = np.arange(_POINTS) / _POINTS / self.ejection
        outline = _outline(place, 1 / self.ejection, augmentation)
        harmonics = np.arange(_POINTS // 2 + 1)
        blur = np.exp(-2 * (np.pi * harmonics * _ROUNDING * self.ejection) ** 2)
        rounded = np.fft.irfft(np.fft.rfft(outline) * blur)
        points = np.pad((rounded - rounded.min()) / np.ptp(rounded), (1, 3), mode="wrap")
        a, b, c, d = (points[step : step + _POINTS + 1] for step in range(4))
        # A cubic B-spline, so that slope and curvature are continuous too.
        self._terms = d - a + 3 * (b - c), 3 * (a + c) - 6 * b, 3 * (c - a), a + 4 * b + c

    def __call__(self, cycles: Samples) -> Samples:
        """Return the pulse's height at a number of cycles; each upstroke starts near a whole number."""
        place = (cycles - np.floor(cycles)) * _POINTS
        index = place.astype(np.intp)
        past = place - index
        cubic, square, linear, constant = (term.take(index) for term in self._terms)
        height: Samples = (((cubic * past + square) * past + linear) * past + constant) / 6
        return height


def _outline(place: Samples, end: float, augmentation: float) -> Samples:
    first, second = min(1.0, 1 - augmentation), min(1.0, 1 + augmentation)
    notch, dicrotic = 0.56 * second, 0.64 * second
    corners = [0.0, _FIRST_PEAK, _SECOND_PEAK, _NOTCH, _DICROTIC_PEAK]
    levels = np.array([0.0, first, second, notch, dicrotic])
    leg = np.interp(place, corners, np.arange(5.0))
    index = np.minimum(leg.astype(np.intp), 3)
    # The upstroke is steepest early, and the fall into the notch late.
    along = (leg - index) ** np.array([0.8, 1.0, 1.5, 1.0])[index]
    systole = levels[index] + np.diff(levels)[index] * np.sin(np.pi / 2 * along) ** 2
    # Keeps two peaks of equal height apart.
    systole -= 0.015 * np.exp(-(((place - 0.5) / 0.08) ** 2))
    runoff = np.maximum(place - _DICROTIC_PEAK, 0) / (end - _DICROTIC_PEAK)
    diastole = dicrotic * (np.exp(-1.2 * runoff) - np.exp(-1.2)) / (1 - np.exp(-1.2))
    return np.asarray(np.where(place < _DICROTIC_PEAK, systole, diastole))
