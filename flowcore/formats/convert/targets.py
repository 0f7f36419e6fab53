"""Decides which files a conversion makes, and writes them."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ...core.errors import InputError, spell_option
from ...core.streams import Missing, Samples, Signal
from ..annotation_text import annotation_text
from ..contracts import PIECE_VALUES, EventReader, SignalReader
from ..edf.annotations import MOST_ANNOTATIONS
from ..edf.records import Annotation
from ..edf.writer import write_annotations, write_edf
from ..opening import check_writable, open_writer, writer_files
from ..registry import format_to_write, recognise
from ..shipped import BDF, EDF, WFDB
from ..spool import SPOOL_ENDING, SpooledFrames, SpoolWriter, frame_sizes
from ..wfdb.annotation_writer import write_annotation_file
from ..wfdb.writer import write_record
from ..writing import Writer
from .original import Original

#: A function that yields a reader's pieces, and may show the progress meanwhile.
Follow: TypeAlias = Callable[[SignalReader], Iterator[Samples | Missing]]


@dataclass
class Target:
    """A Target's `write` makes its `files` in the folder that it is given, and says what they hold."""

    files: list[Path]
    write: Callable[[Path], str]


class TargetPlanner:
    """A TargetPlanner decides which files a conversion makes. Its `notes` grow as they are written."""

    def __init__(self, original: Original, path: Path, follow: Follow) -> None:
        self._original, self._path, self._follow = original, path, follow
        self._format = format_to_write(path)
        # These hold several rates, and annotations beside them. Any other format holds one stream in a file.
        self._has_frames = self._format in (WFDB, EDF, BDF)
        self.notes: list[str] = []

    def targets(self) -> list[Target]:
        original, path = self._original, self._path
        if self._has_frames and original.started and original.started.tzinfo:
            self.notes.append(f"{path}: it has no place for the start's time zone, {original.started.tzname()}")
        if not original.signals:
            return [self._events_target()]
        sizes = frame_sizes([each.spec.rate for each in original.signals]) if self._has_frames else None
        if sizes or len(original.signals) == 1:
            targets = [self._signals_target(path, original.signals, original.channels, sizes or [1], original.events)]
        else:
            self.notes.append(f"{path}: it cannot hold these rates together, so each gets a file")
            targets = []
            for reader in original.signals:
                channels = [(0, column) for column in range(reader.spec.channels)]
                events = {} if targets else original.events
                targets.append(self._signals_target(self._path_for(reader.spec.rate), [reader], channels, [1], events))
        if original.events and not self._has_frames:
            remedy = f"convert them on their own with {spell_option('events', True)}"
            self.notes.append(f"{path}: it cannot hold the annotations; {remedy}")
        return targets

    def _path_for(self, rate: float) -> Path:
        tag = np.format_float_positional(rate, 8, fractional=False, trim="-")
        # A WFDB record's name may not hold a point.
        tag = tag.replace(".", "_") if self._format is WFDB else tag
        name, end = self._path.name, -len(self._format.endings[0])
        return self._path.with_name(f"{name[:end]}_{tag}Hz{name[end:]}")

    def _signals_target(
        self,
        path: Path,
        readers: list[SignalReader],
        channels: list[tuple[int, int]],
        sizes: list[int],
        events: Mapping[str, EventReader],
    ) -> Target:
        if not self._has_frames:
            return self._stream_target(path, readers[0])
        for reader in readers:
            check_writable(path, reader.spec)
        beside = {}
        if self._format is WFDB:
            by_name = len(events) > 1 or recognise(self._original.path) is WFDB
            beside = {path.with_suffix(f".{name}" if by_name else ".ann"): each for name, each in events.items()}

        def write(folder: Path) -> str:
            with ExitStack() as stack:
                spools = []
                for place, reader in enumerate(readers):
                    writer = SpoolWriter(folder / f"{place}.spool", reader.spec, overwrite=False, resume=None)
                    stack.callback(writer.path.unlink)
                    self._copy(reader, writer)
                    spools.append(writer.spool)
                frames, started = SpooledFrames(spools, channels, sizes), self._original.started
                if self._format is WFDB:
                    write_record(folder / path.name, str(path), frames, started, self.notes)
                else:
                    write_edf(folder / path.name, str(path), frames, self._annotations(events), started, self.notes)
            rate = max(reader.spec.rate for reader in readers)
            for file, each in beside.items():
                write_annotation_file(folder / file.name, str(file), self._original.annotations(each), rate, self.notes)
            return "; ".join([*map(_summary, readers), *map(_summary, events.values())])

        return Target([*_results(path), *beside], write)

    def _events_target(self) -> Target:
        (reader,), path = self._original.events.values(), self._path
        if self._format not in (EDF, BDF):
            return self._stream_target(path, reader)

        def write(folder: Path) -> str:
            annotations = self._annotations(self._original.events)
            write_annotations(folder / path.name, str(path), annotations, reader.started, reader.spec.simulated)
            return _summary(reader)

        return Target([path], write)

    def _stream_target(self, path: Path, reader: SignalReader | EventReader) -> Target:
        check_writable(path, reader.spec)

        def write(folder: Path) -> str:
            writer = open_writer(folder / path.name, reader.spec)
            writer.label, writer.started = str(path), reader.started
            self._copy(reader, writer)
            self.notes += writer.notes
            if reader.started and not writer.stores_started:
                self.notes.append(f"{self._path}: it has no place for the start, {reader.started}")
            if reader.spec.simulated and not writer.stores_simulated:
                self.notes.append(f"{self._path}: it has no place for the mark that the data is simulated")
            return _summary(reader)

        return Target(_results(path), write)

    def _copy(self, reader: SignalReader | EventReader, writer: Writer) -> None:
        try:
            for block in _blocks(reader, self._follow) if isinstance(reader, SignalReader) else reader:
                writer.write(block)
        except BaseException:
            writer.abandon()
            raise
        writer.close()

    def _annotations(self, events: Mapping[str, EventReader]) -> list[Annotation]:
        """Return the events as EDF annotations. With several annotators, each text starts with the name of its own."""
        found = (
            (event["time_s"], _duration(event), (f"{name}: " if len(events) > 1 else "") + annotation_text(event))
            for name, reader in events.items()
            for event in self._original.annotations(reader)
        )
        annotations = list(islice(found, MOST_ANNOTATIONS + 1))
        if len(annotations) > MOST_ANNOTATIONS:
            raise InputError(
                f"{self._original.path}: it has more events than the limit of {MOST_ANNOTATIONS:,} for EDF and BDF",
                "write to .hea, .csv or .parquet",
            )
        if any(reader.spec.fields.keys() - {"duration_s", "label"} for reader in events.values()):
            self.notes.append(f"{self._path}: an annotation is one text, so the fields of each event are joined")
        return annotations


def _results(path: Path) -> list[Path]:
    """Return the files that are left once the writer has removed its spool."""
    return [file for file in writer_files(path) if file.suffix != SPOOL_ENDING]


def _duration(event: Mapping[str, Any]) -> float:
    duration = event.get("duration_s")
    return duration if isinstance(duration, int | float) else math.nan


def _blocks(reader: SignalReader, follow: Follow) -> Iterator[Signal]:
    """Yield the signal with its holes written out, since one at either end would otherwise be lost."""
    spec, index = reader.spec, 0
    step = max(PIECE_VALUES // spec.channels, 1)
    for piece in follow(reader):
        if isinstance(piece, Missing):
            for first in range(0, piece.samples, step):
                yield Signal.of(spec, np.full((min(step, piece.samples - first), spec.channels), np.nan), index + first)
        else:
            yield Signal.of(spec, piece, index)
        index = reader.position


def _summary(reader: SignalReader | EventReader) -> str:
    if isinstance(reader, EventReader):
        return f"{reader.position:,} events"
    spec = reader.spec
    names = ", ".join(spec.names[:8]) + (f" and {spec.channels - 8} more" if spec.channels > 8 else "")
    return f"{names} at {spec.rate:.10g} Hz, {reader.position:,} samples"
