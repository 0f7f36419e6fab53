"""An upper arm in a cuff: how the artery's volume, which follows the pressure across its wall, shows in the cuff."""

import numpy as np

from flowcore import Signal
from flowcore.authoring import Samples

from .patient import Patient

# The curve has the form of Babbs's (BioMedical Engineering OnLine 11:56, 2012), for a normal brachial artery.
_COLLAPSE_PER_MMHG = 0.11
_DISTENSION_PER_MMHG = 0.03
_RESTING_ML = 0.3
_CUFF_ML = 200.0
_ATMOSPHERE_MMHG = 760.0


def artery_volume(across_wall: Samples, stiffness: float = 1.0) -> Samples:
    """Return the artery's volume in ml, for the pressure across its wall in mmHg.

    It collapses exponentially under a negative pressure, and stretches to a limit under a positive one.
    """
    collapse, distension = _COLLAPSE_PER_MMHG / stiffness, _DISTENSION_PER_MMHG / stiffness
    stretched = -collapse / distension * np.expm1(-distension * np.maximum(across_wall, 0))
    return np.asarray(_RESTING_ML * (np.exp(collapse * np.minimum(across_wall, 0)) + stretched))


def cuff_pressure(air: Samples, arterial: Samples, stiffness: float = 1.0) -> Samples:
    """Return the cuff's pressure in mmHg.

    `air` is the pressure that the cuff would have round an empty artery. The artery adds to it by Boyle's law.
    """
    # A slack cuff does not feel the artery.
    contact = -np.expm1(-air / 10)
    return np.asarray(air + contact * artery_volume(arterial - air, stiffness) * (air + _ATMOSPHERE_MMHG) / _CUFF_ML)


def example_cycles() -> Signal:
    """Return three measurements in 150 s at 100 Hz, for the nodes' examples."""
    times = np.arange(15_000) / 100
    air = np.interp(times % 50, [2, 12, 42, 44], [0, 160, 45, 0])
    return Signal(cuff_pressure(air, Patient().pressure(times)), 100, "mmHg")
