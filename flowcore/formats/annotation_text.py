"""An event as one text, for the formats whose annotations have no fields."""

from collections.abc import Mapping
from typing import Any

_PLAIN = ("label", "note")
# WFDB's details, which nearly always are zero.
_UNSET = {"subtype": 0, "channel": 0, "number": 0}


def annotation_text(event: Mapping[str, Any]) -> str:
    """Return an event's fields as one text, without the time, the duration and those that are empty."""
    words = [
        str(value) if name in _PLAIN else f"{name}={value:.10g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in event.items()
        if name not in ("time_s", "duration_s") and value == value and value != _UNSET.get(name, "")
    ]
    return " ".join(words) or "event"
