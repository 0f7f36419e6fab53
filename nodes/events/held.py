"""The latest rows of a stream, for nodes that look back over windows."""

from typing import Any

import numpy as np

from .evaluation import Column


class HeldRows:
    """It holds the rows numbered `first` to `end` of some columns. Adding a row takes constant time."""

    def __init__(self) -> None:
        self.first = self.end = self._offset = 0
        self._buffers: list[Column] = []

    def __getitem__(self, column: int) -> Column:
        return self._buffers[column][self.first - self._offset : self.end - self._offset]

    def append(self, columns: list[Column], count: int) -> None:
        old = self._buffers or [each[:0] for each in columns]
        # A column of text has the width of its longest word.
        types = [np.result_type(one, other) for one, other in zip(old, columns, strict=True)]
        is_full = any(self.end + count - self._offset > len(each) for each in old)
        if not self._buffers or is_full or types != [each.dtype for each in old]:
            kept, self._buffers = self.end - self.first, []
            for buffer, kind in zip(old, types, strict=True):
                self._buffers.append(np.empty((2 * (kept + count), *buffer.shape[1:]), kind))
                self._buffers[-1][:kept] = buffer[self.first - self._offset : self.end - self._offset]
            self._offset = self.first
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
