"""Moving streams in time, and turning events' values into a signal."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowcore import (
    Events,
    EventSpec,
    Example,
    FlowcoreError,
    Input,
    KernelNode,
    LoopBreaker,
    Output,
    Quantity,
    SetupError,
    Signal,
    Spec,
    UsesContext,
    param,
)
from flowcore._ext.dsp import delay
from flowcore.authoring import SAMPLE_SLACK, Count, Samples, StreamSpec, conversion, field_unit, quote, suffixed

from .checks import MAX_HELD_VALUES, in_unit, samples_in

_SOME_EVENTS = Events(np.arange(0.3, 20, 0.7), level=np.arange(29.0))
_A_CLOCK = Signal(np.zeros(1000), 50)


class Delay(KernelNode, LoopBreaker):
    """Delay a signal by the nearest whole number of samples, or events by a time. A loop needs one."""

    inputs = {"in": Input("any")}
    outputs = {"out": Output("any")}
    time: float | Count = param("The delay; for a signal also as in `3 samples`.", unit="s", at_least=0)
    initial: Quantity = param("A signal's value until the delayed samples come; in a loop, also in a gap.", default=0)
    compensate: bool = param(
        "Count it as filter delay, which detectors and `align` take off, and play the last samples out at the end.",
        default=False,
    )

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [
            Example({"time": "110 ms"}),
            Example({"time": "1 s", "compensate": True}),
            Example({"time": "1 sample"}),
            Example({"time": "0.5 s"}, {"in": _SOME_EVENTS}),
        ]

    def setup(self, stream: StreamSpec) -> StreamSpec:
        self._stream = stream
        if isinstance(stream, EventSpec):
            if isinstance(self.time, Count):
                raise SetupError("events cannot be delayed by a count", "give a time, such as 200 ms", "time")
            self.lead = self.settling = self.time
            return stream
        self._length = samples_in(self.time, stream, "time", least=int(self.in_loop))
        self._initial = in_unit(self.initial, stream, "initial")
        self.lead = self.settling = self._length / stream.rate
        # Round a loop the lag would add up without end.
        return stream.replace(lag=0 if self.in_loop else stream.lag + (self.lead if self.compensate else 0))

    def start(self) -> delay.Delay | delay.Fill | None:
        if isinstance(self._stream, EventSpec):
            return None
        if self.in_loop:
            # The head start is the delay. A gap that came round again would never end.
            return delay.Fill(self._initial, self._stream.channels)
        return delay.Delay(self._length, self._stream.channels, self._initial)

    def head_start(self) -> Samples | None:
        if isinstance(self._stream, EventSpec):
            return None
        return np.full((self._length, self._stream.channels), self._initial)

    def process(self, block: Samples | Events) -> Samples | Events:  # type: ignore[override]
        if isinstance(block, Events):
            return Events.of({**block.columns, "time_s": block["time_s"] + self.lead}, self.now + self.lead)
        return self.state(block)

    def finish(self) -> Samples | None:
        if isinstance(self._stream, EventSpec) or self.in_loop or not self.compensate:
            return None
        return self.state(np.zeros((self._length, self._stream.channels)))


class Align(KernelNode):
    """Put a signal back on the input's time, by dropping as many first samples as filters have delayed it."""

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        ramp = np.arange(5000.0)[:, None]
        return [Example(inputs={"in": Signal.of(Spec(250, lag=0.1), ramp)})]

    def setup(self, signal: Spec) -> Spec:
        self._length, self._channels = math.floor(signal.lag * signal.rate + SAMPLE_SLACK), signal.channels
        self.latency = self._length / signal.rate
        rest = signal.lag - self.latency
        return signal.replace(lag=rest if rest * signal.rate > SAMPLE_SLACK else 0.0)

    def start(self) -> delay.Skip:
        return delay.Skip(self._length, self._channels)


@dataclass
class _LastEvent:
    """The samples given so far, the clock's samples so far, and the one event that later samples can depend on."""

    given: int = 0
    clocked: int = 0
    time: float = -math.inf
    value: float = math.nan
    #: How often the time between two events was more than `longest`.
    pauses: int = 0


