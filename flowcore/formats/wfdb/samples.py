"""Reads the signal files of one WFDB record or segment."""

import warnings
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.errors import InputError, describe
from ...core.notes import DataLoss
from ...core.streams import Samples
from ..contracts import PIECE_VALUES
from ..header_checks import check_claim
from ..text.file import add_note
from .header import WfdbChannel, WfdbHeader

# For each storage format: the bytes of a sample (None for FLAC), and its bits, whose lowest value is invalid.
_FORMATS: dict[str, tuple[Fraction | None, int]] = {
    **dict.fromkeys(("8", "80"), (Fraction(1), 8)),
    **dict.fromkeys(("16", "61", "160"), (Fraction(2), 16)),
    **dict.fromkeys(("310", "311"), (Fraction(4, 3), 10)),
    "212": (Fraction(3, 2), 12),
    "24": (Fraction(3), 24),
    "32": (Fraction(4), 32),
    **{str(500 + bits): (None, bits) for bits in (8, 16, 24)},
}
_DIFFERENCES = "8"
_MOST_AT_ONCE = 1 << 24


@cache
def _library_reader() -> Callable[..., Any]:
    """Return the function behind `wfdb.rdrecord`.

    That one cannot read part of a record whose length is unstated or untrue, and restarts format 8's sums
    in every piece.
    """
    # Importing wfdb uses features that pandas has deprecated, which is nothing a user can act on.
    with warnings.catch_warnings(action="ignore"):
        from wfdb.io._signal import _rd_segment
    return _rd_segment  # type: ignore[no-any-return]


def _flac_samples(path: Path) -> int:
    """Return how many samples can be decoded, which in a file that is cut short is fewer than it states."""
    import soundfile

    def is_lost(sample: int) -> bool:
        try:
            with soundfile.SoundFile(path) as file:
                file.seek(sample)
                return not len(file.read(1))
        except RuntimeError:
            return True

    stated = int(soundfile.info(path).frames)
    return bisect_left(range(stated), True, key=is_lost) if stated and is_lost(stated - 1) else stated


