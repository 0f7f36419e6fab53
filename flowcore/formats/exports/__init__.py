"""The layouts of what devices and programs export. Each module's `describe` gives None for another's file."""

from ..tables.layout import Layout
from . import (
    biopac,
    durations,
    empatica,
    labchart,
    labview,
    openbci,
    opensignals,
    physionet,
    polar,
    serial_log,
    shimmer,
)
from .head import Head

__all__ = ["Head", "find_export"]

_EXPORTS = (opensignals, openbci, labchart, labview, biopac, empatica, shimmer, polar, physionet, durations, serial_log)


def find_export(head: Head) -> Layout:
    """The layout of a known export, or else of a plain table."""
    found: Layout | None = next(filter(None, (export.describe(head) for export in _EXPORTS)), None)
    layout = found or head.plain()
    if head.part is not None and not layout.sections:
        head.note(f"it has no sheets or blocks, so --part {head.part} is not used")
    return layout
