"""The battery and the card that a logging session needs."""

from collections.abc import Iterable
from pathlib import Path

from flowcore import Events, EventSpec, Example, Output, Quantity, SetupError, Source, param
from flowcore.authoring import quote

_FIELDS = ("mean_current_mA", "session_h", "battery_mAh", "channel_MB", "card_MB")


class LoggerBudget(Source):
    """Give one event: a session's mean current, and the battery and card that it needs. A MB is 10⁶ bytes."""

    outputs = {"out": Output("events", ", ".join(f"`{field}`" for field in _FIELDS) + ".")}
    phases: list[list[str]] = param("Each phase's current and length, as in `[[95 mA, 30 min], [68 mA, 24 h]]`.")
    usable: float = param("The share of the battery's charge that can be used.", default=1, above=0, at_most=1)
    recording: float = param("How long the samples are stored for.", unit="h", above=0)
    rate: float = param("Sampling rate.", unit="Hz", above=0)
    channels: int = param("Number of channels.", default=2, at_least=1)
    sample_bytes: float = param("Bytes for each sample, with its share of any framing.", default=3, above=0)
    state: bool

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [Example({"phases": [["68 mA", "24 h"]], "recording": "24 h", "rate": "1 kHz"})]

    def setup(self) -> EventSpec:
        self._phases = [_phase(row) for row in self.phases]
        if not self._phases:
            raise SetupError("there are no phases", "give at least one, as in [[68 mA, 24 h]]", "phases")
        return EventSpec(dict.fromkeys(_FIELDS, float))

    def start(self) -> bool:
        return False

    def read(self, until: float) -> Events | None:
        if self.state:
            return None
        self.state = True
        charge = sum(current * hours for current, hours in self._phases)
        session = sum(hours for _, hours in self._phases)
        channel = self.recording * 3600 * self.rate * self.sample_bytes / 1e6
        values = charge / session, session, charge / self.usable, channel, channel * self.channels
        return Events(self.origin, until=self.origin, **dict(zip(_FIELDS, values, strict=True)))


def _phase(row: list[str]) -> tuple[float, float]:
    """Return a phase's current in mA and its length in hours."""
    try:
        current, length = map(Quantity.parse, row)
        if current.unit and length.unit and current.value >= 0 and length.value > 0:
            return current.to("mA"), length.to("h")
    except ValueError:
        pass
    raise SetupError(f"{quote(row)} is not a current and a time", "write it like [68 mA, 24 h]", "phases")
