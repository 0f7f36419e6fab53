"""Opens all that `convert` takes from a recording: its signals, rate by rate, and its events."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import InputError, spell_option
from ...core.notes import DataLoss
from ..contracts import Contents, EventReader, FirstTimeNote, SignalReader, UnevenRowsError
from ..opening import list_contents, locate, open_events, open_signal, split_address
from ..registry import recognise
from ..shipped import TABLE, WFDB
from ..times.stamps import is_recent, seconds_at

# Within this, a first time is an offset on a clock that other tables may share, and not a date.
_LATEST_OFFSET_S = 86_400
_FASTEST_EVENTS_HZ = 5
_AS_EVENTS = "they are converted as events, each with its own time"


@dataclass
class Original:
    """The recording that is converted. `channels` gives each channel's signal and column, in the order asked for."""

    path: Path
    signals: list[SignalReader] = field(default_factory=list)
    channels: list[tuple[int, int]] = field(default_factory=list)
    events: dict[str, EventReader] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def readers(self) -> list[SignalReader | EventReader]:
        return [*self.signals, *self.events.values()]

    @property
    def started(self) -> datetime | None:
        return self.readers[0].started

    @property
    def files(self) -> list[Path]:
        return [self.path, *(file for reader in self.readers for file in reader.files())]

    def all_notes(self) -> list[str]:
        """Return the readers' notes and its own, but none which says that a first time that is kept counts as 0."""
        notes = [*(note for reader in self.readers for note in reader.notes), *self.notes]
        keeps_time = any(reader.spec.start for reader in self.signals)
        return [note for note in notes if not (keeps_time and isinstance(note, FirstTimeNote))]

    def annotations(self, reader: EventReader) -> Iterator[dict[str, Any]]:
        """Yield the events, with times that count from the first sample, or else from the start."""
        first = (self.signals[0].first_time or 0) if self.signals else 0
        offset = first if abs(first) < _LATEST_OFFSET_S else 0
        for events in reader:
            for event in events:
                start = seconds_at(self.started) if self.started and is_recent(event["time_s"]) else offset
                yield {**event, "time_s": event["time_s"] - start}


def open_original(address: str, hints: Mapping[str, Any], events: bool, keeps_rows: bool, stack: ExitStack) -> Original:
    """Open the recording. With `keeps_rows`, the target holds events, so an uneven table may go there as such."""
    path, wanted = split_address(address)
    original = Original(locate(path))
    if not events:
        try:
            _open_signals(original, wanted, hints, stack)
        except UnevenRowsError as error:
            if hints.get("rate"):
                raise
            if not keeps_rows:
                remedy = f"{error.remedy}; if its rows are events, add {spell_option('events', True)}"
                raise InputError(error.cause, remedy) from None
            original.notes.append(f"{error.cause}; so {_AS_EVENTS}")
    if original.signals and not hints.get("rate") and _resembles_events(original.signals[0], wanted, hints):
        likeness = f"{original.path}: its rows are slow, and uneven or with text"
        if keeps_rows:
            note = f"{likeness}, so {_AS_EVENTS}; {spell_option('rate')} makes them a signal"
            original = Original(original.path, notes=[note])
        else:
            original.notes.append(f"{likeness}; if they are events, add {spell_option('events', True)}")
    if not original.signals:
        original.events = {"events": stack.enter_context(open_events(original.path, wanted, **hints))}
    return original


def _resembles_events(signal: SignalReader, wanted: Sequence[str], hints: Mapping[str, Any]) -> bool:
    """Return whether slow rows have text or jitter. Heartbeats can pass for a signal, which would move their times."""
    if signal.first_time is None or signal.spec.rate > _FASTEST_EVENTS_HZ:
        return False
    with suppress(InputError), open_events(signal.path, wanted, **hints) as reader:
        if events := reader.read():
            places = (events["time_s"] - events["time_s"][0]) * signal.spec.rate
            return str in reader.spec.fields.values() or bool(np.abs(places - np.rint(places)).max() > 0.01)
    return False


def _open_signals(original: Original, wanted: Sequence[str], hints: Mapping[str, Any], stack: ExitStack) -> None:
    path = original.path
    # Listing a table's channels would read it all, and they share a rate.
    if recognise(path) is TABLE:
        reader = stack.enter_context(open_signal(path, wanted, **hints))
        original.signals, original.channels = [reader], [(0, column) for column in range(reader.spec.channels)]
        if reader.annotations:
            _open_annotations(original, list_contents(path, **hints), hints, stack)
    else:
        _open_by_rate(original, wanted, hints, stack)
    for reader in original.signals:
        if reader.first_time and not reader.started and abs(reader.first_time) < _LATEST_OFFSET_S:
            reader.spec = reader.spec.replace(start=reader.first_time)


def _open_annotations(original: Original, contents: Contents, hints: Mapping[str, Any], stack: ExitStack) -> None:
    # A record's only annotator is named too, since the user's own `part` was meant for its signal.
    by_name = len(contents.events) > 1 or recognise(original.path) is WFDB
    for name in (each.name for each in contents.events if each.count):
        own = {**hints, "part": name} if by_name else hints
        original.events[name] = stack.enter_context(open_events(original.path, **own))


def _open_by_rate(original: Original, wanted: Sequence[str], hints: Mapping[str, Any], stack: ExitStack) -> None:
    path = original.path
    contents = list_contents(path, wanted, **hints)
    if not contents.channels:
        original.notes += contents.notes
        return
    rates = list(dict.fromkeys(each.rate_hz for each in contents.channels))
    groups: list[Sequence[str]] = [wanted]
    if len(rates) > 1:
        # A name that is a number would be taken before a position.
        names = [each.name for each in list_contents(path, **hints).channels]
        by_rate: dict[float, list[str]] = {}
        for channel in contents.channels:
            group = by_rate.setdefault(channel.rate_hz, [])
            original.channels.append((rates.index(channel.rate_hz), len(group)))
            group.append(channel.name if names.count(channel.name) == 1 else str(channel.position))
        groups = list(by_rate.values())
    original.signals = [stack.enter_context(open_signal(path, each, **hints)) for each in groups]
    original.channels = original.channels or [(0, column) for column in range(original.signals[0].spec.channels)]
    _open_annotations(original, contents, hints, stack)
    for reader in original.signals:
        reader.spec = reader.spec.replace(simulated=contents.simulated)
    # No reader tells of an annotation file that could not be opened.
    original.notes += [note for note in contents.notes if isinstance(note, DataLoss)]
