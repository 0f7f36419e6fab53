"""The latest rows of a stream, for nodes that look back over windows."""

from typing import Any

import numpy as np

from .evaluation import Column

_SPARE_ROWS = 64


class HeldRows:
    """It holds the rows numbered `first` to `end` of some columns. Adding a row takes constant time."""

    def __init__(self) -> None:
        self.first = self.end = self._offset = 0
        self._buffers: list[Column] = []

    def __getitem__(self, column: int) -> Column:
        return self._buffers[column][self.first - self._offset : self.end - self._offset]

    def append(self, columns: list[Column], count: int) -> None:
        # A column of text has the width of its longest word.
        has_room = len(self._buffers) == len(columns) and all(
            self.end + count - self._offset <= len(buffer) and column.itemsize <= buffer.itemsize
            for buffer, column in zip(self._buffers, columns, strict=True)
        )
        if not has_room:
            kept = [self[each] for each in range(len(self._buffers))] or [each[:0] for each in columns]
            self._buffers, self._offset = [], self.first
            for rows, column in zip(kept, columns, strict=True):
                room = 2 * (len(rows) + count) + _SPARE_ROWS
                self._buffers.append(np.empty((room, *rows.shape[1:]), np.result_type(rows, column)))
                self._buffers[-1][: len(rows)] = rows
        for buffer, column in zip(self._buffers, columns, strict=True):
            buffer[self.end - self._offset :][:count] = column
        self.end += count

    def drop_before(self, row: int) -> None:
        self.first = min(max(self.first, row), self.end)

    def save(self) -> dict[str, Any]:
        return {"first": self.first, "end": self.end, "columns": [self[each] for each in range(len(self._buffers))]}

    def restore(self, saved: dict[str, Any]) -> None:
        self.first = self._offset = saved["first"]
        self.end, self._buffers = saved["end"], [np.array(each) for each in saved["columns"]]
