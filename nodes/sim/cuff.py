"""A cuff monitor on the simulated patient's arm, as its readings only."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from flowcore import Events, EventSpec, Example, Input, Output, param

from .patient_source import PatientSource

MEASUREMENT_S = 30.0
_ERROR_MMHG = 1.5
_READINGS = EventSpec({"sbp_mmHg": float, "dbp_mmHg": float})


@dataclass
class _State:
    """`routine` counts the routine readings given; `requested` holds the times of others still to give."""

    routine: int = 0
    requested: list[float] = field(default_factory=list)
    busy_until: float = -math.inf


class SimulatedCuff(PatientSource):
    """A simulated patient's cuff readings: the first at 30 s, then at a fixed interval, and 30 s after a request.

    A reading is dated at the end of its measurement. It is the true pressure averaged over those 30 s, with a random
    error of 1.5 mmHg SD, in whole mmHg.
    """

    inputs = {
        "requests": Input("events", "Each starts a measurement, unless a requested one is under way.", optional=True)
    }
    outputs = {"readings": Output("events", "`sbp_mmHg` and `dbp_mmHg`.")}
    every: float = param("The time between routine readings.", default=120, unit="s", at_least=MEASUREMENT_S)
    simulated = True
    endless = True
    state: _State

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [Example({"every": "45 s"}, {"requests": Events([2.0, 9.0, 50.0, 130.0])})]

    def setup(self, requests: EventSpec | None) -> EventSpec:
        return _READINGS

    def start(self) -> _State:
        return _State()

    def process(self, requests: Events | None) -> None:
        state = self.state
        for request in requests or ():
            if request["time_s"] >= state.busy_until:
                state.busy_until = request["time_s"] + MEASUREMENT_S
                state.requested.append(state.busy_until)

    def read(self, until: float) -> Events:
        state = self.state
        times = {time for time in state.requested if time < until}
        del state.requested[: len(times)]
        while (time := MEASUREMENT_S + state.routine * self.every) < until:
            times.add(time)
            state.routine += 1
        return _READINGS.events(map(self._reading, sorted(times)), until)

    def _reading(self, time: float) -> dict[str, float]:
        truth = np.mean(self.patient.envelope(np.linspace(time - MEASUREMENT_S, time, 121)), axis=1)
        error = np.random.default_rng([self.seed, abs(round(1000 * time)), 3]).normal(0, _ERROR_MMHG, 2)
        systolic, diastolic = np.rint(truth + error)
        return {"time_s": time, "sbp_mmHg": systolic, "dbp_mmHg": diastolic}
