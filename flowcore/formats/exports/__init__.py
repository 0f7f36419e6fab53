"""The layouts of what devices and programs export. Each module's `describe` gives None for another's file."""

from ...core.errors import spell_option
from ..layout.description import TableLayout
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


def find_export(head: Head) -> TableLayout:
    """Return the layout of a known export, or else of a plain table."""
    found: TableLayout | None = next(filter(None, (export.describe(head) for export in _EXPORTS)), None)
    layout = found or head.plain()
    if head.part is not None and not layout.sections:
        head.note(f"it has no sheets or blocks, so {spell_option('part', head.part)} is not used")
    return layout