class _FromEvents(UsesContext):
    """The base of the nodes that turn a field of events into a signal. They differ in what lies between events."""

    inputs = {
        "in": Input("events"),
        "clock": Input(doc="Any signal, whose sample times the output gets; or else give a `rate`.", optional=True),
    }
    state: _LastEvent

    field: str = param("The field to take.")
    rate: float | None = param("The output's rate, unless it has a `clock`.", default=None, unit="Hz", above=0)
    unit: str = param("The unit to convert to, or the field's own if its name has none.", default="")
    longest: float | None = param("The longest time to hold a value; any if none.", default=None, unit="s", above=0)

    def __init__(self, **parameters: object) -> None:
        super().__init__(**parameters)
        # Where the clock is needed and silent, the node must be silent too.
        clock = replace(self.inputs["clock"], optional=self.rate is not None)
        self.inputs = {"in": Input("events", fields=(self.field,)), "clock": clock}

    def setup(self, events: EventSpec, clock: Spec | None) -> Spec:
        if events.fields[self.field] is str:
            raise SetupError(f"the field {quote(self.field)} holds text", "choose one with numbers", "field")
        if clock and self.rate:
            raise SetupError("it has both a clock and a rate", "leave one of them out", "rate")
        own = self._own_unit(clock)
        factor = conversion(own, self.unit)
        if factor is None:
            cause = f"wrong unit: {quote(self.field)} is in {own}, which cannot be converted to {self.unit}"
            raise SetupError(cause, f"give {own}, or a unit that it converts to", "unit")
        self._factor, unit = factor, self.unit or own
        name = self.field.removesuffix(suffixed("", own or unit))
        rate, start = (clock.rate, clock.start) if clock else (self.rate or 0, self.origin)
        self._signal = Spec(rate, [name], unit, start)
        return self._signal

    def _own_unit(self, clock: Spec | None) -> str:
        return field_unit(self.field)

    def start(self) -> _LastEvent:
        return _LastEvent()

    def _between(self, times: Samples, values: Samples, before: NDArray[np.intp], at: Samples) -> Samples:
        """Return the signal at the times `at`. `before` holds the last event at or before each."""
        raise NotImplementedError

    def _known_to(self, last_event: float) -> float:
        """Return the time before which no event that is still to come can change the signal."""
        return float(self.now)

    def process(self, events: Events, clock: Samples | None) -> Samples:
        state = self.state
        times = np.append(state.time, events["time_s"])
        values = np.append(state.value, self._factor * events[self.field])
        state.time, state.value = float(times[-1]), float(values[-1])
        if self.longest and len(events):
            state.pauses += int(np.count_nonzero((np.diff(times) > self.longest) & (times[:-1] > -math.inf)))
        end = self._signal.count_before(self._known_to(state.time))
        if clock is not None:
            state.clocked += len(clock)
            end = min(end, state.clocked)
        return self._samples(times, values, end)

    def finish(self) -> Samples:
        state, signal = self.state, self._signal
        # A last event that lies on a sample still gets that sample.
        through_last = signal.count_before(math.nextafter(state.time + 2 * SAMPLE_SLACK / signal.rate, math.inf))
        end = max(signal.count_before(self.now), through_last) if self.rate else state.clocked
        return self._samples(np.array([state.time]), np.array([state.value]), end)

    def notes(self) -> Iterable[str]:
        if self.state.pauses:
            yield f"the signal is missing in {self.state.pauses:,} pause(s) of over {self.longest:g} s; see `longest`"

    def _samples(self, times: Samples, values: Samples, end: int) -> Samples:
        signal, first = self._signal, self.state.given
        if end - first > MAX_HELD_VALUES:
            raise FlowcoreError(
                f"the time from {signal.time(first):g} s to {signal.time(end):g} s makes more than "
                f"{MAX_HELD_VALUES:,} samples at once; lower the rate, or give the events in shorter stretches"
            )
        self.state.given = end = max(end, first)
        # Each event's first sample, as `Spec.count_before` finds it.
        starts = np.ceil((times - signal.start) * signal.rate - SAMPLE_SLACK)
        starts -= signal.start + (starts - 1) / signal.rate >= times
        lengths = np.diff(starts.clip(first, end), append=end).astype(np.intp)
        before = np.repeat(np.arange(len(times)), lengths)
        return self._between(times, values, before, signal.times(first, end - first))


def _keep_last_event(node: "Hold", saved: dict[str, Any]) -> dict[str, Any]:
    """Version 1 kept lists, of which only the last value counts, and did not convert the events' values."""
    value = saved["values"][-1]
    is_initial = saved["starts"][-1] == 0 and value == node.initial
    return {"given": saved["seen"], "clocked": saved["seen"], "value": value * (1 if is_initial else node._factor)}


