"""Opens all that `convert` takes from a recording: its signals, rate by rate, and its events."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from ... import formats
from ...core.errors import InputError
from ...formats.contracts import Contents
from ...formats.opening import locate
from ...formats.recognise import recognise
from ...formats.times.rate import UnevenRowsError
from ...formats.times.stamps import is_recent, seconds_at
from ...formats.wfdb.reader import record_files

# Within this, a first time is an offset on a clock that other tables may share, and not a date.
_LATEST_OFFSET_S = 86_400
_FASTEST_EVENTS_HZ = 5
_AS_EVENTS = "they are converted as events, each with its own time"


@dataclass
class Source:
    """`channels` gives the signal and column of each channel, in the order asked for."""

    path: Path
    signals: list[formats.SignalReader] = field(default_factory=list)
    channels: list[tuple[int, int]] = field(default_factory=list)
    events: dict[str, formats.EventReader] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def readers(self) -> list[formats.SignalReader | formats.EventReader]:
        return [*self.signals, *self.events.values()]

    @property
    def started(self) -> datetime | None:
        return self.readers[0].started

    @property
    def files(self) -> list[Path]:
        files = [reader.path for reader in self.readers]
        if (header := self.path.with_suffix(".hea")).is_file() and self.readers[0].format.startswith("WFDB"):
            files += record_files(header)
        return [self.path, *files]

    def annotations(self, reader: formats.EventReader) -> Iterator[dict[str, Any]]:
        """The events, with times that count from the first sample, or else from the start."""
        first = (self.signals[0].first_time or 0) if self.signals else 0
        offset = first if abs(first) < _LATEST_OFFSET_S else 0
        for events in reader:
            for event in events:
                start = seconds_at(self.started) if self.started and is_recent(event["time_s"]) else offset
                yield {**event, "time_s": event["time_s"] - start}


def open_source(address: str, hints: Mapping[str, Any], events: bool, keeps_rows: bool, stack: ExitStack) -> Source:
    """With `keeps_rows`, the target can hold rows at any times, so an uneven table may go there as events."""
    path, wanted = formats.split_address(address)
    source = Source(locate(path))
    if not events:
        try:
            _open_signals(source, wanted, hints, stack)
        except UnevenRowsError as error:
            if hints.get("rate"):
                raise
            if not keeps_rows:
                raise InputError(error.cause, f"{error.remedy}; if its rows are events, add --events") from None
            source.notes.append(f"{error.cause}; so {_AS_EVENTS}")
    if source.signals and not hints.get("rate") and _resembles_events(source.signals[0], wanted, hints):
        likeness = f"{source.path}: its rows are slow, and uneven or with text"
        if keeps_rows:
            source = Source(source.path, notes=[f"{likeness}, so {_AS_EVENTS}; --rate makes them a signal"])
        else:
            source.notes.append(f"{likeness}; if they are events, add --events")
    if not source.signals:
        source.events = {"events": stack.enter_context(formats.open_events(source.path, wanted, **hints))}
    return source


def _resembles_events(signal: formats.SignalReader, wanted: Sequence[str], hints: Mapping[str, Any]) -> bool:
    """Heartbeats are even enough to pass for a signal with jitter, which would move their times."""
    if signal.first_time is None or signal.spec.rate > _FASTEST_EVENTS_HZ:
        return False
    with suppress(InputError), formats.open_events(signal.path, wanted, **hints) as reader:
        if events := reader.read():
            places = (events["time_s"] - events["time_s"][0]) * signal.spec.rate
            return str in reader.spec.fields.values() or bool(np.abs(places - np.rint(places)).max() > 0.01)
    return False


def _open_signals(source: Source, wanted: Sequence[str], hints: Mapping[str, Any], stack: ExitStack) -> None:
    path = source.path
    # Listing a table's channels would read it all, and they share a rate.
    if recognise(path) == "table":
        reader = stack.enter_context(formats.open_signal(path, wanted, **hints))
        source.signals, source.channels = [reader], [(0, column) for column in range(reader.spec.channels)]
        if reader.format == "LabChart":
            _open_events(source, formats.list_contents(path, **hints), hints, stack)
    else:
        _open_by_rate(source, wanted, hints, stack)
    for reader in source.signals:
        if reader.first_time and not reader.started and abs(reader.first_time) < _LATEST_OFFSET_S:
            reader.spec = reader.spec.replace(start=reader.first_time)
            reader.notes[:] = [note for note in reader.notes if not note.endswith("counts as 0")]


def _open_events(source: Source, contents: Contents, hints: Mapping[str, Any], stack: ExitStack) -> None:
    for name in (each.name for each in contents.events if each.count):
        own = {**hints, "part": name} if contents.format == "WFDB" else hints
        source.events[name] = stack.enter_context(formats.open_events(source.path, **own))


def _open_by_rate(source: Source, wanted: Sequence[str], hints: Mapping[str, Any], stack: ExitStack) -> None:
    path = source.path
    contents = formats.list_contents(path, wanted, **hints)
    if not contents.channels:
        source.notes += contents.notes
        return
    rates = list(dict.fromkeys(each.rate_hz for each in contents.channels))
    groups: list[Sequence[str]] = [wanted]
    if len(rates) > 1:
        # A name that is a number would be taken before a position.
        names = [each.name for each in formats.list_contents(path, **hints).channels]
        by_rate: dict[float, list[str]] = {}
        for channel in contents.channels:
            group = by_rate.setdefault(channel.rate_hz, [])
            source.channels.append((rates.index(channel.rate_hz), len(group)))
            group.append(channel.name if names.count(channel.name) == 1 else str(channel.position))
        groups = list(by_rate.values())
    source.signals = [stack.enter_context(formats.open_signal(path, each, **hints)) for each in groups]
    source.channels = source.channels or [(0, column) for column in range(source.signals[0].spec.channels)]
    _open_events(source, contents, hints, stack)
    for reader in source.signals:
        reader.spec = reader.spec.replace(simulated=contents.simulated)
    # An annotation file that could not be read.
    source.notes += [note for note in contents.notes if not note.startswith(str(path))]
