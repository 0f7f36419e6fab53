"""What decoders give: for each output port, stretches of samples and of gaps, in order."""

from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..core.streams import Missing, Samples

Pieces: TypeAlias = list[Samples | Missing]
Ports: TypeAlias = list[Pieces]

LEAD_OFF = "an electrode is off"
OUT_OF_RANGE = "beyond the converter's range"


def with_gaps(values: Samples, faults: Mapping[str, NDArray[np.bool_]]) -> Pieces:
    """One channel's values, with a gap wherever a fault's mask is set. The first reason that holds is given."""
    if not any(mask.any() for mask in faults.values()):
        return [values[:, None]] if len(values) else []
    reasons, fault = list(faults), np.select(list(faults.values()), range(len(faults)), -1)
    edges = [0, *(np.flatnonzero(np.diff(fault)) + 1).tolist(), len(values)]
    return [
        values[begin:end, None] if fault[begin] < 0 else Missing(end - begin, reasons[fault[begin]])
        for begin, end in pairwise(edges)
    ]


def gap_in_all(ports: int, samples: int, reason: str) -> Ports:
    return [[Missing(samples, reason)] if samples else [] for _ in range(ports)]


def joined(ports: int, parts: Iterable[Ports]) -> Ports:
    whole: Ports = [[] for _ in range(ports)]
    for part in parts:
        for pieces, more in zip(whole, part, strict=True):
            pieces += more
    return whole
