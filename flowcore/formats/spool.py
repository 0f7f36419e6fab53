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

from ..core.streams import Samples, Spec, StreamSpec
from .contracts import PIECE_VALUES
from .writing import Writer

SPOOL_ENDING = ".spool"
_SPOOLED = np.dtype("<f8")
_MOST_PER_FRAME = 1 << 16


@dataclass(frozen=True)
class SpoolFile:
    """A SpoolFile holds a signal's samples as they are, row after row. It is read once it is closed."""

    path: Path
    spec: Spec
    samples: int

    def read(self, first: int, count: int) -> Samples:
        """Return an array of shape (channels, count), which is NaN beyond the end."""
        values = np.full((self.spec.channels, count), np.nan)
        if there := max(min(count, self.samples - first), 0):
            stored = np.fromfile(self.path, _SPOOLED, there * self.spec.channels, offset=first * _row_bytes(self.spec))
            values[:, :there] = stored.reshape(there, -1).T
        return values

    def pieces(self) -> Iterator[Samples]:
        """Yield all the samples, in arrays of shape (channels, samples)."""
        step = max(PIECE_VALUES // self.spec.channels, 1)
        for first in range(0, self.samples, step):
            yield self.read(first, min(step, self.samples - first))


def _row_bytes(spec: Spec) -> int:
    return spec.channels * _SPOOLED.itemsize


@dataclass(frozen=True)
class SpooledFrames:
    """Signals of several rates, cut into frames: the shortest time in which each has a whole number of samples."""

    spools: Sequence[SpoolFile]
    #: The spool and column of each channel, in the order in which they are to be written.
    channels: Sequence[tuple[int, int]]
    sizes: Sequence[int]

    @classmethod
    def of(cls, spool: SpoolFile) -> "SpooledFrames":
        return cls([spool], [(0, column) for column in range(spool.spec.channels)], [1])

    @property
    def rate(self) -> float:
        return min(spool.spec.rate for spool in self.spools) / min(self.sizes)

    @property
    def count(self) -> int:
        return max(-(-spool.samples // size) for spool, size in zip(self.spools, self.sizes, strict=True))

    @property
    def width(self) -> int:
        """Return how many values a frame holds."""
        return sum(self.sizes[spool] for spool, _ in self.channels)

    @property
    def labels(self) -> list[tuple[str, str]]:
        """Return each channel's name and unit."""
        specs = [spool.spec for spool in self.spools]
        return [(specs[spool].names[column], specs[spool].units[column]) for spool, column in self.channels]

    def read(self, first: int, count: int) -> list[Samples]:
        """Return each channel's samples in a range of frames."""
        read = [spool.read(first * size, count * size) for spool, size in zip(self.spools, self.sizes, strict=True)]
        return [read[spool][column] for spool, column in self.channels]

    def pieces(self) -> Iterator[list[Samples]]:
        step = max(PIECE_VALUES // self.width, 1)
        for first in range(0, self.count, step):
            yield self.read(first, min(step, self.count - first))

    def losses(self, label: str, bits: int, errors: Samples, infinite: int) -> list[str]:
        """Return the notes on each channel's largest rounding error, and on the count of infinite values."""
        rounded = zip(self.labels, errors, strict=True)
        listed = [f"{name} by up to {error:.2g} {unit}".strip() for (name, unit), error in rounded if error]
        more = f", and {len(listed) - 10} more channels" if len(listed) > 10 else ""
        notes = [f"{label}: {bits}-bit samples round {', '.join(listed[:10])}{more}"] if listed else []
        return notes + ([f"{label}: {infinite} infinite values are stored as missing"] if infinite else [])


def frame_sizes(rates: Sequence[float]) -> list[int] | None:
    """Return how many samples of each rate make a frame, or None if the rates have no useful common measure."""
    ratios = [Fraction(rate / min(rates)).limit_denominator(_MOST_PER_FRAME) for rate in rates]
    common = math.lcm(*(ratio.denominator for ratio in ratios))
    sizes = [int(ratio * common) for ratio in ratios]
    fits = all(math.isclose(ratio * min(rates), rate, rel_tol=1e-12) for ratio, rate in zip(ratios, rates, strict=True))
    return sizes if fits and max(sizes) <= _MOST_PER_FRAME else None


class SpoolWriter(Writer):
    """A SpoolWriter writes a signal's samples to a `SpoolFile`."""

    def write_samples(self, values: Samples) -> None:
        self.file.write(values.astype(_SPOOLED, copy=False).tobytes())

    @property
    def spool(self) -> SpoolFile:
        assert isinstance(self.spec, Spec)
        return SpoolFile(self.files(self.path)[-1], self.spec, self.samples)


class DeferredWriter(SpoolWriter):
    """A DeferredWriter spools to the last of its `files`, and makes the others from that when it ends."""

    stores_started = stores_simulated = True

    def __init__(self, path: Path, spec: StreamSpec, overwrite: bool, resume: dict[str, Any] | None) -> None:
        if resume is not None and isinstance(spec, Spec):
            resume = {**resume, "bytes": resume["samples"] * _row_bytes(spec)}
        super().__init__(path, spec, overwrite, resume)
        *results, self._spool_path = self.files(path)
        # An older result must not pass for this one if the run dies.
        for stale in results:
            stale.unlink(missing_ok=True)
        self._resumable = resume is not None

    @classmethod
    def files(cls, path: Path) -> list[Path]:
        return [path, path.with_name(path.name + SPOOL_ENDING)]

    def checkpoint(self) -> dict[str, Any]:
        saved = super().checkpoint()
        self._resumable = True
        return {"samples": saved["samples"]} if isinstance(self.spec, Spec) else {"bytes": saved["bytes"]}

    def end(self) -> None:
        self.file.close()
        self._finish()
        # Only the spool can continue a run exactly.
        if not self._resumable:
            self._spool_path.unlink()

    def _first_date(self) -> datetime | None:
        """Return the date and time of a signal's first sample, which need not lie at time 0."""
        return self.started and self.started + timedelta(seconds=self.spool.spec.start)

    @abstractmethod
    def _finish(self) -> None:
        """Make the result from the spool."""
