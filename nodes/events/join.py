"""Adding to each event what a second stream holds at about its time."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from flowcore import Events, EventSpec, Example, FlowcoreError, Input, Node, Output, SetupError, Signal, Spec, param
from flowcore.authoring import SAMPLE_SLACK, Samples, StreamSpec, quote, suffixed

_Columns: TypeAlias = dict[str, NDArray[Any]]
_MOST_WAITING = 1_000_000
_OFFSET = "offset_ms"


@dataclass
class _Pairing:
    #: Blocks of the events whose partner is not yet certain, and the number of events in them.
    waiting: list[_Columns] = field(default_factory=list)
    held: int = 0
    #: The last event or the last few samples of `with`, and the number of its samples so far.
    last_event: _Columns = field(default_factory=dict)
    last_samples: Samples = field(default_factory=lambda: np.empty((0, 0)))
    samples: int = 0
    given: int = 0
    unmatched: int = 0


class Join(Node):
    """Pair each event with the nearest, latest or next event of another stream, or look up a signal at its time.

    Every event of `in` keeps its time and its fields, and gains those of its partner in `with`, as in
    `pandas.merge_asof`. `latest` takes the last one at or before its time, such as the cuff reading for each beat.
    `next` takes the first at or after it, such as the pulse of each R wave. `nearest` takes the nearer of those two,
    and the earlier in a tie. `offset_ms` is the partner's time less the event's own. Several may share a partner.

    Without a partner the new fields are missing, so whole numbers and truth values become floats; text is empty.
    A new field whose name is taken gets `other_` before it, as in `other_hr_bpm`.

    If `with` is a signal, its samples are the partners, with its filter delay taken off. Each channel becomes a field,
    named with its unit, and there is no offset. They are missing in a gap, and before and after the signal. A file is
    read as events, unless another node takes it as a signal or its input says `kind: signal`.

    An event is given as soon as its partner is certain: at once for `latest`, and otherwise at most `within` later.
    The run fails if more than a million events wait for a partner.
    """

    inputs = {
        "in": Input("events", "The events to add to."),
        "with": Input("any", "The events or the signal to take fields from.", prefers_events=True),
    }
    outputs = {"out": Output("events", "One for each event of `in`.")}
    state: _Pairing

    match: Literal["nearest", "latest", "next"] = param("Which partner to take.", default="nearest")
    within: float | None = param("The furthest that a partner may be; any if none.", default=None, unit="s", at_least=0)
    prefix: str = param("A word to put before every new field: `cuff` gives `cuff_sbp_mmHg`.", default="")

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        beats = Events(np.arange(0.25, 20, 0.5), level=np.arange(40.0))
        marks = Events([1, 1, 1.25, 2.25, 9, 9.5, 15], level=np.arange(7), label=list("abcdefg"))
        wave = Signal.of(Spec(50, ["x", "y"], "mV", lag=0.31), np.arange(2000.0).reshape(-1, 2))
        for match in ("nearest", "latest", "next"):
            yield Example({"match": match}, {"in": beats, "with": marks})
        yield Example({"within": "1 s", "prefix": "mark"}, {"in": beats, "with": marks})
        yield Example({}, {"in": beats, "with": wave})

    def setup(self, events: EventSpec, other: StreamSpec) -> EventSpec:
        self._other = other
        self._within = math.inf if self.within is None else self.within
        kinds: list[type]
        if isinstance(other, Spec):
            names = [suffixed(_as_word(name), unit) for name, unit in zip(other.names, other.units, strict=True)]
            kinds = [float] * other.channels
            self.latency = self.settling = 1 / other.rate
        else:
            names = [*other.fields, _OFFSET]
            kinds = [*(str if kind is str else float for kind in other.fields.values()), float]
            self.latency = 0.0 if self.match == "latest" else self._within
        if self.prefix and self.prefix != _as_word(self.prefix):
            raise SetupError(f"{quote(self.prefix)} cannot begin a field's name", "use letters, digits and _", "prefix")
        prefix = self.prefix and self.prefix.removesuffix("_") + "_"
        self._names = _free_names([prefix + name for name in names], events.fields)
        spec = EventSpec({**events.fields, **dict(zip(self._names, kinds, strict=True))})
        self._nothing = spec.events().columns
        return spec

    def start(self) -> _Pairing:
        if isinstance(self._other, Spec):
            return _Pairing(last_samples=np.empty((0, self._other.channels)))
        return _Pairing(last_event=self._other.events().columns)

    def process(self, events: Events, other: Events | Samples) -> Events:
        if len(events):
            self.state.waiting.append(events.columns)
            self.state.held += len(events)
        # A stream that is not complete up to `now` has ended.
        if isinstance(other, Events):
            has_ended = other.until is not None and other.until < self.now
            columns = self._with_events(other, math.inf if has_ended else self.now)
        else:
            assert isinstance(self._other, Spec)
            has_ended = self.state.samples + len(other) < self._other.count_before(self.now)
            columns = self._with_samples(self._other, other, has_ended)
        if self.state.held > _MOST_WAITING:
            raise FlowcoreError(f"more than {_MOST_WAITING:,} events wait for a partner; give a shorter 'within'")
        return Events.of(columns, float(self.state.waiting[0]["time_s"][0]) if self.state.waiting else self.now)

    def finish(self) -> Events:
        if isinstance(self._other, Spec):
            return Events.of(self._with_samples(self._other, self.state.last_samples[:0], has_ended=True))
        return Events.of(self._with_events(self._other.events(), math.inf))

    def notes(self) -> Iterable[str]:
        if self.state.unmatched:
            yield f"{self.state.unmatched:,} of {self.state.given:,} events have no partner"

    def _with_events(self, new: Events, complete_to: float) -> _Columns:
        state = self.state
        others = Events.join([Events.of(state.last_event), new]) if len(new) else Events.of(state.last_event)
        state.last_event = {name: column[-1:].copy() for name, column in others.columns.items()}
        # With these two ends, every event has a neighbour on each side.
        padded = np.concatenate([[-math.inf], others["time_s"], [math.inf]])
        events = self._release(lambda times: self._is_certain(times, padded[-2], complete_to))
        if events is None:
            return self._nothing
        times = events["time_s"]
        chosen = padded.searchsorted(times) if self.match == "next" else padded.searchsorted(times, "right") - 1
        if self.match == "nearest":
            chosen += padded[chosen + 1] - times < times - padded[chosen]
        offsets = padded[chosen] - times
        is_paired = np.isfinite(offsets) & (np.abs(offsets) <= self._within)
        rows = np.where(is_paired, chosen - 1, len(others))
        fields = [column for name, column in others.columns.items() if name != "time_s"]
        added = [np.append(column, "" if column.dtype.kind == "U" else np.nan)[rows] for column in fields]
        return self._joined(events, [*added, np.where(is_paired, 1000 * offsets, np.nan)], is_paired)

    def _is_certain(self, times: Samples, last: float, complete_to: float) -> NDArray[np.bool_]:
        """Tell for each time whether no event that is still to come can be its partner."""
        if self.match == "latest" or complete_to == math.inf:
            return np.ones(len(times), bool)
        waited = complete_to - times
        has_waited_enough = waited >= times - last if self.match == "nearest" else times <= last
        return has_waited_enough | (waited > self._within)

    def _with_samples(self, signal: Spec, new: Samples, has_ended: bool) -> _Columns:
        state = self.state
        samples = np.concatenate([state.last_samples, new])
        state.samples += len(new)
        state.last_samples = samples[-2 - math.ceil(max(-signal.lag, 0) * signal.rate) :].copy()
        events = self._release(lambda times: (self._sample_for(signal, times)[0] < state.samples) | has_ended)
        if events is None:
            return self._nothing
        chosen, is_near = self._sample_for(signal, events["time_s"])
        rows = chosen - (state.samples - len(samples))
        is_paired = is_near & (rows >= 0) & (rows < len(samples))
        values = np.full((len(rows), signal.channels), np.nan)
        values[is_paired] = samples[rows[is_paired].astype(np.intp)]
        return self._joined(events, list(values.T), is_paired)

    def _sample_for(self, signal: Spec, times: Samples) -> tuple[Samples, NDArray[np.bool_]]:
        """Return the index of each time's sample, and whether that is near enough."""
        places = (times - signal.start + signal.lag) * signal.rate
        slack = SAMPLE_SLACK + np.spacing(np.abs(times)) * signal.rate
        if self.match == "latest":
            chosen = np.floor(places + slack)
        else:
            chosen = np.ceil(places - slack - (0.5 if self.match == "nearest" else 0))
        return chosen, np.abs(chosen - places) <= self._within * signal.rate + slack

    def _release(self, is_certain: Callable[[Samples], NDArray[np.bool_]]) -> Events | None:
        """Take the events whose partner is certain off the queue. They are always its first."""
        waiting, parts = self.state.waiting, []
        while waiting and (count := int(np.count_nonzero(is_certain(waiting[0]["time_s"])))):
            block = waiting.pop(0)
            parts.append(Events.of({name: column[:count] for name, column in block.items()}))
            self.state.held -= count
            if count < len(block["time_s"]):
                waiting.insert(0, {name: column[count:] for name, column in block.items()})
                break
        return Events.join(parts) if parts else None

    def _joined(self, events: Events, added: list[NDArray[Any]], is_paired: NDArray[np.bool_]) -> _Columns:
        self.state.given += len(events)
        self.state.unmatched += len(events) - int(np.count_nonzero(is_paired))
        return {**events.columns, **dict(zip(self._names, added, strict=True))}


def _as_word(name: str) -> str:
    """Return a name that an expression can use."""
    word = re.sub(r"\W+", "_", name.strip())
    return word if word.isidentifier() else f"ch{word}"


def _free_names(wanted: Sequence[str], own: Iterable[str]) -> list[str]:
    """Return the names, with `other_` before any that is taken, as often as it takes."""
    taken, asked, names = {"time_s", "until", *own}, set(wanted), []
    for first in wanted:
        name = first
        while name in taken or (name != first and name in asked):
            name = f"other_{name}"
        taken.add(name)
        names.append(name)
    return names