class SignalFile:
    """One signal file, with all the channels that are interleaved in it."""

    def __init__(self, header: WfdbHeader, name: str) -> None:
        self.channels = [channel for channel in header.channels if channel.file == name]
        self.frame_samples = sum(channel.per_frame for channel in self.channels)
        first = self.channels[0]
        self._place = f"{header.path}:{first.line}"
        self.path = header.path.parent.absolute() / name
        if first.format not in _FORMATS or any(each.format != first.format for each in self.channels):
            raise InputError(
                f"{self._place}: the storage format of {name} is unknown or mixed",
                f"give each file one of the formats {', '.join(sorted(_FORMATS, key=int))}",
            )
        self._skew = max(channel.skew for channel in self.channels)
        if self.frame_samples * (1 + self._skew) > _MOST_AT_ONCE:
            raise InputError(
                f"{self._place}: a frame with its skew spans more than {_MOST_AT_ONCE:,} samples",
                "correct the header",
            )
        if not self.path.is_file():
            raise InputError(f"{self._place}: its signal file {name} is missing", "put it beside the header")
        # The library would take this for a chain of URLs.
        if "::" in str(self.path):
            raise InputError(f"{self._place}: the path contains '::'", "rename the folder")
        self._sample_bytes, self._bits = _FORMATS[first.format]
        self._initial = [channel.initial for channel in self.channels]
        self._next_frame = 0
        self.frames = self._count_frames(first)

    def _count_frames(self, first: WfdbChannel) -> int:
        if self._sample_bytes is not None:
            size = max(self.path.stat().st_size - first.offset, 0)
            # Format 310 spreads its second sample over all four bytes of a group.
            unusable = 1 if first.format == "310" and size % 4 == 3 else 0
            return int((size - unusable) / self._sample_bytes) // self.frame_samples
        try:
            return max(_flac_samples(self.path) - first.offset, 0) // first.per_frame
        except RuntimeError as error:
            raise self._damaged(error) from None

    def check_claim(self, frames: int, header: Path) -> None:
        frame_bytes = self.frame_samples * (self._sample_bytes or Fraction(self._bits, 8))
        remedy = "copy the record again, or take the length out of the header"
        check_claim(header, int(frames * frame_bytes), int(self.frames * frame_bytes), remedy)

    def _damaged(self, error: Exception) -> InputError:
        return InputError(
            f"{self._place}: {self.path.name} cannot be decoded ({describe(error)})",
            "check the header's format, or copy the record again",
        )

    def read(self, first: int, stop: int, frames: int) -> dict[WfdbChannel, NDArray[Any]]:
        """Return each channel's stored numbers for a range of the record's `frames`."""
        if self.channels[0].format == _DIFFERENCES:
            step = max(PIECE_VALUES // self.frame_samples, 1)
            while self._next_frame < first:
                self.read(self._next_frame, min(self._next_frame + step, first), frames)
            # The sums go on from the frame before, without the skew.
            unskewed = self._decode(first, stop, frames, skewed=False)
            numbers = self._decode(first, stop, frames, skewed=True) if self._skew else unskewed
            self._initial, self._next_frame = [int(each[-1]) for each in unskewed], stop
        else:
            numbers = self._decode(first, stop, frames, skewed=True)
        return dict(zip(self.channels, numbers, strict=True))

    def _decode(self, first: int, stop: int, frames: int, skewed: bool) -> list[NDArray[Any]]:
        channels = self.channels
        try:
            numbers: list[NDArray[Any]] = _library_reader()(
                file_name=[self.path.name] * len(channels),
                dir_name=str(self.path.parent),
                pn_dir=None,
                fmt=[channel.format for channel in channels],
                n_sig=len(channels),
                sig_len=frames,
                byte_offset=[channel.offset for channel in channels],
                samps_per_frame=[channel.per_frame for channel in channels],
                skew=[channel.skew for channel in channels],
                init_value=self._initial,
                sampfrom=first,
                sampto=stop,
                channels=list(range(len(channels))),
                ignore_skew=not skewed,
            )
        except (ValueError, TypeError, IndexError, RuntimeError) as error:
            raise self._damaged(error) from None
        return numbers

    def to_physical(self, channel: WfdbChannel, numbers: NDArray[Any]) -> Samples:
        values: Samples = (numbers.astype(np.float64) - channel.baseline) / channel.gain
        if channel.format != _DIFFERENCES:
            values[numbers == -(1 << (self._bits - 1))] = np.nan
        return values


class Segment:
    """The chosen channels of a record that has signal files. A channel that it lacks is None."""

    def __init__(self, header: WfdbHeader, chosen: Sequence[WfdbChannel | None], notes: list[str]) -> None:
        self._chosen = chosen
        names = dict.fromkeys(channel.file for channel in chosen if channel)
        self._files = {name: SignalFile(header, name) for name in names}
        shortest = min(self._files.values(), key=lambda file: file.frames)
        self.frames = min(shortest.frames, header.frames or shortest.frames)
        if header.frames and self.frames < header.frames:
            shortest.check_claim(header.frames, header.path)
            add_note(notes, DataLoss(f"{shortest.path} is cut short: {self.frames} of {header.frames} frames"))

    def pieces(self, first: int, frames: int, per_frame: int) -> Iterator[Samples]:
        """Yield the frames from `first` to `frames`, which is at most `self.frames`."""
        widest = max(sum(file.frame_samples for file in self._files.values()), per_frame * len(self._chosen))
        step = max(PIECE_VALUES // widest, 1)
        for start in range(first, frames, step):
            stop = min(start + step, frames)
            stored = {name: file.read(start, stop, frames) for name, file in self._files.items()}
            piece = np.full(((stop - start) * per_frame, len(self._chosen)), np.nan)
            for column, channel in enumerate(self._chosen):
                if channel is not None:
                    numbers = stored[channel.file][channel]
                    piece[:, column] = self._files[channel.file].to_physical(channel, numbers)
                    piece[max(frames - channel.skew - start, 0) * per_frame :, column] = np.nan
            yield piece
