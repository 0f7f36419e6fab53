"""WFDB records and annotations. A device records its converter's codes with `WfdbRecorder`."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .recorder import Scale, WfdbRecorder

__all__ = ["Scale", "WfdbRecorder"]


def __getattr__(name: str) -> object:
    # They are imported on first use, so that reading a record does not wait for the writers.
    if name in __all__:
        return vars(import_module(".recorder", __name__))[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
