"""Moving streams in time, and holding events' values as a signal."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from flowcore import (
    Events,
    EventSpec,
    Example,
    Input,
    KernelNode,
    LoopBreaker,
    Node,
    Output,
    Quantity,
    SetupError,
    Signal,
    Spec,
    param,
)
from flowcore._ext.dsp import delay
from flowcore.authoring import SAMPLE_SLACK, Samples, StreamSpec, quote

from .checks import in_unit, samples_in

_SOME_EVENTS = Events(np.arange(0.3, 20, 0.7), level=np.arange(29.0))


class Delay(KernelNode, LoopBreaker):
    """Delay a signal by the nearest whole number of samples, or events by a time. A loop needs one."""

    inputs = {"in": Input("any")}
    outputs = {"out": Output("any")}
    time: float = param("The delay.", unit="s", at_least=0)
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
            Example({"time": "0.5 s"}, {"in": _SOME_EVENTS}),
        ]

    def setup(self, stream: StreamSpec) -> StreamSpec:
        self._stream = stream
        self.lead = self.settling = self.time
        if isinstance(stream, EventSpec):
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
            return Events.of({**block.columns, "time_s": block["time_s"] + self.time}, self.now + self.time)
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
class _Held:
    """`starts` holds the sample from which each of `values` applies."""

    seen: int = 0
    starts: list[int] = field(default_factory=list)
    values: list[float] = field(default_factory=list)


class Hold(Node):
    """Turn a field of events into a signal that keeps each value from the event's time until the next."""

    inputs = {"in": Input("events"), "clock": Input(doc="Any signal; the output gets its sample times.")}
    field: str = param("The field to hold.")
    unit: str = param("The unit of its values.", default="")
    initial: float | None = param("The value before the first event; missing if none.", default=None)
    state: _Held

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [Example({"field": "level"}, {"in": _SOME_EVENTS})]

    def __init__(self, **parameters: object) -> None:
        super().__init__(**parameters)
        self.inputs = {**self.inputs, "in": Input("events", fields=(self.field,))}

    def setup(self, events: EventSpec, clock: Spec) -> Spec:
        if events.fields[self.field] is str:
            raise SetupError(f"the field {quote(self.field)} holds text", "choose one with numbers", "field")
        self._clock = clock
        return Spec(clock.rate, [self.field.removesuffix(f"_{self.unit}")], self.unit, clock.start)

    def start(self) -> _Held:
        return _Held(0, [0], [math.nan if self.initial is None else self.initial])

    def process(self, events: Events, clock: Samples) -> Samples:
        state = self.state
        starts = state.starts + [self._clock.count_before(time) for time in events["time_s"]]
        values = state.values + events[self.field].astype(float).tolist()
        end = state.seen + len(clock)
        # One place further, to learn which values are still needed.
        current = np.searchsorted(starts, np.arange(state.seen, end + 1), side="right") - 1
        self.state = _Held(end, starts[current[-1] :], values[current[-1] :])
        return np.array(values)[current[:-1]]
