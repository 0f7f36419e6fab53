"""The measures and grades of the usual standards for blood-pressure devices.

The limits come from secondary sources, not from the standards' own texts.
"""

from dataclasses import dataclass

import numpy as np

from ..core.streams import Samples

BANDS_MMHG = (5, 10, 15)
#: The least subjects and pairs that each standard asks for. IEEE 1708 asked for 45 before its amendment.
STUDY_SIZES = {"ISO 81060-2": (85, 255), "BHS": (85, 0), "IEEE 1708": (85, 0)}

_BHS_LEAST_PERCENT = {"A": (60, 85, 95), "B": (50, 75, 90), "C": (40, 65, 85)}
_IEEE_MOST_MMHG = {"A": 5, "B": 6, "C": 7}
_ISO_MEAN_MMHG, _ISO_SD_MMHG = 5, 8
# So that 128.3 − 123.3 counts as 5.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Agreement:
    """Errors are device less reference; the SD divides by n − 1, and the limits lie 1.96 of it from the mean."""

    pairs: int
    mean_error_mmHg: float
    sd_mmHg: float
    mean_absolute_error_mmHg: float
    limits_mmHg: tuple[float, float]
    within_5_10_15_pct: tuple[float, ...]
    iso_criterion_1: bool
    bhs_grade: str
    ieee_grade: str


def agreement(device: Samples, reference: Samples) -> Agreement:
    """Compare a device's readings with a reference's.

    Both are in mmHg and have the shape (pairs,), with at least two pairs and no value missing.
    """
    errors = device - reference
    mean, sd, absolute = float(errors.mean()), float(errors.std(ddof=1)), float(np.abs(errors).mean())
    within = tuple(100 * int((np.abs(errors) <= band + _ROUNDING).sum()) / len(errors) for band in BANDS_MMHG)
    return Agreement(
        pairs=len(errors),
        mean_error_mmHg=mean,
        sd_mmHg=sd,
        mean_absolute_error_mmHg=absolute,
        limits_mmHg=(mean - 1.96 * sd, mean + 1.96 * sd),
        within_5_10_15_pct=within,
        iso_criterion_1=abs(mean) <= _ISO_MEAN_MMHG + _ROUNDING and sd <= _ISO_SD_MMHG + _ROUNDING,
        bhs_grade=_bhs_grade(within),
        ieee_grade=_ieee_grade(absolute),
    )


def _bhs_grade(within_pct: tuple[float, ...]) -> str:
    return next((grade for grade, least in _BHS_LEAST_PERCENT.items() if np.less_equal(least, within_pct).all()), "D")


def _ieee_grade(absolute_mmHg: float) -> str:
    return next((grade for grade, most in _IEEE_MOST_MMHG.items() if absolute_mmHg <= most + _ROUNDING), "D")


def size_warnings(subjects: int | None, pairs: int) -> list[str]:
    """Say what keeps a study of this size from counting under each standard; `subjects` is None if not known."""
    most = pairs if subjects is None else subjects
    unmet = [
        f"{name} needs {least} subjects" + (f" and {least_pairs} pairs" if least_pairs else "")
        for name, (least, least_pairs) in STUDY_SIZES.items()
        if most < least or pairs < least_pairs
    ]
    warnings = []
    if unmet:
        have = f"{most} {'subject' if most == 1 else 'subjects'} and {pairs} pairs"
        if subjects is None:
            have = f"at most {have}"
        warnings.append(f"Too few subjects or pairs: there are {have}, but {'; '.join(unmet)}.")
    if subjects is None:
        warnings.append("No column names the subject, so it is not known whether there are enough.")
    return warnings
