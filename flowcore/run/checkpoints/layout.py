"""What a checkpoint of format 1 holds. A right checksum shows only that the file is as some program wrote it.

The engine and its compiled buffers trust these figures, so they are checked first. Further keys are let through, and
a node's own state is its own matter.
"""

import math
from itertools import chain
from typing import Annotated, Any, TypeAlias

import msgspec
import numpy as np
from msgspec import Meta, Struct

_MOST_LEVELS = 100
_Count: TypeAlias = Annotated[int, Meta(ge=0, le=2**53)]
_Record: TypeAlias = tuple[_Count, _Count, float, float, Any, str]


def _require(holds: object, what: str) -> None:
    if not holds:
        raise ValueError(f"impossible {what}")


def _is_array(value: object, dimensions: int, kinds: str) -> bool:
    return isinstance(value, np.ndarray) and value.ndim == dimensions and value.dtype.kind in kinds


def _is_shallow(state: object) -> bool:
    level = [state]
    for _ in range(_MOST_LEVELS):
        inner = (each.values() if isinstance(each, dict) else each for each in level if isinstance(each, dict | list))
        level = list(chain.from_iterable(inner))
    return not level


class _Gaps(Struct):
    opened: Any
    reason: str
    closed: list[tuple[_Count, _Count, str, list[_Count]]]
    unlisted: _Count


class _Stream(Struct):
    written: _Count
    frontier: float
    ended: bool
    readers: list[tuple[_Count, _Count, bool]]
    backlog: Any = None
    gaps: _Gaps | None = None
    waiting: list[list[dict[str, Any]]] = []

    def __post_init__(self) -> None:
        _require(not math.isnan(self.frontier), "time")
        _require(all(closed or taken - padded <= self.written for taken, padded, closed in self.readers), "readers")
        for columns in (columns for parts in self.waiting for columns in parts):
            _require(_is_array(columns.get("time_s"), 1, "f"), "event times")
            _require(all(_is_array(each, 1, "fibU") for each in columns.values()), "events")
            _require({len(each) for each in columns.values()} == {len(columns["time_s"])} != {0}, "events")
        if self.backlog is None:
            return
        _require(_is_array(self.backlog, 2, "f") and len(self.backlog) <= self.written, "samples")
        width = self.backlog.shape[1]
        if self.gaps:
            _require(_is_array(self.gaps.opened, 1, "i") and len(self.gaps.opened) == width, "gaps")
            _require(all(channel < width for *_, channels in self.gaps.closed for channel in channels), "gaps")


class _Change(Struct):
    time_s: float
    parameter: str


class _Step(Struct):
    now: float
    finished: bool
    scheduled: list[tuple[float, str, Any]]
    changes: list[_Change]
    exhausted: bool = False
    at: Annotated[float, Meta(ge=0, le=1e11)] = 0.0

    def __post_init__(self) -> None:
        _require(self.finished or self.now < math.inf, "time")


class _Network(Struct):
    steps: dict[str, _Step]
    streams: list[_Stream]


class _Link(Struct):
    records: list[_Record]
    lost: _Record | None
    spool: tuple[_Count, _Count]
    items: _Count
    dropped_events: _Count
    has_end: bool

    def __post_init__(self) -> None:
        _require(all(isinstance(each[4], bytes) or _is_array(each[4], 2, "f") for each in self.records), "records")


class _Outputs(Struct):
    writers: dict[str, Any] = {}
    ends: dict[str, tuple[_Count, _Count]] = {}


class _Begun(Struct):
    identity: dict[str, Any]
    sources: dict[str, dict[str, Any]]
    done: bool
    complete: bool
    network: _Network
    clocks: dict[str, Any] | None
    links: list[_Link] | None
    outputs: _Outputs
    entries: list[dict[str, Any]] = []


class _Claimed(Struct):
    new_files: list[str]


def check_layout(state: object) -> None:
    """Raises ValueError."""
    _require(_is_shallow(state), "nesting")
    try:
        msgspec.convert(state, _Begun if isinstance(state, dict) and "network" in state else _Claimed)
    except msgspec.ValidationError as error:
        raise ValueError(error) from None
