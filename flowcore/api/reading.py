"""Reads a whole recording into memory, as `flowcore.read`."""

import warnings
from collections.abc import Sequence
from datetime import datetime
from os import PathLike, fspath
from pathlib import Path
from typing import Any, cast

import numpy as np

from .. import formats
from ..core.errors import InputError, python_wording
from ..core.notes import DataLoss
from ..core.streams import Events, Missing, Signal
from ..formats.contracts import UnevenRowsError
from ..run.options import option


class ReadSignal(Signal):
    """A Signal with `notes` on what was inferred or left out, and the date and time at which it `started`, if known."""

    notes: list[str]
    started: datetime | None


class ReadEvents(Events):
    """Events with `notes` and `started`, as a ReadSignal has them."""

    notes: list[str]
    started: datetime | None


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
    """Return a recording as a Signal: the `channels` named here or as `FILE#CHANNEL,...`, or else all.

    It gives Events for a file that holds nothing else, or with `events`: a table's rows, or a recording's annotations.
    The other keywords serve a file that does not state them. The result's `notes` say what was inferred, and data
    that the file has lost raises a warning too.
    """
    path, named = formats.split_address(fspath(file))
    chosen = [*named, *map(str, [channels] if isinstance(channels, str | int) else channels)]
    with python_wording():
        hints = {"rate": option("rate", rate), "unit": unit, "time_unit": time_unit, "part": part and str(part)}
        with formats.open_events(path, chosen, **hints) if events else _open(path, chosen, hints) as reader:
            result = _whole_signal(reader) if isinstance(reader, formats.SignalReader) else _all_events(reader)
    result.notes, result.started = reader.notes, reader.started
    for note in reader.notes:
        if isinstance(note, DataLoss):
            warnings.warn(note, stacklevel=2)
    return result


def _open(path: Path, chosen: Sequence[str], hints: dict[str, Any]) -> formats.SignalReader | formats.EventReader:
    try:
        return formats.open_signal(path, chosen, **hints)
    except UnevenRowsError:
        if hints["rate"] is not None:
            raise
    except formats.NoSignalError:
        pass
    return formats.open_events(path, chosen, **hints)


def _whole_signal(reader: formats.SignalReader) -> ReadSignal:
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
    return cast(ReadSignal, ReadSignal.of(reader.spec, values))


def _all_events(reader: formats.EventReader) -> ReadEvents:
    return cast(ReadEvents, ReadEvents.of(Events.join([reader.spec.events(), *reader]).columns))
