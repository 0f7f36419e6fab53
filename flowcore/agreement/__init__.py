"""How well a blood-pressure device agrees with a reference. This is an application, which the engine does not know."""

from .measures import BANDS_MMHG, STUDY_SIZES, Agreement, agreement, size_warnings

__all__ = ["BANDS_MMHG", "STUDY_SIZES", "Agreement", "agreement", "size_warnings"]
