"""The base of the nodes that report on each beat. It puts a compiled detector on the stream's clock."""

from typing import Protocol

from flowcore import Events, EventSpec, Node, SetupError, Spec
from flowcore.authoring import Samples


class Detector(Protocol):
    """A detector gives a row for each beat, timed from its first sample. No beat before `until` is still to come."""

    @property
    def until(self) -> float: ...

    def __call__(self, block: Samples, /) -> Samples: ...

    def finish(self) -> Samples: ...


class DetectorNode(Node):
    """`setup` calls `attach`, `start` returns the detector, and `beats` turns its rows into events."""

    state: Detector

    def beats(self, rows: Samples) -> dict[str, Samples]:
        """Return the events' columns, `time_s` first. Add `origin` to the rows' times."""
        raise NotImplementedError

    def attach(self, wave: Spec, fields: dict[str, type], lowest_rate: float, subject: str) -> EventSpec:
        if wave.rate < lowest_rate:
            cause = f"a rate of {wave.rate:g} Hz is too low to follow {subject}"
            raise SetupError(cause, f"give a signal of at least {lowest_rate} Hz", "in")
        self.rate, self.origin = wave.rate, wave.start - wave.lag
        spec = EventSpec(fields, wave.simulated)
        self._none = spec.events().columns
        return spec

    def process(self, wave: Samples) -> Events:
        return self._events(self.state(wave))

    def finish(self) -> Events:
        return self._events(self.state.finish())

    def _events(self, rows: Samples) -> Events:
        return Events.of(self.beats(rows) if len(rows) else dict(self._none), self.origin + self.state.until)
