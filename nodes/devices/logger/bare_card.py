"""Card files without blocks: pairs of 24-bit codes, alone or behind the chip's status word."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from flowcore import Missing
from flowcore._ext.devices import codes as kernels

from ..chips import ads129x, words
from ..codes.queue import Codes, Stretches
from .card import CUT_SHORT

_PACKED_BYTES, _CHIP_BYTES = 6, 9
# A converter's noise never holds both channels at 0, or both at -1, for this many samples.
_ERASED_FRAMES = 8
_CONTEXT_FRAMES = _ERASED_FRAMES + 1
_FRAMES_TO_TRUST = 8


def encode(codes: Codes, with_status: bool, little: bool) -> bytes:
    frames = ads129x.encode(*codes.T) if with_status else words.pack(codes)
    return frames.reshape(-1, 3)[:, :: -1 if little else 1].tobytes()


@dataclass
class PackedDecoder:
    """Nothing marks the frames, so only erased stretches and a cut show. `held` begins with `known` frames given."""

    little: bool
    held: bytes = b""
    known: int = 0

    def feed(self, data: bytes) -> list[Stretches]:
        return [self._decode(self.held + data, _CONTEXT_FRAMES)]

    def flush(self) -> list[Stretches]:
        stretches = self._decode(self.held, 0)
        is_cut, self.held, self.known = len(self.held) % _PACKED_BYTES, b"", 0
        return [[*stretches, Missing(1, CUT_SHORT)] if is_cut else stretches]

    def _decode(self, data: bytes, undecided: int) -> Stretches:
        codes = kernels.unpack(data, _PACKED_BYTES, self.little)
        first, end = self.known, max(len(codes) - undecided, self.known)
        self.known = min(end, _CONTEXT_FRAMES)
        self.held = data[(end - self.known) * _PACKED_BYTES :]
        # Every erased stretch covers one of these rows.
        sampled = codes[::_ERASED_FRAMES, 0]
        if first == end or not ((sampled == 0) | (sampled == -1)).any():
            return [codes[first:end]] if first < end else []
        erased = _erased(codes)
        edges = [first, *(first + 1 + np.flatnonzero(np.diff(erased[first:end]))).tolist(), end]
        return [
            Missing(high - low, "the file is erased here") if erased[low] else codes[low:high]
            for low, high in pairwise(edges)
        ]


def _erased(codes: Codes) -> NDArray[np.bool_]:
    erased = np.zeros(len(codes), np.bool_)
    for blank in (0, -1):
        is_blank = (codes[:, 0] == blank) & (codes[:, 1] == blank)
        runs = np.flatnonzero(np.diff(is_blank, prepend=False, append=False)).reshape(-1, 2)
        for begin, end in runs[runs[:, 1] - runs[:, 0] >= _ERASED_FRAMES]:
            # The frame on each side may be erased in part.
            erased[max(begin - 1, 0) : end + 1] = True
    return erased


@dataclass
class ChipFrameDecoder:
    """A frame is trusted once the next status word is in its place. `skipped` counts bytes since the last such."""

    little: bool
    held: bytes = b""
    is_aligned: bool = False
    skipped: int = 0

    def feed(self, data: bytes) -> list[Stretches]:
        whole, at = self.held + data, 0
        stretches: Stretches = []
        while True:
            if not self.is_aligned:
                found = kernels.find_frames(whole, at, self.little, _FRAMES_TO_TRUST)
                self.skipped, at = self.skipped + found - at, found
            count = kernels.count_frames(whole, at, self.little)
            if not self.is_aligned and count < _FRAMES_TO_TRUST:
                break
            end = at + (count - 1) * _CHIP_BYTES
            stretches += [*self._loss(), kernels.unpack(memoryview(whole)[at:end], _CHIP_BYTES, self.little)]
            at, self.is_aligned = end, end + _CHIP_BYTES + 3 > len(whole)
            if self.is_aligned:
                break
        self.held = whole[at:]
        return [stretches]

    def flush(self) -> list[Stretches]:
        held, was_aligned = self.held, self.is_aligned
        self.held, self.is_aligned = b"", False
        if not was_aligned:
            self.skipped += len(held)
            return [self._loss()]
        last = kernels.unpack(held, _CHIP_BYTES, self.little)
        return [[last, Missing(1, CUT_SHORT)] if len(held) % _CHIP_BYTES else [last]]

    def _loss(self) -> Stretches:
        skipped, self.skipped = self.skipped, 0
        samples = max(round(skipped / _CHIP_BYTES), 1)
        return [Missing(samples, "the file is damaged here (length by the bytes)")] if skipped else []
