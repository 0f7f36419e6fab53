"""Small helpers for those who write nodes, devices and formats. The bases are in `flowcore` itself."""

from .core.errors import quote, spell_option, suggest
from .core.streams import MAX_CHANNELS, SAMPLE_SLACK, Samples, StreamSpec, as_samples
from .core.units import conversion, multiply

__all__ = [
    "MAX_CHANNELS",
    "SAMPLE_SLACK",
    "Samples",
    "StreamSpec",
    "as_samples",
    "conversion",
    "multiply",
    "quote",
    "spell_option",
    "suggest",
]