class Hold(_FromEvents, migrations=[_keep_last_event]):
    """Turn a field of events into an even signal of steps, which keeps each value until the next (sample and hold).

    Give a `rate`, or a `clock` to match another signal. With a `rate`, the signal starts with the run and ends with
    the events' stream. It has the unit that ends the field's name, except that with a `clock` it has none unless
    `unit` is given. It is missing while the last value is missing, or older than `longest`. It has no delay.
    """

    initial: float | None = param("The value before the first event; missing if none.", default=None)

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [
            Example({"field": "level"}, {"in": _SOME_EVENTS, "clock": _A_CLOCK}),
            Example({"field": "level", "rate": 10, "longest": 0.4, "initial": -1}, {"in": _SOME_EVENTS}),
        ]

    def setup(self, events: EventSpec, clock: Spec | None) -> Spec:
        signal = super().setup(events, clock)
        self._omits_unit = bool(clock and signal.unit and not self.unit)
        if not clock or self._factor != 1:
            return signal
        # Graphs of earlier releases have this form, and their columns keep their names.
        return signal.replace(channels=[self.field.removesuffix(f"_{self.unit}")], unit=self.unit)

    def _own_unit(self, clock: Spec | None) -> str:
        # In those graphs `unit` states the field's unit, and a name such as `wave_s` only seems to have one.
        own = field_unit(self.field)
        self._is_overruled = bool(clock) and conversion(own, self.unit) is None
        return self.unit if self._is_overruled else own

    def start(self) -> _LastEvent:
        return _LastEvent(value=math.nan if self.initial is None else self.initial)

    def _between(self, times: Samples, values: Samples, before: NDArray[np.intp], at: Samples) -> Samples:
        if self.longest is None:
            return values[before]
        ages = at - times[before]
        is_stale = np.isfinite(ages) & (ages > self.longest + SAMPLE_SLACK / self._signal.rate)
        return np.where(is_stale, np.nan, values[before])

    def notes(self) -> Iterable[str]:
        yield from super().notes()
        if self._omits_unit:
            yield f"its signal states no unit; add 'unit: {self._signal.unit}' to have units checked and converted"
        if self._is_overruled:
            yield f"{quote(self.field)} is taken to be in {self.unit}, though its name says {field_unit(self.field)}"


class Interpolate(_FromEvents):
    """Turn a field of events into an even signal by straight lines between them, as RR intervals into a tachogram.

    Give a `rate`, or a `clock` to match another signal. With a `rate`, the signal starts with the run and ends with
    the events' stream. It has the unit that ends the field's name. It is missing before the first event, after the
    last, on both sides of a missing value, and between events that are more than `longest` apart. To bridge bad
    beats, take them out with `keep` first.

    A sample waits for the next event, for at most `longest`. Straight lines weaken a rhythm as it nears half the
    events' rate: one of a quarter of that rate keeps 66 % of its power.
    """

    longest: float = param("The longest time between two events to bridge.", default=10.0, unit="s", above=0)

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        uneven = Events([0.5, 1, 1, 2.31, 3, 9, 12, 12.4, 13, 17], level=[1, 2, 5, 3, 4, 9, 2, np.nan, 6, 7])
        return [
            Example({"field": "level"}, {"in": _SOME_EVENTS, "clock": _A_CLOCK}),
            Example({"field": "level", "rate": 4, "longest": 3}, {"in": uneven}),
        ]

    def setup(self, events: EventSpec, clock: Spec | None) -> Spec:
        signal = super().setup(events, clock)
        samples_in(self.longest, signal, "longest", least=0)
        self.latency = self.longest
        return signal

    def _known_to(self, last_event: float) -> float:
        return float(self.now) if self.now - last_event > self.longest else last_event

    def _between(self, times: Samples, values: Samples, before: NDArray[np.intp], at: Samples) -> Samples:
        spans = np.diff(times, append=math.inf)
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            slopes = np.where(spans <= self.longest, np.diff(values, append=np.nan) / spans, np.nan)
            ages = at - times[before]
            # A sample that lies on an event needs no second one.
            return values[before] + np.where(ages <= SAMPLE_SLACK / self._signal.rate, 0, slopes[before] * ages)
