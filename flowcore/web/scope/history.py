"""A stream's recent past, and its reduction to what a page needs."""

import math
import threading
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.streams import Block, Events, Samples, Signal

MOST_CHANNELS = 512
KEPT_VALUES = 1 << 20
KEPT_EVENTS = 2048
_KEPT_BLOCKS = 4096
_LONGEST_TEXT = 200


class History:
    """The engine's thread adds blocks, which costs it no copy. All other work falls to the thread that asks."""

    def __init__(self) -> None:
        self._blocks: deque[tuple[int, Block]] = deque()
        self._size = 0
        self._lock = threading.Lock()

    def add(self, first: int, block: Block) -> None:
        """Keep a block. `first` is the index of its first sample or event in the stream."""
        most = KEPT_VALUES if isinstance(block, Signal) else KEPT_EVENTS
        with self._lock:
            self._blocks.append((first, block))
            self._size += _size(block)
            while len(self._blocks) > _KEPT_BLOCKS or self._size - _size(self._blocks[0][1]) >= most:
                self._size -= _size(self._blocks.popleft()[1])

    def clear(self) -> None:
        with self._lock:
            self._blocks.clear()
            self._size = 0

    def since(self, cursor: int, seconds_worth: float) -> tuple[dict[str, Any], list[NDArray[Any]]] | None:
        """Return all that is kept from an index on, as a piece of an answer, or None if there is nothing.

        A signal is decimated to as many points as a page can take in `seconds_worth`.
        """
        found: list[tuple[int, Block]] = []
        with self._lock:
            for first, block in reversed(self._blocks):
                if first + len(block) <= cursor:
                    break
                found.append((first, block))
        if not found:
            return None
        oldest, blocks = found[-1][0], [block for _, block in reversed(found)]
        end = found[0][0] + len(blocks[-1])
        if events := [block for block in blocks if isinstance(block, Events)]:
            first = max(cursor, oldest, end - KEPT_EVENTS)
            columns = {name: _plain(each[first - oldest :]) for name, each in Events.join(events).columns.items()}
            return {"first": first, "end": end, "columns": list(columns.values())}, []
        first = max(cursor, oldest)
        parts = [block.values[:, :MOST_CHANNELS].T for block in blocks if isinstance(block, Signal)]
        channels = len(parts[0])
        values = np.concatenate(parts, axis=1, out=np.empty((channels, end - oldest)))[:, first - oldest :]
        step = math.ceil((end - first) / _most_points(channels, seconds_worth))
        return {"first": first, "end": end, "step": step}, [values] if step == 1 else list(decimate(values, step))


def _most_points(channels: int, seconds: float) -> int:
    return max(round(min(seconds * min(8000, 400_000 / channels), 400_000 / channels, 65_536)), 1)


def decimate(values: Samples, step: int) -> tuple[Samples, Samples, NDArray[np.bool_]]:
    """For each `step` samples of each row, return the lowest and highest present, and whether any is missing."""
    starts = np.arange(0, values.shape[1], step)
    low, high = np.minimum.reduceat(values, starts, axis=1), np.maximum.reduceat(values, starts, axis=1)
    missing = np.isnan(low)
    if missing.any():
        low, high = np.fmin.reduceat(values, starts, axis=1), np.fmax.reduceat(values, starts, axis=1)
    return low, high, missing


def _size(block: Block) -> int:
    return block.values.size if isinstance(block, Signal) else len(block)


def _plain(column: NDArray[Any]) -> object:
    return (column.astype(f"U{_LONGEST_TEXT}") if column.itemsize > 4 * _LONGEST_TEXT else column).tolist()
