"""Reads a signal from a WAV file. The soundfile library decodes it; the length is taken from what is there."""

import io
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Literal

import soundfile

from ..core.errors import InputError
from ..core.notes import DataLoss
from ..core.streams import Samples, Spec
from .contracts import PIECE_VALUES, Hints, SignalReader, check_rate

_MOST_CHUNKS = 1000
_UNKNOWN_SIZE = 0xFFFFFFFF
# A compressed sample depends on those before it.
_UNCOMPRESSED = ("PCM_", "FLOAT", "DOUBLE", "ULAW", "ALAW")
_CHUNK_NAME = re.compile(rb"[A-Za-z_][\w ]{3}")


class _MendedFile(io.FileIO):
    """The file as if its recorder had lived to write the length of the samples."""

    def __init__(self, path: Path, notes: list[str]) -> None:
        super().__init__(path)
        self._patch: dict[int, int] = {}
        size = path.stat().st_size
        head = self.read(12)
        order: Literal["big", "little"] = "big" if head.startswith(b"RIFX") else "little"
        # RF64 states its lengths elsewhere, and is left as it is.
        for _ in range(_MOST_CHUNKS if head.startswith((b"RIFF", b"RIFX")) else 0):
            chunk = self.read(8)
            stated, start = int.from_bytes(chunk[4:], order), self.tell()
            self.seek(stated + stated % 2, io.SEEK_CUR)
            if chunk.startswith(b"data"):
                if size - start < stated < _UNKNOWN_SIZE:
                    notes.append(DataLoss(f"{path} is cut short: {size - start} of {stated} bytes of samples"))
                elif stated == _UNKNOWN_SIZE or not self._is_at_a_chunk(size, order):
                    notes.append(f"{path}: its header is unfinished, so all that follows is read as samples")
                    self._patch = dict(enumerate(min(size - start, _UNKNOWN_SIZE).to_bytes(4, order), start - 4))
                if size - start > _UNKNOWN_SIZE:
                    notes.append(DataLoss(f"{path}: a WAV header cannot reach past 4 GiB, so it is cut short there"))
                break
        self.seek(0)

    def _is_at_a_chunk(self, size: int, order: Literal["big", "little"]) -> bool:
        """Return whether a chunk follows, or the end, or one of the tags that music players append."""
        chunk = self.read(8)
        fits = _CHUNK_NAME.match(chunk) and int.from_bytes(chunk[4:], order) <= size - self.tell()
        return bool(fits) or not chunk or chunk.startswith((b"ID3", b"TAG"))

    def readinto(self, buffer: Any) -> int:
        start, count = self.tell(), super().readinto(buffer) or 0
        for place, byte in self._patch.items():
            if start <= place < start + count:
                memoryview(buffer)[place - start] = byte
        return count

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        """The library follows a damaged header anywhere, from C, where an exception cannot pass."""
        try:
            return super().seek(offset, whence)
        except OSError:
            return -1


class WavReader(SignalReader):
    format = "WAV"

    def __init__(self, path: Path, channels: Sequence[str], hints: Hints) -> None:
        super().__init__(path, channels, hints)
        self._file = _MendedFile(path, self.notes)
        self._sound: soundfile.SoundFile | None = None
        try:
            self._sound = soundfile.SoundFile(self._file)
            self.length = self._sound.frames
            check_rate(str(path), self._sound.samplerate, None)
            self.spec = Spec(self._sound.samplerate, self._sound.channels)
        except BaseException as error:
            self.close()
            if isinstance(error, soundfile.LibsndfileError):
                raise self._damaged(error) from None
            raise
        if self._sound.subtype not in ("FLOAT", "DOUBLE"):
            self.notes.append(f"{path}: WAV states no unit, so values are shares of full scale, from -1 to 1")

    def _damaged(self, error: soundfile.LibsndfileError) -> InputError:
        return InputError(f"{self.path}: it cannot be read as WAV ({error.error_string})", "copy or export it again")

    def close(self) -> None:
        if self._sound is not None:
            self._sound.close()
        self._file.close()

    def seek_point(self, position: int) -> int:
        assert self._sound is not None
        return position if self._sound.subtype.startswith(_UNCOMPRESSED) else 0

    def pieces(self) -> Iterator[Samples]:
        assert self._sound is not None
        step = max(PIECE_VALUES // max(self._sound.channels, self.spec.channels), 1)
        try:
            if self.position:
                self._sound.seek(self.position)
            while len(values := self._sound.read(step, "float64", always_2d=True)):
                yield values
        except soundfile.LibsndfileError as error:
            raise self._damaged(error) from None
