"""Reads WFDB annotation files, such as 100.atr, as events.

The wfdb library's reader is not used: a comment that starts with `## ` makes it loop for ever, and it fails on a
file that is cut short.
"""

import os
import re
from array import array
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...core.errors import InputError, spell_option, suggest
from ...core.notes import DataLoss
from ...core.streams import EventSpec
from ..contracts import Hints, check_rate
from ..listed_events import ListedEventReader
from ..registry import recognise
from ..shipped import WFDB_ANNOTATIONS
from ..text.file import decode
from .header import DEFAULT_RATE_HZ, read_header
from .recognise import may_be_annotations

#: The standard label of each code; a space where there is none.
LABELS = ' NLRaVFJASEj/Q~ | sT*D"=pB^t+u?![]en@xf()r'
COMMENT = LABELS.index('"')
# A word is a code in 6 bits and a number in 10. These codes are not annotations, but add to one.
SKIP, NUMBER, SUBTYPE, CHANNEL, NOTE = range(59, 64)
RESOLUTION, DEFINITIONS, END_OF_DEFINITIONS = (
    "## time resolution: ",
    "## annotation type definitions",
    "## end of definitions",
)
FIELDS = EventSpec({"label": str, "note": str, "subtype": int, "channel": int, "number": int})
_LARGEST_FILE = 1 << 23


@dataclass
class _Annotations:
    ticks: "array[int]" = field(default_factory=lambda: array("q"))
    #: The code, number, subtype and channel of each, in turn.
    details: bytearray = field(default_factory=bytearray)
    notes: dict[int, str] = field(default_factory=dict)
    is_whole: bool = False


def _parse(data: bytes) -> _Annotations:
    words = np.frombuffer(data, "<u2", len(data) // 2).astype(np.uint16).data
    found, place, tick = _Annotations(), 0, 0
    details = found.details
    while place < len(words) and (word := words[place]):
        code, value = divmod(word, 1024)
        following = 2 if code == SKIP else ((value & 255) + 1) // 2 if code == NOTE else 0
        place += 1
        if place + following > len(words):
            return found
        if code == SKIP:
            tick += ((words[place] << 16 | words[place + 1]) ^ 2**31) - 2**31
        elif code < SKIP:
            tick += value
            found.ticks.append(tick)
            # The number and the channel hold until they are changed.
            details += bytes((code, details[-3], 0, details[-1]) if details else (code, 0, 0, 0))
        elif code == NOTE:
            found.notes[len(found.ticks) - 1] = decode(data[2 * place : 2 * place + (value & 255)].rstrip(b"\0"))
        elif details:
            details[code - NOTE] = value & 255
        place += following
    found.is_whole = place < len(words)
    return found


def annotation_files(header: Path) -> dict[str, Path]:
    """Return the annotation files beside a header, by annotator."""
    with os.scandir(header.parent) as entries:
        paths = [header.with_name(each.name) for each in entries if each.name.startswith(header.stem + ".")]
    return {
        path.suffix[1:]: path
        for path in sorted(paths)
        if path.stem == header.stem
        and path.is_file()
        and may_be_annotations(path)
        and recognise(path) is WFDB_ANNOTATIONS
    }


def _choose_file(header: Path, annotator: str | None) -> Path:
    files = annotation_files(header)
    if not files:
        raise InputError(
            f"{header}: it holds signals, not events, and no annotation file lies beside it",
            f"give a file such as {header.stem}.atr, or a CSV file with a time_s column",
        )
    if annotator is None and len(files) > 1:
        listed = ", ".join(path.name for path in files.values())
        raise InputError(f"{header}: the record has several annotation files", f"name one of them: {listed}")
    positions = {str(number): path for number, path in enumerate(files.values(), 1)}
    if chosen := {**positions, **files}.get(annotator or "1"):
        return chosen
    raise InputError(f"{header}: it has no annotator {annotator!r}", suggest(annotator, files, "annotators"))


class WfdbEventReader(ListedEventReader):
    format = "WFDB annotations"
    spec = FIELDS

    def __init__(self, path: Path, fields: Sequence[str], hints: Hints) -> None:
        if path.suffix.lower() == ".hea":
            path = _choose_file(path, hints.part)
        super().__init__(path, fields, hints)
        if path.stat().st_size > _LARGEST_FILE:
            raise InputError(f"{path}: it is larger than the limit of 8 MiB", "give a WFDB annotation file")
        found = _parse(path.read_bytes())
        if not found.is_whole:
            self.notes.append(DataLoss(f"{path} is cut short: it lacks the mark that ends the annotations"))
        ticks = np.frombuffer(found.ticks, np.int64)
        codes, numbers, subtypes, channels = np.frombuffer(found.details, np.int8).reshape(-1, 4).T
        notes = np.full(len(ticks), "", object)
        for place, note in found.notes.items():
            notes[place : place + 1] = note
        # Comments at time 0 describe the file.
        describes = (ticks == 0) & (codes == COMMENT)
        preface = notes[describes].tolist()
        kept = ~describes & (codes != 0)
        self._hold(
            ticks[kept] / self._ticks_per_second(preface, hints.rate),
            label=np.array(_labels(preface), object)[codes[kept]],
            note=notes[kept],
            subtype=subtypes[kept],
            channel=channels[kept].view(np.uint8),
            number=numbers[kept],
        )

    def files(self) -> list[Path]:
        header = self.path.with_suffix(".hea")
        return [self.path, header] if header.is_file() else [self.path]

    def _ticks_per_second(self, preface: list[str], given: float | None) -> float:
        path, rate = self.path, None
        for note in preface:
            if stated := re.match(rf"{RESOLUTION}(\d+\.?\d*(?:e[-+]?\d+)?)", note):
                rate = float(stated[1])
        if (beside := path.with_suffix(".hea")).is_file():
            try:
                header = read_header(beside)
            except InputError:
                if rate is None:
                    raise
            else:
                self.started = header.started
                self.spec = EventSpec(self.spec.fields, header.simulated)
                rate = (header.rate or given or DEFAULT_RATE_HZ) if rate is None else rate
        if rate is None and (rate := given) is None:
            raise InputError(
                f"{path}: its times count samples, and their rate is unknown",
                f"put {beside.name} beside it, or give {spell_option('rate')}",
            )
        check_rate(str(path), rate, None)
        return rate


def _labels(preface: list[str]) -> list[str]:
    """Return the label of each code, with those that the file defines."""
    labels = [LABELS[code : code + 1].strip() or f"[{code}]" for code in range(SKIP)]
    with suppress(ValueError):
        for note in preface[preface.index(DEFINITIONS) :]:
            if note == END_OF_DEFINITIONS:
                break
            if (defined := re.match(r"([0-9]{1,2}) (\S+)", note)) and int(defined[1]) < SKIP:
                labels[int(defined[1])] = defined[2]
    return labels
