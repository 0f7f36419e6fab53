"""Reads a signal from a WFDB record of one or many segments."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ..errors import InputError, quote
from ..streams import MAX_RATE_HZ, Missing, Samples, Spec
from ..units import conversion
from .contracts import LONGEST_HOLE, Hints, SignalReader
from .labels import Label, choose
from .wfdb_header import Channel, Header, read_header
from .wfdb_samples import Segment

_DEFAULT_RATE_HZ = 250.0
_HOLE = "~"


class WfdbReader(SignalReader):
    format = "WFDB"

    def __init__(self, path: Path, channels: Sequence[str], hints: Hints) -> None:
        super().__init__(path, channels, hints)
        self._header = header = read_header(path)
        named = (name for name, _ in header.segments if name != _HOLE)
        self._layout = self._segment_header(next(named, _HOLE)) if header.segments else header
        labels = [Label(each.name, each.unit, each.name) for each in self._layout.channels]
        self._places = choose(labels, channels, path)
        self._chosen = [self._layout.channels[place] for place in self._places]
        self._per_frame = self._chosen[0].per_frame
        names, units = [each.name for each in self._chosen], [each.unit for each in self._chosen]
        self.spec = Spec(self._settle_rate(hints.rate), names, units)
        self._whole = None if header.segments else Segment(header, self._chosen, self.notes)
        frames = self._whole.frames if self._whole else sum(frames for _, frames in header.segments)
        self._samples = frames * self._per_frame

    def progress(self) -> float:
        return self.position / self._samples if self._samples else 1.0

    def close(self) -> None:
        """No file stays open between pieces."""

    def skip(self, position: int) -> None:
        if self._pieces is None and self.position <= position <= self._samples:
            self.position = position - position % self._per_frame
        super().skip(position)

    def _settle_rate(self, given: float | None) -> float:
        place = f"{self.path}:{self._header.line}"
        frame_rate = self._header.rate or _DEFAULT_RATE_HZ
        if any(channel.per_frame != self._per_frame for channel in self._chosen):
            listed = ", ".join(f"{each.name} ({each.per_frame * frame_rate:g} Hz)" for each in self._chosen[:40])
            raise InputError(
                f"{place}: the channels differ in rate: {listed}",
                f"name channels of one rate, as in {self.path.name}#{self._chosen[0].name}",
            )
        rate = frame_rate * self._per_frame
        if rate > MAX_RATE_HZ:
            raise InputError(f"{place}: a rate of {rate:g} Hz is not possible", "correct the header")
        if self._header.rate is None:
            if given is None:
                self.notes.append(f"{place}: no rate is stated, so WFDB's default of 250 Hz applies")
            return given or rate
        if given is not None and not math.isclose(given, rate, rel_tol=1e-4):
            raise InputError(
                f"{place}: the header gives {rate:.10g} Hz, which contradicts --rate {given:g}",
                "leave out --rate, or correct the header",
            )
        return rate

    def _segment_header(self, name: str) -> Header:
        path = self.path.with_name(name + ".hea")
        if not path.is_file():
            raise InputError(f"{self.path}: its segment {path.name} is missing", "put it beside the header")
        header = read_header(path)
        if header.segments:
            raise InputError(f"{path}:{header.line}: a segment cannot have segments", "correct the header")
        if header.rate and not math.isclose(header.rate, self._header.rate or header.rate, rel_tol=1e-6):
            raise InputError(
                f"{path}:{header.line}: the segment's rate differs from the record's", "read it on its own"
            )
        return header

    def _read_pieces(self) -> Iterator[Samples | Missing]:
        first = self.position // self._per_frame
        if self._whole is not None:
            yield from self._whole.pieces(first, self._whole.frames, self._per_frame)
        for name, frames in self._header.segments:
            if first < frames:
                yield from self._segment_pieces(name, first, frames)
            first = max(first - frames, 0)

    def _segment_pieces(self, name: str, first: int, frames: int) -> Iterator[Samples | Missing]:
        reason = f"not recorded in {self.path.name}"
        if name != _HOLE:
            header = self._segment_header(name)
            found = self._counterparts(header)
            if any(found):
                segment = Segment(header, found, self.notes)
                factors = np.array([self._factor(header, *pair) for pair in zip(found, self._chosen, strict=True)])
                stored = min(segment.frames, frames)
                for piece in segment.pieces(first, stored, self._per_frame):
                    yield piece * factors
                first, reason = max(first, stored), f"segment {name} is cut short"
        lacking = (frames - first) * self._per_frame
        if lacking > LONGEST_HOLE:
            raise InputError(
                f"{self.path}: segment {name} leaves a hole of {lacking:,} samples, above the limit of "
                f"{LONGEST_HOLE:,}",
                "correct the header, or read the segments on their own",
            )
        if lacking:
            yield Missing(lacking, reason)

    def _counterparts(self, header: Header) -> list[Channel | None]:
        """After a layout segment, which has no samples, channels go by name; without one, by position."""
        if self._header.segments[0][1] == 0:
            by_name = {channel.name: channel for channel in reversed(header.channels)}
            return [by_name.get(channel.name) for channel in self._chosen]
        return [header.channels[place] if place < len(header.channels) else None for place in self._places]

    def _factor(self, header: Header, found: Channel | None, wanted: Channel) -> float:
        if found is None:
            return 1.0
        factor = conversion(found.unit, wanted.unit)
        if factor is None or found.per_frame != wanted.per_frame:
            raise InputError(
                f"{header.path}:{found.line}: {quote(found.name)} changes its unit or rate in this segment",
                "read the segments on their own",
            )
        return factor
