"""The base of the nodes that report on each pulse. It runs the pulse detector, and counts what that finds."""

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

from flowcore import EventSpec, Output, Spec
from flowcore._ext.pulse.pulses import COLUMNS, LATENCY, PulseDetector
from flowcore.authoring import Samples

from ..dsp.detector_node import DetectorNode
from ..dsp.raw_structs import name_pulse_fields

_LOWEST_RATE_HZ = 50
_TIMES = slice(COLUMNS.index("foot"), COLUMNS.index("dicrotic") + 1)


def beats_port(fields: tuple[str, ...]) -> dict[str, Output]:
    return {"beats": Output("events", "One for each beat, timed at its foot.", fields)}


class PulseNode(DetectorNode, migrations=[name_pulse_fields]):
    """Subclasses name their `fields`, and fill them in `describe`."""

    outputs = beats_port(())
    fields: ClassVar[tuple[str, ...]]
    needs_landmarks: ClassVar[bool] = False
    latency = LATENCY
    settling = 3.0
    state: PulseDetector

    _found = _kept = 0

    def describe(self, pulses: Mapping[str, Samples]) -> dict[str, Samples]:
        """Return the events' columns, `time_s` first, from the detector's."""
        raise NotImplementedError

    def setup(self, wave: Spec) -> EventSpec:
        return self.attach(wave, dict.fromkeys(self.fields, float), _LOWEST_RATE_HZ, "a pulse")

    def start(self) -> PulseDetector:
        return PulseDetector(self.rate, self.needs_landmarks)

    def beats(self, rows: Samples) -> dict[str, Samples]:
        rows[:, _TIMES] += self.origin
        columns = self.describe(dict(zip(COLUMNS, rows.T, strict=True)))
        self._found, self._kept = self._found + len(rows), self._kept + len(columns["time_s"])
        return columns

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
