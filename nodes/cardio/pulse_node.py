"""What the nodes that report on each pulse share: the compiled detector, on the stream's clock."""

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

import numpy as np

from flowcore._ext.pulses import COLUMNS, LATENCY, PulseDetector
from flowcore.errors import SetupError
from flowcore.node import Node, Output
from flowcore.streams import Events, EventSpec, Samples, Spec

_LOWEST_RATE_HZ = 50
_TIMES = slice(COLUMNS.index("foot"), COLUMNS.index("dicrotic") + 1)


class PulseNode(Node):
    """Subclasses name their `fields`, and fill them in `describe`."""

    outputs = {"beats": Output("events", "One for each beat, timed at its foot.")}
    fields: ClassVar[tuple[str, ...]]
    needs_landmarks: ClassVar[bool] = False
    latency = LATENCY
    settling = 3.0
    state: PulseDetector

    _found = _kept = 0

    def describe(self, pulses: Mapping[str, Samples]) -> dict[str, Samples]:
        """The events' columns, `time_s` first, from the detector's."""
        raise NotImplementedError

    def setup(self, wave: Spec) -> EventSpec:
        if wave.rate < _LOWEST_RATE_HZ:
            cause = f"a rate of {wave.rate:g} Hz is too low to follow a pulse"
            raise SetupError(cause, f"give a signal of at least {_LOWEST_RATE_HZ} Hz", "in")
        self._rate, self._origin = wave.rate, wave.start - wave.lag
        self._none = {name: np.empty(0) for name in ("time_s", *self.fields)}
        return EventSpec(dict.fromkeys(self.fields, float), wave.simulated)

    def start(self) -> PulseDetector:
        return PulseDetector(self._rate, self.needs_landmarks)

    def process(self, wave: Samples) -> Events:
        return self._events(self.state(wave))

    def finish(self) -> Events:
        return self._events(self.state.finish())

    def _events(self, rows: Samples) -> Events:
        until = self._origin + self.state.until
        if not len(rows):
            return Events.of(dict(self._none), until)
        if self._origin:
            rows[:, _TIMES] += self._origin
        events = Events.of(self.describe(dict(zip(COLUMNS, rows.T, strict=True))), until)
        self._found, self._kept = self._found + len(rows), self._kept + len(events)
        return events

    def notes(self) -> Iterable[str]:
        if not self._found:
            yield "it found no pulse; it needs a few seconds of one without gaps, with the upstrokes positive"
        elif self._kept < self._found:
            yield f"{self._found - self._kept:,} of {self._found:,} pulses lie outside its limits and are left out"

    def save(self) -> dict[str, Any]:
        return {"detector": self.state.save(), "found": self._found, "kept": self._kept}

    def restore(self, saved: dict[str, Any]) -> None:
        self.state.restore(saved["detector"])
        self._found, self._kept = saved["found"], saved["kept"]
