"""What waits for a link's receiver, on disk once memory has had its share."""

import os
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from ..core.codec import pack, unpack

_LENGTH_BYTES = 4


class Parcel(NamedTuple):
    """Some items of a stream, from the stream time `start` to `frontier`; with a `reason`, missing ones."""

    first: int
    size: int
    start: float
    frontier: float
    payload: Any = b""
    reason: str = ""

    @property
    def end(self) -> int:
        return self.first + self.size


class Spool:
    """A Spool keeps parcels in order, in a file that only grows until it is empty. With no path, it is temporary."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._file: Any = None
        self.head = self.tail = 0

    def _opened(self) -> Any:
        if self._file is None:
            self._file = tempfile.TemporaryFile() if self._path is None else self._path.open("a+b")  # noqa: SIM115
            if os.fstat(self._file.fileno()).st_size < self.tail:
                raise OSError(f"{self._path} is shorter than its checkpoint says")
            self._file.truncate(self.tail)
        return self._file

    def __bool__(self) -> bool:
        return self.head < self.tail

    def append(self, parcel: Parcel) -> None:
        data, file = pack(parcel), self._opened()
        file.seek(self.tail)
        file.write(len(data).to_bytes(_LENGTH_BYTES, "little") + data)
        self.tail += _LENGTH_BYTES + len(data)

    def pop(self) -> Parcel:
        file = self._opened()
        file.seek(self.head)
        size = int.from_bytes(file.read(_LENGTH_BYTES), "little")
        self.head += _LENGTH_BYTES + size
        return Parcel(*unpack(file.read(size)))

    def save(self) -> list[int]:
        if not self:
            return [0, 0]
        self._opened().flush()
        os.fsync(self._file.fileno())
        return [self.head, self.tail]

    def shrink(self) -> None:
        """Call it only when no checkpoint still points into the file."""
        if self.tail and not self:
            self.head = self.tail = 0
            self._opened().truncate(0)

    def close(self) -> None:
        if self._file:
            self._file.close()
