"""Reads a table of paired pressure readings: a device's beside a reference's."""

import re
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..core.errors import InputError, quote
from ..core.labels import Label, choose
from ..core.streams import Samples
from ..core.units import conversion
from ..formats.contracts import read_errors
from ..formats.opening import locate
from ..formats.tables.table import Rows, Table

MAX_ROWS = 1_000_000
_QUANTITIES = {"systolic": "sbp|sys|systolic", "diastolic": "dbp|dia|diastolic", "mean": "map"}
_REFERENCE = "ref|reference|truth"
_SUBJECT = re.compile(r"(subject|patient|participant|person|id)( (id|no|number))?")
_SUMMARY = re.compile(r"(mean|average|median|total|sum|sd|std|stdev)\b", re.IGNORECASE)


@dataclass(frozen=True)
class Paired:
    """The rows that have both readings, in mmHg. `subjects` is None if no column names them."""

    name: str
    device_column: str
    reference_column: str
    device: Samples
    reference: Samples
    subjects: int | None


def read_pairs(
    path: Path, chosen: Sequence[tuple[str, str]], notes: list[str], part: str | None = None
) -> list[Paired]:
    """Return the `chosen` (device, reference) columns, or else those whose names show them to be pairs."""
    with read_errors(path), closing(Table(locate(path), notes, part)) as table:
        labels = table.layout.labels
        pairs = {names[0]: choose(labels, names, path, "column") for names in chosen} or _find_pairs(labels, path)
        measured = list(dict.fromkeys(column for pair in pairs.values() for column in pair))
        subject = next((at for at, label in enumerate(labels) if _SUBJECT.fullmatch(_words(label))), None)
        # A row of totals shows by the text in its first cell.
        named = [column for column in dict.fromkeys([0, subject or 0]) if column not in measured]
        parts, subjects = [], []
        for rows in table.rows([*measured, *named], named):
            rows = _without_summaries(table, rows)
            table.note_words(rows, range(len(measured)))
            parts.append(rows.values[:, : len(measured)])
            subjects += [rows.words.get((row, len(measured) + len(named) - 1), "") for row in range(len(rows.lines))]
            if len(subjects) > MAX_ROWS:
                raise InputError(f"{path}: it has more than {MAX_ROWS:,} rows", "give a table of paired readings")
    values = np.concatenate([np.empty((0, len(measured))), *parts]) * [_factor(labels[at], path) for at in measured]
    if unstated := [labels[at].written for at in measured if not labels[at].unit]:
        notes.append(f"{path}: no unit is stated for {', '.join(unstated)}; taken as mmHg")
    if impossible := int((values <= 0).sum()):
        notes.append(f"{path}: {impossible} reading(s) of 0 or less count as missing")
        values[values <= 0] = np.nan
    found = []
    for name, (device, reference) in pairs.items():
        both = values[:, [measured.index(device), measured.index(reference)]]
        there = np.isfinite(both).sum(axis=1)
        if halves := int((there == 1).sum()):
            notes.append(f"{path}: {halves} {name} row(s) lack one of the two readings, and are left out")
        if (there == 2).sum() < 2:
            raise InputError(f"{path}: fewer than two rows have both {name} readings", "give at least two")
        people = {subjects[row].strip().casefold() for row in np.flatnonzero(there == 2)} - {""}
        count = len(people) if subject in named else None
        whole = both[there == 2]
        found.append(Paired(name, labels[device].written, labels[reference].written, whole[:, 0], whole[:, 1], count))
    return found


def _words(label: Label) -> str:
    return " ".join(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label.name).casefold()))


def _find_pairs(labels: Sequence[Label], path: Path) -> dict[str, list[int]]:
    pairs = {}
    listed = ", ".join(label.written for label in labels[:40] if label.written) or "unnamed"
    remedy = f"name them with --pair DEVICE,REFERENCE; the columns are: {listed}"
    for name, spellings in _QUANTITIES.items():
        columns = [at for at, label in enumerate(labels) if re.search(rf"\b({spellings})\b", _words(label))]
        references = [at for at in columns if re.search(rf"\b({_REFERENCE})\b", _words(labels[at]))]
        if len(columns) == 2 and len(references) == 1:
            pairs[name] = sorted(columns, key=lambda column: column in references)
        elif columns:
            raise InputError(f"{path}: cannot tell the device's {name} column from the reference's", remedy)
    if not pairs:
        raise InputError(f"{path}: no columns are named like device_sbp and reference_sbp", remedy)
    return pairs


def _without_summaries(table: Table, rows: Rows) -> Rows:
    kept = np.ones(len(rows.lines), bool)
    for (row, _), word in rows.words.items():
        if _SUMMARY.match(word.strip()):
            table.note_first("summary", rows.lines[row], f"{quote(word)} and any such rows are left out as summaries")
            kept[row] = False
    return rows.where(kept)


def _factor(label: Label, path: Path) -> float:
    factor = conversion(label.unit, "mmHg")
    if factor is None:
        raise InputError(f"{path}: {quote(label.written)} is in {label.unit}, not a pressure", "choose with --pair")
    return factor
