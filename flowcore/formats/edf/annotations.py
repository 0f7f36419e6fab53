"""Reads what the annotation signals of EDF+ and BDF+ hold: when each record starts, and the annotations."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from ...core.errors import InputError
from ...core.notes import DataLoss
from ...core.streams import EventSpec, Samples
from ..contracts import Hints
from ..listed_events import ListedEventReader
from ..text.file import add_note, decode
from .header import EdfHeader, read_header

# MNE leaves out the stretches whose annotation starts with BAD.
MISSING, PADDING = "BAD_missing", "BAD_padding"
FIELDS = {"duration_s": float, "label": str}
MOST_ANNOTATIONS = 500_000
_MOST_TEXT_BYTES = 1 << 25
_LONGEST_TEXT = 1 << 12
_TIME = rb"\d{1,15}(?:[.,]\d{0,30})?"
# Onset, perhaps a duration, and texts that each end in 0x14.
_LIST = re.compile(rb" *([-+]?%s)(?:\x15(%s)?)?\x14(.*)" % (_TIME, _TIME), re.DOTALL)
_FILLED = re.compile(rb"[^\0]+")
_TEXT = re.compile(rb"[^\x14]+")


def _seconds(text: bytes) -> float:
    return float(text.replace(b",", b"."))


def _spans(header: EdfHeader, span: tuple[int, int], records: range) -> Iterator[bytes]:
    start, stop = span
    if stop - start > _MOST_TEXT_BYTES:
        raise InputError(f"{header.path}: a record's annotations exceed the limit of 32 MiB", "split the file")
    with header.path.open("rb") as file:
        for record in records:
            file.seek(header.header_bytes + record * header.record_bytes + start)
            yield file.read(stop - start)


def record_onsets(header: EdfHeader, records: range) -> Samples:
    """Return when each record starts, in seconds after the header's start time, or NaN where it does not say."""
    if not header.annotations:
        return np.full(len(records), np.nan)
    stamps = (_LIST.match(data) for data in _spans(header, header.annotations[0], records))
    return np.fromiter((_seconds(stamp[1]) if stamp else math.nan for stamp in stamps), float, len(records))


def first_onset(header: EdfHeader) -> float:
    """Return the first record's onset in seconds. A record's first list gives it only if its first text is empty."""
    if header.annotations and header.records:
        (data,) = _spans(header, header.annotations[0], range(1))
        if (stamp := _LIST.match(data)) and stamp[3].startswith(b"\x14"):
            return _seconds(stamp[1])
    return 0.0


def started(header: EdfHeader) -> datetime | None:
    with suppress(OverflowError):
        return header.started and header.started + timedelta(seconds=first_onset(header))
    return None


def read_annotations(header: EdfHeader, notes: list[str]) -> list[tuple[float, float, str]]:
    """Return each annotation's onset and duration, in seconds, and its text, in the order of the file."""
    origin, size = first_onset(header), 0
    found = []
    for onset, duration, text in _annotations(header, notes):
        # Our own marks on gaps come back as the gaps themselves.
        if header.is_ours and text.startswith((MISSING.encode(), PADDING.encode())):
            continue
        if len(label := decode(text)) > _LONGEST_TEXT:
            add_note(notes, DataLoss(f"{header.path}: annotations are cut short at {_LONGEST_TEXT} characters"))
        found.append((round(onset - origin, 12), duration, label[:_LONGEST_TEXT]))
        size += len(text)
        if len(found) > MOST_ANNOTATIONS or size > _MOST_TEXT_BYTES:
            raise InputError(
                f"{header.path}: its annotations exceed the limit of {MOST_ANNOTATIONS:,}, or 32 MiB", "split the file"
            )
    return found


def _annotations(header: EdfHeader, notes: list[str]) -> Iterator[tuple[float, float, bytes]]:
    for span in header.annotations:
        for data in _spans(header, span, range(header.records)):
            for filled in _FILLED.finditer(data):
                if listed := _LIST.match(filled[0]):
                    onset, duration = _seconds(listed[1]), _seconds(listed[2] or b"nan")
                    yield from ((onset, duration, text[0]) for text in _TEXT.finditer(listed[3]))
                elif filled[0].strip():
                    add_note(notes, DataLoss(f"{header.path}: annotations without a readable time are left out"))


class EdfEventReader(ListedEventReader):
    def __init__(self, path: Path, fields: Sequence[str], hints: Hints) -> None:
        super().__init__(path, fields, hints)
        header = read_header(path, self.notes)
        if not header.annotations:
            raise InputError(f"{path}: it holds signals and no annotations", "give a file of events")
        self.format, self.started = header.format, started(header)
        self.spec = EventSpec(FIELDS, header.simulated)
        found = read_annotations(header, self.notes)
        onsets, durations, texts = ([each[place] for each in found] for place in range(3))
        self._hold(np.array(onsets, float), duration_s=np.array(durations, float), label=np.array(texts, object))
