"""For formats that can be written only once all samples are known: a file that holds them until then."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from ..core.streams import Block, Samples, Signal, Spec, StreamSpec
from .contracts import PIECE_VALUES, Writer, commit, open_output

_SPOOLED = np.dtype("<f8")
_MOST_PER_FRAME = 1 << 16


class Spool:
    """A signal's samples as they are, row after row. With `kept`, it goes on after so many of an earlier one's."""

    def __init__(self, path: Path, spec: Spec, overwrite: bool = False, kept: int | None = None) -> None:
        self.path, self.spec, self.samples = path, spec, kept or 0
        self.piece_samples = max(PIECE_VALUES // spec.channels, 1)
        self._row_bytes = spec.channels * _SPOOLED.itemsize
        self.file = open_output(path, overwrite, None if kept is None else kept * self._row_bytes)

    def write(self, block: Signal) -> None:
        while self.samples < block.index and len(block):
            count = min(block.index - self.samples, self.piece_samples)
            self._append(np.full((count, self.spec.channels), np.nan))
        self._append(block.values)

    def _append(self, values: Samples) -> None:
        self.file.write(values.astype(_SPOOLED, copy=False).tobytes())
        self.samples += len(values)

    def read(self, first: int, count: int) -> Samples:
        """Once the file is closed. It has the shape (channels, count), and NaN beyond the end."""
        values = np.full((self.spec.channels, count), np.nan)
        if there := max(min(count, self.samples - first), 0):
            stored = np.fromfile(self.path, _SPOOLED, there * self.spec.channels, offset=first * self._row_bytes)
            values[:, :there] = stored.reshape(there, -1).T
        return values

    def pieces(self) -> Iterator[Samples]:
        """Each of the shape (channels, samples)."""
        for first in range(0, self.samples, self.piece_samples):
            yield self.read(first, min(self.piece_samples, self.samples - first))


@dataclass(frozen=True)
class Frames:
    """Signals of several rates, cut into frames: the shortest time in which each has a whole number of samples."""

    spools: Sequence[Spool]
    #: The spool and column of each channel, in the order in which they are to be written.
    channels: Sequence[tuple[int, int]]
    sizes: Sequence[int]

    @classmethod
    def of(cls, spool: Spool) -> "Frames":
        return cls([spool], [(0, column) for column in range(spool.spec.channels)], [1])

    @property
    def rate(self) -> float:
        return min(spool.spec.rate for spool in self.spools) / min(self.sizes)

    @property
    def count(self) -> int:
        return max(-(-spool.samples // size) for spool, size in zip(self.spools, self.sizes, strict=True))

    @property
    def width(self) -> int:
        """The values in a frame."""
        return sum(self.sizes[spool] for spool, _ in self.channels)

    @property
    def labels(self) -> list[tuple[str, str]]:
        """Each channel's name and unit."""
        specs = [spool.spec for spool in self.spools]
        return [(specs[spool].names[column], specs[spool].units[column]) for spool, column in self.channels]

    def read(self, first: int, count: int) -> list[Samples]:
        """Each channel's samples in a range of frames."""
        read = [spool.read(first * size, count * size) for spool, size in zip(self.spools, self.sizes, strict=True)]
        return [read[spool][column] for spool, column in self.channels]

    def pieces(self) -> Iterator[list[Samples]]:
        step = max(PIECE_VALUES // self.width, 1)
        for first in range(0, self.count, step):
            yield self.read(first, min(step, self.count - first))

    def losses(self, path: Path, bits: int, errors: Samples, infinite: int) -> list[str]:
        """The notes on each channel's largest rounding error, and on the count of infinite values."""
        rounded = zip(self.labels, errors, strict=True)
        listed = [f"{name} by up to {error:.2g} {unit}".strip() for (name, unit), error in rounded if error]
        more = f", and {len(listed) - 10} more channels" if len(listed) > 10 else ""
        notes = [f"{path}: {bits}-bit samples round {', '.join(listed[:10])}{more}"] if listed else []
        return notes + ([f"{path}: {infinite} infinite values are stored as missing"] if infinite else [])


def frame_sizes(rates: Sequence[float]) -> list[int] | None:
    """How many samples of each rate make a frame; None if the rates have no common measure of a useful size."""
    ratios = [Fraction(rate / min(rates)).limit_denominator(_MOST_PER_FRAME) for rate in rates]
    common = math.lcm(*(ratio.denominator for ratio in ratios))
    sizes = [int(ratio * common) for ratio in ratios]
    fits = all(math.isclose(ratio * min(rates), rate, rel_tol=1e-12) for ratio, rate in zip(ratios, rates, strict=True))
    return sizes if fits and max(sizes) <= _MOST_PER_FRAME else None


class SpoolingWriter(Writer):
    """The last of its `files` is the spool, and closing makes the others."""

    def __init__(self, path: Path, spec: StreamSpec, overwrite: bool, resume: dict[str, Any] | None) -> None:
        super().__init__(path, spec, overwrite, resume)
        *results, self._spool_path = self.files(path)
        if isinstance(spec, Spec):
            self._spool = Spool(self._spool_path, spec, overwrite, None if resume is None else resume["samples"])
            self._file = self._spool.file
        else:
            self._file = open_output(self._spool_path, overwrite, None if resume is None else resume["bytes"])
        # An older result must not pass for this one if the run dies.
        for stale in results:
            stale.unlink(missing_ok=True)
        self._spec, self._resumable = spec, resume is not None

    @classmethod
    def files(cls, path: Path) -> list[Path]:
        return [path, path.with_name(path.name + ".spool")]

    def write(self, block: Block) -> None:
        assert isinstance(block, Signal)
        self._spool.write(block)

    def flush(self) -> None:
        self._file.flush()

    def checkpoint(self) -> dict[str, Any]:
        size = commit(self._file)
        self._resumable = True
        return {"samples": self._spool.samples} if isinstance(self._spec, Spec) else {"bytes": size}

    def abandon(self) -> None:
        self._file.close()

    def close(self) -> None:
        if self._file.closed:
            return
        self._file.close()
        self._finish()
        # Only the spool can continue a run exactly.
        if not self._resumable:
            self._spool_path.unlink()

    def _first_date(self) -> datetime | None:
        """Of a signal's first sample, which need not lie at time 0."""
        return self.started and self.started + timedelta(seconds=self._spool.spec.start)

    @abstractmethod
    def _finish(self) -> None:
        """Make the result from the spool."""
