"""Decides which files a conversion makes, and writes them."""

import math
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ... import formats
from ...core.errors import InputError
from ...core.streams import Missing, Signal
from ...formats.annotation_text import annotation_text
from ...formats.contracts import PIECE_VALUES
from ...formats.edf.annotations import MOST_ANNOTATIONS
from ...formats.edf.records import Annotation
from ...formats.edf.writer import write_annotations, write_edf
from ...formats.opening import written_ending
from ...formats.spool import Frames, Spool, frame_sizes
from ...formats.wfdb.annotation_writer import write_annotation_file
from ...formats.wfdb.writer import write_record
from .source import Source

TABLES = (".csv", ".csv.gz", ".parquet")
_SHOW_AFTER_S = 0.7


@dataclass
class Job:
    """`write` makes `files` in the folder that it is given, and says what they hold."""

    files: list[Path]
    write: Callable[[Path], str]


@dataclass
class Conversion:
    source: Source
    target: Path
    notes: list[str] = field(default_factory=list)

    def jobs(self) -> list[Job]:
        source, target, ending = self.source, self.target, written_ending(self.target)
        if ending not in TABLES and source.started and source.started.tzinfo:
            self.notes.append(f"{target}: it has no place for the start's time zone, {source.started.tzname()}")
        if not source.signals:
            return [self._events_job(ending)]
        sizes = None if ending in TABLES else frame_sizes([each.spec.rate for each in source.signals])
        if sizes or len(source.signals) == 1:
            jobs = [self._signals_job(target, source.signals, source.channels, sizes or [1], with_events=True)]
        else:
            self.notes.append(f"{target}: it cannot hold these rates together, so each gets a file")
            jobs = []
            for reader in source.signals:
                rate = np.format_float_positional(reader.spec.rate, 8, fractional=False, trim="-")
                # A WFDB record's name may not hold a point.
                tag = rate.replace(".", "_") if ending == ".hea" else rate
                path = target.with_name(f"{target.name[: -len(ending)]}_{tag}Hz{target.name[-len(ending) :]}")
                channels = [(0, column) for column in range(reader.spec.channels)]
                jobs.append(self._signals_job(path, [reader], channels, [1], with_events=not jobs))
        if ending in TABLES and source.events:
            self.notes.append(f"{target}: it cannot hold the annotations; convert them on their own with --events")
        return jobs

    def _signals_job(
        self,
        path: Path,
        readers: list[formats.SignalReader],
        channels: list[tuple[int, int]],
        sizes: list[int],
        with_events: bool,
    ) -> Job:
        ending = written_ending(path)
        for reader in readers:
            formats.check_writable(path, reader.spec)
        if ending in TABLES:
            return Job([path], partial(self._write_table, path.name, readers[0]))
        events = self.source.events if with_events else {}
        beside = {}
        if ending == ".hea":
            is_wfdb = readers[0].format == "WFDB"
            beside = {path.with_suffix(f".{name}" if is_wfdb else ".ann"): each for name, each in events.items()}

        def write(folder: Path) -> str:
            with ExitStack() as stack:
                spools = [Spool(folder / f"{place}.spool", each.spec) for place, each in enumerate(readers)]
                for spool, reader in zip(spools, readers, strict=True):
                    stack.callback(spool.path.unlink)
                    with spool.file:
                        for block in _blocks(reader):
                            spool.write(block)
                frames = Frames(spools, channels, sizes)
                if ending != ".hea":
                    write_edf(folder / path.name, frames, self._annotations(events), self.source.started, self.notes)
                else:
                    write_record(folder / path.name, frames, self.source.started, self.notes)
            for file, each in beside.items():
                rate = max(reader.spec.rate for reader in readers)
                write_annotation_file(folder / file.name, self.source.annotations(each), rate, self.notes)
            return "; ".join([*map(_summary, readers), *map(_summary, events.values())])

        return Job([path, *([path.with_suffix(".dat"), *beside] if ending == ".hea" else [])], write)

    def _events_job(self, ending: str) -> Job:
        (reader,), name = self.source.events.values(), self.target.name
        if ending in (".edf", ".bdf"):

            def write(folder: Path) -> str:
                annotations = self._annotations(self.source.events)
                write_annotations(folder / name, annotations, reader.started, reader.spec.simulated)
                return _summary(reader)

            return Job([self.target], write)
        formats.check_writable(self.target, reader.spec)
        return Job([self.target], partial(self._write_table, name, reader))

    def _write_table(self, name: str, reader: formats.SignalReader | formats.EventReader, folder: Path) -> str:
        writer = formats.open_writer(folder / name, reader.spec)
        try:
            for block in _blocks(reader) if isinstance(reader, formats.SignalReader) else reader:
                writer.write(block)
        except BaseException:
            writer.abandon()
            raise
        writer.started = reader.started
        writer.close()
        self.notes += writer.notes
        if not name.lower().endswith(".parquet"):
            lost = [f"the start, {reader.started}"] if reader.started else []
            lost += ["the mark that the data is simulated"] if reader.spec.simulated else []
            self.notes += [f"CSV has no place for {each}" for each in lost]
        return _summary(reader)

    def _annotations(self, events: Mapping[str, formats.EventReader]) -> list[Annotation]:
        """With several annotators, each text starts with the name of its own."""
        found = (
            (event["time_s"], _duration(event), (f"{name}: " if len(events) > 1 else "") + annotation_text(event))
            for name, reader in events.items()
            for event in self.source.annotations(reader)
        )
        annotations = list(islice(found, MOST_ANNOTATIONS + 1))
        if len(annotations) > MOST_ANNOTATIONS:
            raise InputError(
                f"{self.source.path}: it has more events than the limit of {MOST_ANNOTATIONS:,} for EDF and BDF",
                "write to .hea, .csv or .parquet",
            )
        if any(reader.spec.fields.keys() - {"duration_s", "label"} for reader in events.values()):
            self.notes.append(f"{self.target}: an annotation is one text, so the fields of each event are joined")
        return annotations


def _duration(event: Mapping[str, Any]) -> float:
    duration = event.get("duration_s")
    return duration if isinstance(duration, int | float) else math.nan


def _blocks(reader: formats.SignalReader) -> Iterator[Signal]:
    """With holes written out, since one at either end would otherwise be lost."""
    spec, index = reader.spec, 0
    step = max(PIECE_VALUES // spec.channels, 1)
    for piece in _with_progress(reader):
        if isinstance(piece, Missing):
            for first in range(0, piece.samples, step):
                yield Signal.of(spec, np.full((min(step, piece.samples - first), spec.channels), np.nan), index + first)
        else:
            yield Signal.of(spec, piece, index)
        index = reader.position


def _with_progress(reader: formats.SignalReader) -> Iterator[Any]:
    if not sys.stderr.isatty():
        yield from reader
        return
    from tqdm import tqdm

    layout = "reading {percentage:3.0f}%|{bar}| {remaining} left"
    with tqdm(total=1, bar_format=layout, leave=False, dynamic_ncols=True, delay=_SHOW_AFTER_S) as bar:
        for piece in reader:
            bar.update((reader.progress() or 0) - bar.n)
            yield piece


def _summary(reader: formats.SignalReader | formats.EventReader) -> str:
    if isinstance(reader, formats.EventReader):
        return f"{reader.position:,} events"
    spec = reader.spec
    names = ", ".join(spec.names[:8]) + (f" and {spec.channels - 8} more" if spec.channels > 8 else "")
    return f"{names} at {spec.rate:.10g} Hz, {reader.position:,} samples"
