"""Runs a cuff's pump and valve through a measurement, and vents it when anything is wrong."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from flowcore import Events, EventSpec, Example, Input, Node, Output, SetupError, Spec, param
from flowcore.authoring import Samples

from ...dsp.framing import Frames
from ...sim.arm import example_cycles
from .programs import TICK_S, WINDOW_TICKS, Drive, Measurement, adaptive, paper
from .protocol import OPEN_PCT

_COMMANDS = EventSpec({"pump": bool, "valve_pct": float, "phase": str})
_LEAST_RATE_HZ = 20
_OVER_PRESSURE_MMHG = 300.0
_EMPTY_MMHG = 15.0
_LONGEST_INFLATION_S = 60.0
_REST_S = 30.0
_VENT_TICKS = 3
# Knowing that it stays idle for this long lets the loop run in long steps between measurements.
_NOTICE_S = 2.0
_SLACK_S = 1e-6


@dataclass
class _State:
    """`due` is when the next measurement starts, and `asked` holds when each waiting request comes due."""

    frames: Frames
    due: float
    recent: Samples = field(default_factory=lambda: np.empty(0))
    measurement: Measurement = field(default_factory=Measurement)
    is_measuring: bool = False
    began: float = 0.0
    rested: float = -math.inf
    vents_owed: int = 0
    asked: list[float] = field(default_factory=list)
    aborts: dict[str, int] = field(default_factory=dict)


class CuffController(Node):
    """Inflate a cuff, deflate it and release it, with a command for `hsc_cuff` every 0.2 s.

    `program: adaptive` inflates until the pulses have gone, deflates at `deflation`, and releases once they have
    faded again. `program: paper` is García et al.'s: 160 mmHg, fixed valve steps, and release at 55 mmHg.

    It measures 2 s after each request, or once at the start if `requests` is not connected, and leaves the arm 30 s of
    rest. It vents at 300 mmHg, after `timeout` or 60 s of pumping, at any missing sample and at the end; `phase` then
    gives the cause. Real hardware needs its own, independent pressure relief.
    """

    inputs = {
        "in": Input(doc="The cuff's pressure.", unit="mmHg", channels=1),
        "requests": Input("events", "Each starts a measurement, unless one is under way.", optional=True),
    }
    outputs = {"commands": Output("events", "`pump`, `valve_pct` and `phase`.")}
    program: Literal["adaptive", "paper"] = param("How the cuff is driven.", default="adaptive")
    deflation: float = param("The adaptive program's rate.", default=3, unit="mmHg/s", at_least=2, at_most=6)
    every: float | None = param("Measure again this long after each start.", default=None, unit="s", at_least=_REST_S)
    timeout: float = param("The longest that a measurement may take.", default=180, unit="s", above=0, at_most=180)
    settling = math.inf
    state: _State

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        pressure = example_cycles()
        return [Example({"timeout": "15 s"}, {"in": pressure, "requests": Events([0.1, 9.0, 97.3])})]

    def setup(self, signal: Spec, requests: EventSpec | None) -> EventSpec:
        if signal.rate < _LEAST_RATE_HZ:
            raise SetupError(f"a cuff cannot be controlled at {signal.rate:g} Hz", "read it at 20 Hz or more")
        self._signal, self._length, self._on_request = signal, round(TICK_S * signal.rate), requests is not None
        return _COMMANDS

    def start(self) -> _State:
        return _State(Frames(0, np.empty((0, 1))), math.inf if self._on_request else self._signal.start + _NOTICE_S)

    def process(self, block: Samples, requests: Events | None) -> Events:
        state = self.state
        state.asked += [request["time_s"] + _NOTICE_S for request in requests or ()]
        ticks, ends = state.frames.cut(block, self._length, self._signal)
        rows = [self._tick(tick[:, 0], end) for tick, end in zip(ticks, ends.tolist(), strict=True)]
        until = None
        if not (state.is_measuring or state.vents_owed):
            until = min(self.now + _NOTICE_S, state.due, *state.asked[:1]) - self._signal.lag - 2 * _SLACK_S
        return _COMMANDS.events(filter(None, rows), until)

    def finish(self) -> list[dict[str, Any]]:
        if not self.state.is_measuring:
            return []
        time = self._signal.time(self.state.frames.done * self._length + len(self.state.frames.partial))
        return [self._vent(time - self._signal.lag, "the run stopped")]

    def notes(self) -> Iterable[str]:
        for cause, count in self.state.aborts.items():
            yield f"the cuff was vented ({count}×): {cause}"

    def _tick(self, samples: Samples, time: float) -> dict[str, Any] | None:
        state = self.state
        while state.asked and state.asked[0] <= time + _SLACK_S:
            state.asked.pop(0)
            if not state.is_measuring:
                state.due = min(state.due, max(time, state.rested))
        if not state.is_measuring:
            if state.vents_owed:
                state.vents_owed -= 1
                return _row(time, Drive(False, OPEN_PCT, "release"))
            if time + _SLACK_S < state.due:
                return None
            state.is_measuring, state.began, state.measurement, state.recent = True, time, Measurement(), samples[:0]
        state.recent = np.concatenate([state.recent, samples])[-WINDOW_TICKS * self._length :]
        if cause := self._danger(samples, time - state.began):
            return self._vent(time, cause)
        window = state.recent.reshape(-1, self._length)
        if self.program == "paper":
            drive = paper(state.measurement, window)
        else:
            drive = adaptive(state.measurement, window, self.deflation)
        return _row(time, drive) if drive else self._vent(time)

    def _danger(self, samples: Samples, elapsed: float) -> str:
        if np.isnan(samples).any():
            return "sensor fault or lost data"
        if samples.max() >= _OVER_PRESSURE_MMHG:
            return "over-pressure"
        if elapsed >= min(self.timeout, _LONGEST_INFLATION_S if self.state.measurement.is_inflating else math.inf):
            return "time-out"
        return "it was not empty at the start" if elapsed == 0 and abs(samples.mean()) > _EMPTY_MMHG else ""

    def _vent(self, time: float, cause: str = "") -> dict[str, Any]:
        state = self.state
        state.is_measuring, state.vents_owed, state.rested = False, _VENT_TICKS - 1, time + _REST_S
        state.due = max(state.began + (self.every or math.inf), state.rested)
        if cause:
            state.aborts[cause] = state.aborts.get(cause, 0) + 1
        return _row(time, Drive(False, OPEN_PCT, cause or "release"))


def _row(time: float, drive: Drive) -> dict[str, Any]:
    return {"time_s": time, **drive._asdict()}
