"""The working modes of Anisimov et al.'s monitor, from a person's own norms."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from flowcore import Events, EventSpec, Example, Input, Output, Signal, param

from .watch import CLOCK, EventRow, Recent, Watch, WatchState


class _Watched(NamedTuple):
    """A field that has a norm. `label` names it in a reason; a distance from the norm under `least_limit` is usual."""

    field: str
    label: str
    least_limit: float


_WATCHED = {
    "beats": _Watched("hr_bpm", "heart rate", 15.0),
    "arrivals": _Watched("pat_ms", "arrival time", 15.0),
    "pressure": _Watched("sbp_mmHg", "pressure", 15.0),
}
_DEVIATIONS = 4.0
_BEATS = 9
_FEWEST_BEATS = 5
_LEVEL_LASTS_S = 25.0
_ACTIVITY_LASTS_S = 5.0
# Calm is only within this share of the limits, so that a value at a limit does not flip the mode.
_CALM_SHARE = 0.7
_UNUSUAL_FOR_S = 3
_EMERGENCIES = ("crisis", "fast_rise", "low_pressure")
_ALARMS_THAT_PAUSE_LEARNING = frozenset({"movement", "ecg_lost", *_EMERGENCIES})


@dataclass
class _State(WatchState):
    """`learnt` holds each reading's levels at rest until they become its norm, [middle, limit]."""

    mode: str = ""
    recent: dict[str, Recent] = field(default_factory=lambda: {port: Recent() for port in (*_WATCHED, "activity")})
    learnt: dict[str, list[float]] = field(default_factory=lambda: {port: [] for port in _WATCHED})
    norms: dict[str, list[float]] = field(default_factory=dict)
    alarms: list[str] = field(default_factory=list)
    pairing: int = 0
    unusual_s: int = 0
    calm_s: int = 0


class MonitorModes(Watch):
    """Choose the mode `setup`, `background`, `active` or `emergency`, and give an event at each change.

    Set-up lasts until the heart rate has been seen at rest for `learn`, and takes each reading's median as its
    norm. Movement, a lost signal, or a reading 4 deviations from its norm (and at least 15 bpm, ms or mmHg) for 3 s
    makes it active. It returns to the background after `calm` within 70 % of those limits. A crisis, a fast
    rise or low pressure is an emergency for as long as its alarm lasts.
    """

    inputs = {
        "clock": CLOCK,
        "beats": Input("events", fields=("hr_bpm",)),
        "arrivals": Input("events", fields=("pat_ms",), optional=True),
        "pressure": Input("events", fields=("sbp_mmHg",), optional=True),
        "activity": Input("events", fields=("level_g",), optional=True),
        "alarms": Input("events", fields=("alarm", "active"), optional=True),
    }
    outputs = {"modes": Output("events", "`mode`, `reason`, `norm_hr_bpm`, `norm_pat_ms`, `norm_sbp_mmHg`.")}
    learn: float = param("Time at rest to learn the norms.", default=300, unit="s", at_least=10, at_most=86_400)
    calm: float = param("Time within the norms before the background.", default=60, unit="s", at_least=0, live=True)
    moving: float = param("The activity that counts as movement.", default=0.05, unit="g", above=0, live=True)
    state: _State

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        times = np.arange(0.3, 300, 0.8)
        beats = Events(times, hr_bpm=np.where(times % 100 > 60, 110.0, 70.0))
        return [Example({"learn": 20, "calm": 10}, {"clock": Signal(np.zeros(3000), 10), "beats": beats})]

    def describe(self) -> EventSpec:
        return EventSpec({"mode": str, "reason": str, **{f"norm_{each.field}": float for each in _WATCHED.values()}})

    def start(self) -> _State:
        return _State()

    def receive(self, port: str, row: EventRow) -> None:
        state = self.state
        if port == "alarms":
            state.alarms = [each for each in state.alarms if each != row["alarm"]]
            if row["active"]:
                state.alarms.append(row["alarm"])
        elif port == "activity":
            state.recent[port].add(row["time_s"], row["level_g"], keep=3)
        else:
            if port == "arrivals" and row.get("pairing", 0) != state.pairing:
                # The pulses are now timed from another beat, so the old arrival times mean nothing.
                state.pairing, state.recent[port], state.learnt[port] = row["pairing"], Recent(), []
                state.norms.pop(port, None)
            state.recent[port].add(row["time_s"], row[_WATCHED[port].field], _BEATS)

    def look(self, time: float) -> Iterator[EventRow]:
        state = self.state
        levels = {port: state.recent[port].level(time - _LEVEL_LASTS_S, _FEWEST_BEATS) for port in _WATCHED}
        # How far out each thing is, where 1 is at its limit. What is unknown is NaN, and counts for nothing.
        movement = state.recent["activity"].level(time - _ACTIVITY_LASTS_S, 1) / self.moving
        shares = {
            "movement": movement,
            **{_WATCHED[port].label: abs(levels[port] - norm) / limit for port, (norm, limit) in state.norms.items()},
        }
        causes = [*state.alarms, *(name for name, share in shares.items() if share > 1)]
        is_calm = not (state.alarms or any(share > _CALM_SHARE for share in shares.values()))
        state.unusual_s = state.unusual_s + 1 if causes else 0
        state.calm_s = state.calm_s + 1 if is_calm else 0
        if not (movement > 1 or _ALARMS_THAT_PAUSE_LEARNING.intersection(state.alarms)):
            self._learn(levels)
        mode, reason = self._choose(causes)
        if mode != state.mode:
            state.mode = mode
            norms = {f"norm_{each.field}": state.norms.get(port, [math.nan])[0] for port, each in _WATCHED.items()}
            yield {"mode": mode, "reason": reason, **norms}

    def _learn(self, levels: dict[str, float]) -> None:
        """Gather levels at rest, and make norms of them.

        A reading that comes late, such as pressure before the first cuff, gets its norm once it has enough.
        """
        state = self.state
        for port, seen in state.learnt.items():
            if port not in state.norms and not math.isnan(levels[port]):
                seen.append(levels[port])
        if "beats" not in state.norms and len(state.learnt["beats"]) < self.learn:
            return
        for port, seen in state.learnt.items():
            if len(seen) >= self.learn / 3:
                middle = float(np.median(seen))
                deviation = 1.4826 * float(np.median(np.abs(np.array(seen) - middle)))
                state.norms[port] = [middle, max(_DEVIATIONS * deviation, _WATCHED[port].least_limit)]
                seen.clear()

    def _choose(self, causes: list[str]) -> tuple[str, str]:
        """Return the mode and the reason for it."""
        state = self.state
        if emergencies := [each for each in state.alarms if each in _EMERGENCIES]:
            return "emergency", ", ".join(emergencies)
        if "beats" not in state.norms:
            return "setup", "learning the norms"
        if state.mode == "emergency":
            return "active", "the alarm has cleared"
        if state.unusual_s >= _UNUSUAL_FOR_S:
            return "active", ", ".join(causes)
        if state.mode == "setup":
            return "background", "the norms are learnt"
        return ("background", "within the norms") if state.calm_s > self.calm else (state.mode, "")
