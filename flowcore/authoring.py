"""Small helpers for those who write nodes, devices and formats. The bases are in `flowcore` itself."""

from .core.errors import quote, spell_option, suggest
from .core.expressions import Expression, Program, Statistic, Variable
from .core.labels import field_unit, suffixed
from .core.params import Count
from .core.streams import MAX_CHANNELS, SAMPLE_SLACK, Samples, StreamSpec, as_samples
from .core.units import calibrated, conversion, multiply

__all__ = [
    "MAX_CHANNELS",
    "SAMPLE_SLACK",
    "Count",
    "Expression",
    "Program",
    "Samples",
    "Statistic",
    "StreamSpec",
    "Variable",
    "as_samples",
    "calibrated",
    "conversion",
    "field_unit",
    "multiply",
    "quote",
    "spell_option",
    "suffixed",
    "suggest",
]
