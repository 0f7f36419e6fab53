"""Writes events as a WFDB annotation file."""

import math
import struct
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.notes import DataLoss
from ..annotation_text import annotation_text
from ..text.file import add_note
from .annotations import (
    CHANNEL,
    COMMENT,
    DEFINITIONS,
    END_OF_DEFINITIONS,
    FIELDS,
    LABELS,
    NOTE,
    NUMBER,
    RESOLUTION,
    SKIP,
    SUBTYPE,
)

_CODES = {label: code for code, label in enumerate(LABELS) if label != " "}
# Readers take a comment at time 0 for a description of the file, so one there gets a code of its own.
_FIRST_COMMENT = 42
_LONGEST_NOTE = 255
_LATEST_TICK = 1 << 42
_LONGEST_STEP, _LONGEST_SKIP = 1023, 2**31 - 1


def write_annotation_file(
    path: Path, label: str, events: Iterable[Mapping[str, Any]], rate: float, notes: list[str]
) -> None:
    """Write the events, with times in samples at `rate` Hz. One that is no standard annotation becomes a comment."""
    preface = [
        RESOLUTION + np.format_float_positional(rate, trim="-"),
        DEFINITIONS,
        f'{_FIRST_COMMENT} " Comment at the start',
        END_OF_DEFINITIONS,
    ]
    last, held = 0, {NUMBER: 0, CHANNEL: 0}
    with path.open("wb") as file:
        file.write(b"".join(_word(COMMENT, 0) + _note(each.encode()) for each in preface))
        for event in events:
            tick = round(event["time_s"] * rate)
            if abs(tick) > _LATEST_TICK:
                raise InputError(
                    f"{label}: an event at {event['time_s']:g} s lies too far off", "write to .edf or .csv"
                )
            if abs(tick - event["time_s"] * rate) > 0.01:
                add_note(notes, f"{label}: times are rounded to whole samples at {rate:g} Hz")
            if event.keys() > FIELDS.fields.keys() and event["label"] in _CODES:
                code, text = _CODES[event["label"]], event["note"]
                details = {SUBTYPE: event["subtype"], CHANNEL: event["channel"], NUMBER: event["number"]}
            else:
                code, text, details = COMMENT, annotation_text(event), {}
                if math.isfinite(duration := event.get("duration_s", math.nan)):
                    text += f" duration_s={duration:.10g}"
                add_note(notes, f"{label}: events are written as comments, with their fields as text")
            file.write(_step(_FIRST_COMMENT if (code, tick) == (COMMENT, 0) else code, tick - last))
            file.writelines(_word(kind, value & 255) for kind, value in details.items() if value != held.get(kind, 0))
            held |= {kind: details[kind] for kind in held if kind in details}
            if len(data := text.encode(errors="replace")) > _LONGEST_NOTE:
                add_note(notes, DataLoss(f"{label}: texts are cut to {_LONGEST_NOTE} bytes"))
            file.write(_note(data[:_LONGEST_NOTE].decode(errors="ignore").encode()) if data else b"")
            last = tick
        file.write(_word(0, 0))


def _word(code: int, value: int) -> bytes:
    return struct.pack("<H", code << 10 | value)


def _note(text: bytes) -> bytes:
    return _word(NOTE, len(text)) + text + b"\0" * (len(text) % 2)


def _step(code: int, ticks: int) -> bytes:
    skips = []
    while not 0 <= ticks <= _LONGEST_STEP:
        skip = min(max(ticks, -_LONGEST_SKIP), _LONGEST_SKIP)
        skips.append(_word(SKIP, 0) + struct.pack("<hH", skip >> 16, skip & 0xFFFF))
        ticks -= skip
    return b"".join(skips) + _word(code, ticks)
