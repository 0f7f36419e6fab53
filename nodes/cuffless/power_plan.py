"""Turn a monitor's modes into commands for one of its devices."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from flowcore import Events, EventSpec, Example, Input, InputError, Node, Output, param
from flowcore.authoring import quote, suggest


@dataclass
class _State:
    """`switch_at` is when the device next goes off or on in the background."""

    rate: float = math.nan
    switch_at: float = math.inf


class PowerPlan(Node):
    """Give a device the rate for each mode, and in the background switch it off and on to save power."""

    inputs = {"in": Input("events", "Modes.", fields=("mode",))}
    outputs = {"commands": Output("events", "`rate_hz`, which is 0 to power down.")}
    full: float = param("The rate in set-up and emergency.", unit="Hz", above=0)
    active: float = param("The rate in the active mode.", unit="Hz", above=0)
    background: float = param("The rate in the background.", unit="Hz", above=0)
    on_for: float = param("In the background, the time between pauses.", default=10, unit="s", at_least=0.1)
    off_for: float = param("The length of a pause; 0 for none.", default=0, unit="s", at_least=0)
    state: _State

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        modes = Events([0, 3, 12.5, 15], mode=["setup", "background", "active", "background"], until=20)
        return [Example({"full": 500, "active": 250, "background": 125, "on_for": 2, "off_for": 1}, {"in": modes})]

    def setup(self, modes: EventSpec) -> EventSpec:
        self._rates = {"setup": self.full, "background": self.background, "active": self.active, "emergency": self.full}
        return EventSpec({"rate_hz": float})

    def start(self) -> _State:
        return _State()

    def process(self, modes: Events) -> list[dict[str, float]]:
        commands = []
        for row in modes:
            time, mode = row["time_s"], row["mode"]
            if mode not in self._rates:
                raise InputError(f"unknown mode {quote(mode)}", suggest(mode, self._rates, "modes"))
            commands += self._switch_until(time) + self._command(time, self._rates[mode])
            self.state.switch_at = time + self.on_for if mode == "background" and self.off_for else math.inf
        return commands + self._switch_until(self.now)

    def _switch_until(self, time: float) -> list[dict[str, float]]:
        state, commands = self.state, []
        while state.switch_at < time:
            commands += self._command(state.switch_at, 0 if state.rate else self.background)
            state.switch_at += self.on_for if state.rate else self.off_for
        return commands

    def _command(self, time: float, rate: float) -> list[dict[str, float]]:
        if rate == self.state.rate:
            return []
        self.state.rate = rate
        return [{"time_s": time, "rate_hz": rate}]
