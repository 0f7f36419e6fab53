"""What decoders give: for each output port, its samples, gaps or events, in order."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..core.streams import Events, EventSpec, Missing, Samples, StreamSpec

#: A stretch of one signal: arrays of shape (samples, channels), and gaps.
Pieces: TypeAlias = list[Samples | Missing]
#: A list of pieces for each port. An empty list in place of them all means that no port has anything.
Ports: TypeAlias = Sequence[Sequence[NDArray[Any] | Missing | Events]]

_Piece = TypeVar("_Piece")


def with_gaps(values: Samples, faults: Mapping[str, NDArray[np.bool_]]) -> Pieces:
    """Return one channel's values, of shape (samples,), with a gap wherever a fault's mask is set.

    `faults` maps reasons to masks. Where several hold, the gap has the first one's reason.
    """
    if not any(mask.any() for mask in faults.values()):
        return [values[:, None]] if len(values) else []
    reasons, fault = list(faults), np.select(list(faults.values()), range(len(faults)), -1)
    edges = [0, *(np.flatnonzero(np.diff(fault)) + 1).tolist(), len(values)]
    return [
        values[begin:end, None] if fault[begin] < 0 else Missing(end - begin, reasons[fault[begin]])
        for begin, end in pairwise(edges)
    ]


def gap_in_all(ports: int, gap: Missing) -> list[Pieces]:
    """Return the same gap for so many ports, unless it is empty."""
    return [[gap] if gap.samples else [] for _ in range(ports)]


def joined(ports: int, parts: Iterable[Sequence[Sequence[_Piece]]]) -> list[list[_Piece]]:
    """Join successive results for so many ports into one."""
    whole: list[list[_Piece]] = [[] for _ in range(ports)]
    for part in filter(None, parts):
        for pieces, more in zip(whole, part, strict=True):
            pieces += more
    return whole


def as_result(streams: Sequence[StreamSpec], ports: Ports) -> object:
    """Return the ports' pieces in the form that `Source.read` gives."""
    values = [
        _as_one(stream, pieces) if isinstance(stream, EventSpec) else list(pieces)
        for stream, pieces in zip(streams, ports or [()] * len(streams), strict=True)
    ]
    return values[0] if len(values) == 1 else tuple(values)


def _as_one(stream: EventSpec, pieces: Sequence[object]) -> Events:
    """Join a port's events. Without an `until` the engine would take them as complete to the time that it asked for."""
    parts = [each for each in pieces if isinstance(each, Events)] or [stream.events()]
    events = parts[0] if len(parts) == 1 else Events.join(parts)
    if events.until is None:
        events.until = float(events["time_s"][-1]) if len(events) else -math.inf
    return events
