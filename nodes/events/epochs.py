"""The stretches of a signal round events, and their average."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from flowcore import Events, EventSpec, Example, Input, Node, Output, SetupError, Spec, param
from flowcore.authoring import Count, Samples, suffixed

from ..dsp.checks import MAX_HELD_VALUES, samples_in

_MOST_ROWS = 500_000


@dataclass
class _State:
    #: The samples that an epoch may still need, up to index `seen`.
    recent: Samples
    #: The mean of all epochs, and their summed squared deviations from it. They are unused with `latest`.
    mean: Samples
    squares: Samples
    #: With `latest`, a ring of that many epochs.
    kept: Samples
    #: The times of the events whose epochs are not yet complete.
    waiting: Samples = field(default_factory=lambda: np.empty(0))
    seen: int = 0
    used: int = 0
    #: How many epochs had been used when the average was last given, and the time at which it is next due.
    reported: int = 0
    due: float = math.inf
    with_gap: int = 0
    cut: int = 0


class Epochs(Node):
    """Average the stretches of a signal round events: an ensemble average, as of pulses or evoked potentials.

    The average is a table with a row for each sample of the epoch: plot `mean` against `offset_ms`, the time from the
    event. `sd` is the sample standard deviation, and `count` the number of epochs. With several channels, each has its
    own `NAME_mean` and `NAME_sd`. Names end in the signal's unit.

    The table is given once, at the end. For a running average, `every` gives it again whenever it has changed; the
    rows of one table share a time. `every: 1 event` with `latest: 1` gives each epoch itself, dated at its end.

    An epoch is centred on the sample nearest to its event, with the signal's filter delay taken off. Epochs may
    overlap. One that has a gap in any channel, or is cut by an end of the signal, is left out and counted in a note.
    """

    inputs = {"in": Input(), "events": Input("events", "The triggers, such as beats or stimuli.")}
    outputs = {"out": Output("events", "`offset_ms`, `mean`, `sd` and `count`.")}
    before: float | Count = param("How long before its event an epoch starts.", default=0, unit="s", at_least=0)
    after: float | Count = param("How long after its event it ends.", unit="s", at_least=0)
    baseline: bool = param("Subtract from each epoch its mean before the event.", default=False)
    latest: int | None = param("Average only this many of the latest epochs; by default all.", default=None, at_least=1)
    every: float | Count | None = param(
        "Also give the average at each multiple of this time, or after so many epochs, as in `10 beats`.",
        default=None,
        unit="s",
        at_least=1e-3,
    )
    # An epoch that was left out is missed by every later average of all.
    settling = math.inf
    state: _State

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [
            Example({"before": "0.1 s", "after": "0.6 s", "baseline": True}),
            Example({"after": "20 samples", "every": "3 s", "latest": 4}),
            Example({"before": "50 ms", "after": "50 ms", "every": "2 events"}),
        ]

    def setup(self, signal: Spec, events: EventSpec) -> EventSpec:
        self._signal = signal
        self._before = samples_in(self.before, signal, "before", least=0)
        self._after = samples_in(self.after, signal, "after", least=0)
        self._length = self._before + 1 + self._after
        if self._length > _MOST_ROWS:
            raise SetupError(
                f"an epoch has over {_MOST_ROWS:,} samples", "shorten it, or lower the rate first", "after"
            )
        if (self.latest or 1) * self._length * signal.channels > MAX_HELD_VALUES:
            cause = f"the epochs to keep hold more than {MAX_HELD_VALUES:,} values"
            raise SetupError(cause, "keep fewer or shorter ones", "latest" if self.latest else "after")
        if self.baseline and not self._before:
            raise SetupError("there is no sample before the event for a baseline", "add 'before:'", "baseline")
        self.latency = 2 / signal.rate
        self._names = _field_names(signal)
        return EventSpec({"offset_ms": float, **dict.fromkeys(self._names, float), "count": int})

    def start(self) -> _State:
        shape = (self._length, self._signal.channels)
        return _State(np.empty((0, shape[1])), np.zeros(shape), np.zeros(shape), np.zeros((self.latest or 0, *shape)))

    def process(self, block: Samples, events: Events) -> Events:
        state, signal = self.state, self._signal
        samples = np.concatenate([state.recent, block])
        state.seen += len(block)
        first = state.seen - len(samples)
        times = np.concatenate([state.waiting, events["time_s"]])
        starts = np.rint((times + signal.lag - signal.start) * signal.rate) - self._before
        ends = times + self._after / signal.rate
        ready = int(np.searchsorted(starts, state.seen - self._length, side="right"))
        if self.now > signal.time(state.seen + 1):
            # The signal has ended before the events, so none is worth keeping.
            ready = len(times)
        tables = []
        for start, end in zip(starts[:ready].tolist(), ends[:ready].tolist(), strict=True):
            if not first <= start <= state.seen - self._length:
                state.cut += 1
            else:
                tables += self._take(samples[int(start) - first :][: self._length], end)
        state.waiting = times[ready:]
        # An event that is still to come may round to the latest sample.
        needed = int(starts[ready:].min(initial=state.seen - self._before - 2))
        state.recent = samples[max(needed - first, 0) :]
        until = float(ends[ready:].min(initial=min(self.now, self._end())))
        return Events.of(_joined(tables + self._due_by(until)), until)

    def finish(self) -> Events:
        state = self.state
        state.cut += len(state.waiting)
        state.waiting = state.waiting[:0]
        is_new = state.used > state.reported
        return Events.of(_joined([self._table(min(state.due, self._end()))] if is_new else []))

    def notes(self) -> Iterable[str]:
        state = self.state
        total = state.used + state.with_gap + state.cut
        for count, why in ((state.with_gap, "for a gap"), (state.cut, "for reaching past an end of the signal")):
            if count:
                yield f"{count:,} of {total:,} epochs left out {why}"
        if not total and not len(state.waiting):
            yield "there was no event, so there is no average"

    def _end(self) -> float:
        """Return the time in the graph's input that the signal has reached."""
        return self._signal.time(self.state.seen) - self._signal.lag

    def _take(self, epoch: Samples, end: float) -> list[Events]:
        """Take in an epoch that ends at a time, and return the tables that are due by then."""
        state = self.state
        if not np.isfinite(epoch).all():
            state.with_gap += 1
            return []
        tables = self._due_by(end)
        if self.baseline:
            epoch = epoch - epoch[: self._before].mean(axis=0)
        state.used += 1
        if self.latest:
            state.kept[(state.used - 1) % self.latest] = epoch
        else:
            # Welford's update keeps its precision under a large offset.
            deviation = epoch - state.mean
            state.mean += deviation / state.used
            state.squares += deviation * (epoch - state.mean)
        if isinstance(self.every, Count):
            if state.used % self.every.items == 0:
                tables.append(self._table(end))
        elif self.every:
            state.due = max((math.floor(end / self.every) + 1) * self.every, end)
        return tables

    def _due_by(self, time: float) -> list[Events]:
        return [self._table(self.state.due)] if self.state.due <= time else []

    def _table(self, time: float) -> Events:
        state = self.state
        state.reported, state.due = state.used, math.inf
        count, mean, squares = state.used, state.mean.copy(), state.squares
        if self.latest:
            kept = state.kept[: state.used]
            count, mean = len(kept), kept.mean(axis=0)
            squares = ((kept - mean) ** 2).sum(axis=0)
        sd = np.sqrt(squares / (count - 1)) if count > 1 else np.full_like(mean, np.nan)
        statistics = [column for pair in zip(mean.T, sd.T, strict=True) for column in pair]
        return Events.of(
            {
                "time_s": np.full(self._length, time),
                "offset_ms": np.arange(-self._before, self._after + 1) * 1000 / self._signal.rate,
                **dict(zip(self._names, statistics, strict=True)),
                "count": np.full(self._length, count),
            }
        )


def _field_names(signal: Spec) -> list[str]:
    """Return the names of each channel's mean and standard deviation."""
    prefixes = [f"{name}_" for name in signal.names] if signal.channels > 1 else [""]
    if len(set(prefixes)) < signal.channels:
        prefixes = [f"{prefix}{number}_" for number, prefix in enumerate(prefixes, 1)]
    return [
        suffixed(prefix + statistic, "" if unit == "1" else unit)
        for prefix, unit in zip(prefixes, signal.units, strict=True)
        for statistic in ("mean", "sd")
    ]


def _joined(tables: list[Events]) -> dict[str, Samples]:
    return (Events.join(tables) if tables else Events()).columns
