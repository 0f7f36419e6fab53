"""The class whose place graphs/parts/pressure_alarms.yaml has taken."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from flowcore import Events, EventSpec, Example, Input, Output, Signal, param

from .watch import CLOCK, EventRow, Recent, Watch, WatchState

_PRESSURES = ("sbp_mmHg", "dbp_mmHg")
_PRESSURE_ALARMS = ("crisis", "fast_rise")
_BEATS = 7
# Long enough for that many slow beats, although the pulse sensor pauses to save power.
_LEVEL_LASTS_S = 45.0
_CRISIS_ENDS_BELOW_MMHG = 10.0
_CLEARS_AFTER_S = 20.0
_BEATS_OF_A_SIGNAL = 3


@dataclass
class _State(WatchState):
    """`active` holds, for each alarm that is on, when its cause was last seen; `past` the latest systolic levels."""

    systolic: Recent = field(default_factory=Recent)
    diastolic: Recent = field(default_factory=Recent)
    source: str = ""
    heard: dict[str, list[float]] = field(default_factory=dict)
    past: list[float] = field(default_factory=list)
    active: dict[str, float] = field(default_factory=dict)


class PressureAlarms(Watch):
    """This is `pressure_alarms` as release a6852f1 had it, without `low_pressure`, for the runs that it paused."""

    inputs = {
        "clock": CLOCK,
        "pressure": Input("events", "For each beat.", fields=_PRESSURES),
        "cuff": Input("events", "Readings that count at once.", fields=_PRESSURES, optional=True),
        "ecg": Input("events", "R waves.", optional=True),
        "ppg": Input("events", "Pulses.", optional=True),
    }
    outputs = {
        "alarms": Output(
            "events", "`alarm`; `active` (false when it clears); `sbp_mmHg`, `dbp_mmHg` and their `source`."
        )
    }
    systolic: float = param("A crisis is above this.", default=180, unit="mmHg", above=0, live=True)
    diastolic: float = param("A crisis is above this too.", default=120, unit="mmHg", above=0, live=True)
    rise: float = param("A fast rise is this much systolic.", default=35, unit="mmHg", above=0, live=True)
    within: float = param("The time for that rise.", default=120, unit="s", at_least=1, at_most=3600)
    ecg_lost_after: float = param("Time without an R wave.", default=10, unit="s", above=0, live=True)
    ppg_lost_after: float = param("Time without a pulse.", default=25, unit="s", above=0, live=True)
    state: _State

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        times = np.arange(0.3, 300, 0.8)
        systolic = 150 - 50 * np.cos(times / 20)
        pressure = Events(times, sbp_mmHg=systolic, dbp_mmHg=systolic - 50)
        return [Example({}, {"clock": Signal(np.zeros(3000), 10), "pressure": pressure, "ecg": Events(times[:300])})]

    def describe(self) -> EventSpec:
        return EventSpec({"alarm": str, "active": bool, "sbp_mmHg": float, "dbp_mmHg": float, "source": str})

    def start(self) -> _State:
        return _State(heard={port: [self._clock.start] for port in ("ecg", "ppg") if port in self._connected})

    def receive(self, port: str, row: EventRow) -> None:
        state, time = self.state, row["time_s"]
        if port in state.heard:
            state.heard[port] = [*state.heard[port], time][-_BEATS_OF_A_SIGNAL:]
        elif port == "pressure" or is_plausible(row["sbp_mmHg"], row["dbp_mmHg"]):
            state.source = "cuff" if port == "cuff" else row.get("source", "")
            # A cuff reading counts at once, so it takes the place of all the recent beats.
            for _ in range(_BEATS if port == "cuff" else 1):
                state.systolic.add(time, row["sbp_mmHg"], _BEATS)
                state.diastolic.add(time, row["dbp_mmHg"], _BEATS)

    def look(self, time: float) -> Iterator[EventRow]:
        state = self.state
        systolic, diastolic = (each.level(time - _LEVEL_LASTS_S, _BEATS) for each in (state.systolic, state.diastolic))
        state.past = [*state.past, math.inf if math.isnan(systolic) else systolic][-round(self.within) - 1 :]
        risen = systolic - min(state.past)
        excess = max(systolic - self.systolic, diastolic - self.diastolic)
        # For each alarm: whether to raise it, whether it is over, and how long it must have been over.
        verdicts = {
            "crisis": (excess > 0, excess < -_CRISIS_ENDS_BELOW_MMHG, _CLEARS_AFTER_S),
            "fast_rise": (risen >= self.rise, risen < self.rise / 2, _CLEARS_AFTER_S),
        }
        for port, heard in state.heard.items():
            patience = self.ecg_lost_after if port == "ecg" else self.ppg_lost_after
            verdicts[f"{port}_lost"] = time - heard[-1] > patience, time - heard[0] <= patience, 0.0
        for alarm, (is_raised, is_over, wait) in verdicts.items():
            was_active = alarm in state.active
            if is_raised or (was_active and not is_over):
                state.active[alarm] = time
            elif was_active and time - state.active[alarm] > wait:
                del state.active[alarm]
            if (alarm in state.active) != was_active:
                has_pressure = alarm in _PRESSURE_ALARMS
                yield {
                    "alarm": alarm,
                    "active": not was_active,
                    "sbp_mmHg": systolic if has_pressure else math.nan,
                    "dbp_mmHg": diastolic if has_pressure else math.nan,
                    "source": state.source if has_pressure else "",
                }


def is_plausible(systolic: float, diastolic: float) -> bool:
    return 0 < diastolic < systolic <= 300
