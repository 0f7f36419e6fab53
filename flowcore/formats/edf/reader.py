"""Reads a signal from an EDF, EDF+, BDF or BDF+ file.

The edfio library is not used: it joins the records of a discontinuous file, and loads a BDF file whole.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from ...core.errors import InputError
from ...core.labels import Label, choose
from ...core.streams import Missing, Samples, Spec
from ..contracts import (
    LONGEST_HOLE,
    PIECE_VALUES,
    ChannelInfo,
    Contents,
    EventsInfo,
    Hints,
    NoSignalError,
    SignalReader,
)
from ..header_checks import choose_listed, common_rate
from ..text.file import add_note
from .annotations import FIELDS, first_onset, read_annotations, record_onsets, started
from .header import EdfChannel, EdfHeader, read_header

# Devices round the times of their records to about this.
_ONSET_SLACK_S = 1e-3


class Timeline:
    """A Timeline places the records in time, as runs without a gap, each with its first record and onset."""

    def __init__(self, header: EdfHeader, notes: list[str]) -> None:
        self._header, self._notes = header, notes
        self._runs = [(0, 0.0)]
        origin, last = first_onset(header), header.records - 1
        if last < 1 or not header.channels:
            return
        if header.is_discontinuous:
            self._find_gaps(record_onsets(header, range(header.records)) - origin)
        elif abs(record_onsets(header, range(last, last + 1))[0] - origin - last * header.duration) > header.duration:
            notes.append(f"{header.path}: it is read as continuous, as its header says, but its time stamps disagree")

    def _find_gaps(self, onsets: Samples) -> None:
        header = self._header
        period = 1 / max(channel.rate for channel in header.channels)
        if np.isnan(onsets).any():
            self._notes.append(f"{header.path}: records without a time stamp are taken to follow the one before")
        for record in range(1, header.records):
            first, onset = self._runs[-1]
            late = onsets[record] - onset - (record - first) * header.duration
            if late < -max(period, _ONSET_SLACK_S):
                raise InputError(
                    f"{header.path}: record {record + 1} starts at {onsets[record]:.10g} s, before the last one ends",
                    "split the file there",
                )
            if late > period / 2:
                self._runs.append((record, float(onsets[record])))

    def stretches(self, channel: EdfChannel) -> Iterator[tuple[int, int, int]]:
        """Yield, for each run, how many samples are missing before it and the range of its stored samples."""
        header, end = self._header, 0
        stored = header.records * channel.per_record - channel.padding
        stops = [first * channel.per_record for first, _ in self._runs[1:]]
        for (record, onset), stop in zip(self._runs, [*stops, stored], strict=True):
            first, hole = record * channel.per_record, max(round(onset * channel.rate) - end, 0)
            if hole > LONGEST_HOLE:
                raise InputError(
                    f"{header.path}: before record {record + 1} is a hole of {hole:,} samples, above the limit of "
                    f"{LONGEST_HOLE:,}",
                    "split the file there",
                )
            if abs(end + hole - onset * channel.rate) > 0.01:
                add_note(self._notes, f"{header.path}: gaps are rounded to whole samples at {channel.rate:g} Hz")
            yield hole, first, max(stop, first)
            end += hole + stop - first

    def samples(self, channel: EdfChannel) -> int:
        return sum(hole + stop - first for hole, first, stop in self.stretches(channel))


class EdfReader(SignalReader):
    chooses = True
    length: int

    def __init__(self, path: Path, channels: Sequence[str], hints: Hints) -> None:
        super().__init__(path, channels, hints)
        self._header = header = read_header(path, self.notes)
        if not header.channels:
            raise NoSignalError(f"{path}: it holds annotations and no signals", "give it to an input that takes events")
        self.format, self.started = header.format, started(header)
        labels = [Label(each.name, each.unit, each.name) for each in header.channels]
        self._chosen = chosen = [header.channels[place] for place in choose(labels, channels, path)]
        rate = common_rate(str(path), path, [(each.name, each.rate) for each in chosen], hints.rate)
        names, units = [each.name for each in chosen], [each.unit for each in chosen]
        self.spec = Spec(rate, names, units, simulated=header.simulated)
        self._longest = min(chosen, key=lambda channel: channel.padding)
        self._timeline = Timeline(header, self.notes)
        self.length = self._timeline.samples(self._longest)

    @classmethod
    def contents(cls, path: Path, channels: Sequence[str], hints: Hints) -> Contents:
        notes: list[str] = []
        header = read_header(path, notes)
        timeline = Timeline(header, notes)
        listed = [
            ChannelInfo(each.name, each.rate, timeline.samples(each), each.unit, position)
            for position, each in enumerate(header.channels, 1)
        ]
        count = len(read_annotations(header, notes))
        events = [EventsInfo("annotations", count, tuple(FIELDS))]
        return Contents(
            header.format,
            choose_listed(listed, channels, path) if listed else [],
            started(header),
            notes,
            events if count or not listed else [],
            header.simulated,
        )

    def seek_point(self, position: int) -> int:
        return position

    def pieces(self) -> Iterator[Samples | Missing]:
        passed = self.position
        for hole, first, stop in self._timeline.stretches(self._longest):
            if hole > passed:
                yield Missing(hole - passed, f"not recorded in {self.path.name}")
            yield from self._stored(first + max(passed - hole, 0), stop)
            passed = max(passed - hole - (stop - first), 0)

    def _stored(self, first: int, stop: int) -> Iterator[Samples]:
        header, per_record = self._header, self._longest.per_record
        widest = max(header.record_bytes // header.sample_bytes, per_record * len(self._chosen))
        while first < stop:
            record, within = divmod(first, per_record)
            with self.path.open("rb") as file:
                if within or widest > PIECE_VALUES:
                    count = min(per_record - within, max(PIECE_VALUES // len(self._chosen), 1))
                    columns = [self._numbers(file, record, each.first + within, count) for each in self._chosen]
                else:
                    records = min(PIECE_VALUES // widest, header.records - record)
                    numbers = self._numbers(file, record, 0, records * header.record_bytes // header.sample_bytes)
                    table = numbers.reshape(records, -1)
                    columns = [table[:, each.first : each.first + per_record].ravel() for each in self._chosen]
            piece = self._physical([column[: stop - first] for column in columns])
            first += len(piece)
            yield piece

    def _numbers(self, file: BinaryIO, record: int, first: int, count: int) -> NDArray[np.signedinteger]:
        width = self._header.sample_bytes
        file.seek(self._header.header_bytes + record * self._header.record_bytes + first * width)
        data = file.read(count * width)
        if len(data) < count * width:
            raise InputError(f"{self.path}: it became shorter while it was read", "read it once it is complete")
        if width == 2:
            return np.frombuffer(data, "<i2")
        # Each sample is read with the byte before it, which the shift drops while it keeps the sign.
        wide: NDArray[np.int32] = np.ndarray(count, "<i4", b"\0" + data, strides=(3,))
        return wide >> 8

    def _physical(self, columns: list[NDArray[np.signedinteger]]) -> Samples:
        values = np.empty((len(columns), len(columns[0])))
        for row, numbers, channel in zip(values, columns, self._chosen, strict=True):
            np.add(numbers, channel.offset, out=row)
            row *= channel.gain
            if channel.missing is not None:
                row[numbers == channel.missing] = np.nan
        return np.ascontiguousarray(values.T)
