"""`flowcore.read`: a whole recording in memory."""

import re
import warnings
from collections.abc import Sequence
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np

from .. import formats
from ..core.errors import InputError, is_warning
from ..core.streams import Events, Missing, Signal
from ..engine.engine import option

_OPTION = re.compile(r"(?<![\w/-])--(rate|unit|time-unit|part)\b(?: (?=\d))?")


class ReadSignal(Signal):
    """With the `notes` on what was inferred or left out, and the date and time at which it `started`, if known."""


class ReadEvents(Events):
    """With `notes` and `started`, as a ReadSignal."""


def read(
    file: str | PathLike[str],
    channels: str | int | Sequence[str | int] = (),
    *,
    events: bool = False,
    rate: float | str | None = None,
    unit: str | None = None,
    time_unit: str | None = None,
    part: str | int | None = None,
) -> Any:
    """A recording as a Signal: the `channels` named here or as `FILE#CHANNEL,...`, or else all.

    It gives Events for a file that holds nothing else, or with `events`: a table's rows, or a recording's annotations.
    The other keywords serve a file that does not state them. The result's `notes` say what was inferred, and data
    that the file has lost raises a warning too.
    """
    path, named = formats.split_address(fspath(file))
    chosen = [*named, *map(str, [channels] if isinstance(channels, str | int) else channels)]
    hints = {"rate": option("rate", rate), "unit": unit, "time_unit": time_unit, "part": part and str(part)}
    try:
        with _open(path, chosen, events, hints) as reader:
            result: Any = _whole_signal(reader) if isinstance(reader, formats.SignalReader) else _all_events(reader)
    except InputError as error:
        raise InputError(_as_keywords(error.cause), _as_keywords(error.remedy)) from None
    result.notes, result.started = list(map(_as_keywords, reader.notes)), reader.started
    for note in filter(is_warning, result.notes):
        warnings.warn(note, stacklevel=2)
    return result


def _open(
    path: Path, chosen: Sequence[str], events: bool, hints: dict[str, Any]
) -> formats.SignalReader | formats.EventReader:
    if not events:
        try:
            return formats.open_signal(path, chosen, **hints)
        except InputError:
            if not _holds_only_events(path, hints):
                raise
    return formats.open_events(path, chosen, **hints)


def _holds_only_events(path: Path, hints: dict[str, Any]) -> bool:
    try:
        return not formats.list_contents(path, **hints).channels
    except InputError:
        return False


def _whole_signal(reader: formats.SignalReader) -> Signal:
    width = reader.spec.channels
    pieces = [np.broadcast_to(np.nan, (each.samples, width)) if isinstance(each, Missing) else each for each in reader]
    try:
        values = np.empty((reader.position, width))
    except MemoryError:
        cause = f"{reader.path}: its {reader.position:,} samples of {width} channel(s) do not fit in memory"
        raise InputError(cause, "read fewer channels, or give the file's name to a graph, which streams it") from None
    # From the end, so that each piece is freed as it is copied.
    end = len(values)
    while pieces:
        end -= len(piece := pieces.pop())
        values[end : end + len(piece)] = piece
    return ReadSignal.of(reader.spec, values)


def _all_events(reader: formats.EventReader) -> Events:
    return ReadEvents.of(Events.join([reader.spec.events(), *reader]).columns)


def _as_keywords(text: str) -> str:
    return _OPTION.sub(lambda found: found[1].replace("-", "_") + "=", text)
