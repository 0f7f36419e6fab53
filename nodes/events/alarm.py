"""Alarms on a condition that lasts, and on the absence of readings."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from flowcore import Events, EventSpec, Example, Input, Output, SetupError, Spec, UsesContext, param
from flowcore._ext.events.persistence import Persistence
from flowcore.authoring import Expression, Program, Samples, StreamSpec, suffixed

from .evaluation import Column, History, compiled, notes_of, port_for, variables_of

# The alarm on absence is raised only once this much more time has passed, so that rounding cannot raise it.
_SLACK_S = 2e-9


@dataclass
class _State:
    persistence: Persistence
    history: History = field(default_factory=History)
    #: No event may be dated before this, although a live change to `lost_after` would date one so.
    promised: float = -math.inf
    readings: int = 0


class Alarm(UsesContext):
    """Raise an alarm once a condition such as `map_mmHg < 65` has lasted, and clear it when that has ended.

    It watches events, or a signal as `x`. The condition must hold for every reading, and the alarm is dated at the
    reading with which it has lasted. To ride over odd beats, watch a sliding median from `aggregate`.

    Missing data neither raises nor clears it. In a signal's gap the count of time pauses. A pause between events counts
    for at most `lost_after` or, without that, ten times the interval before it or a tenth of the time needed. After
    `lost_after` without a reading, a second alarm, NAME_lost, is raised. Without `when` that is the only one, and is
    called NAME.
    """

    inputs = {
        "in": Input("any", "Events, or a signal."),
        "clock": Input("any", "Keeps `lost_after` counting if `in` ends before this stream does.", optional=True),
    }
    outputs = {
        "out": Output(
            "events",
            "`alarm`; `active`, false when it clears; `since_s`, when the cause of that began; the reading's values.",
        )
    }
    when: Expression | None = param("The condition that raises it.", default=None, live=True)
    lasting: float = param("How long that must hold.", default=0, unit="s", at_least=0, live=True)
    clear_when: Expression | None = param(
        "The condition that clears it; by default, not `when`.", default=None, live=True
    )
    clear_after: float = param(
        "How long that must hold, or readings be back.", default=0, unit="s", at_least=0, live=True
    )
    lost_after: float | None = param("Time without a reading to alarm on.", default=None, unit="s", above=0, live=True)
    name: str = param("The alarm's name; by default the node's.", default="")
    mixed_rates = True
    state: _State

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        times = np.delete(np.arange(0.3, 60, 0.7), slice(30, 40))
        beats = Events(times, map_mmHg=70 + 20 * np.sin(times / 2))
        limits = {"when": "map_mmHg < 65", "lasting": 2, "clear_when": "map_mmHg > 70", "clear_after": 1}
        return [
            Example({**limits, "lost_after": 3}, {"in": beats}),
            Example({"when": "max(x) > 110", "lasting": "20 ms", "lost_after": "0.1 s"}),
        ]

    def __init__(self, **parameters: object) -> None:
        super().__init__(**parameters)
        if self.when is None and (self.lost_after is None or self.clear_when or self.lasting):
            raise SetupError("parameter 'when' is missing", "add a condition, or give only `lost_after`", "when")
        if self.when:
            self.inputs = {**self.inputs, "in": port_for(self.inputs["in"], [self.when, self.clear_when])}

    def setup(self, stream: StreamSpec, clock: StreamSpec | None) -> EventSpec:
        self._stream, self._name = stream, self.name or self.node_name
        # One known side of `when` can raise the alarm, but only a reading with all its values can clear it.
        self._programs = [*self._compile(self.when, "when")] if self.when else []
        if self.clear_when:
            _, strict = self._compile(self.clear_when, "clear_when")
            self._programs.append(strict)
        if isinstance(stream, Spec):
            name = suffixed(stream.names[0], "" if stream.unit == "1" else stream.unit)
            kinds: dict[str, type] = {name: float} if stream.channels == 1 else {}
        else:
            kinds = {name: kind for name, kind in stream.fields.items() if kind in (float, str)}
        own = ("alarm", "active", "since_s", "time_s", "until")
        self._carried = {name: kind for name, kind in kinds.items() if self.when and name not in own}
        self.settling = math.inf
        return EventSpec({"alarm": str, "active": bool, "since_s": float, **self._carried})

    def _compile(self, expression: Expression, parameter: str) -> tuple[Program, Program]:
        """Return a condition as one known side can decide it, and as it is if any missing value leaves it open."""
        variables = variables_of(self._stream)
        program = compiled(expression, variables, parameter, is_condition=True)
        if len(program.units) > 1:
            remedy = "take one channel, as in x[1], or max(x), min(x) or mean(x) across them"
            raise SetupError(f"the condition has {len(program.units)} channels", remedy, parameter)
        return program, compiled(expression, variables, parameter)

    def start(self) -> _State:
        stream = self._stream
        return _State(Persistence(stream.start, True) if isinstance(stream, Spec) else Persistence(self.origin, False))

    def process(self, block: Events | Samples, clock: Events | Samples | None) -> Events:
        state, stream = self.state, self._stream
        if isinstance(block, Events):
            times, complete = block["time_s"], self.now
        else:
            assert isinstance(stream, Spec)
            times = stream.times(state.history.seen, len(block)) - stream.lag
            complete = max(stream.time(state.history.seen + len(block)), self.now) - stream.lag
        raises = clears = times
        if len(block):
            raises, clears = self._conditions(block)
            state.readings += int(np.count_nonzero(raises == raises))
        changes = state.persistence.follow(
            times, raises, clears, complete, self.lasting, self.clear_after, self.lost_after or math.inf
        )
        events = self._events(block, changes) if changes else Events.of({"time_s": times[:0]})
        events.until = state.promised = max(state.promised, complete - _SLACK_S - 2 * math.ulp(complete))
        return events

    def _conditions(self, block: Events | Samples) -> tuple[Samples, Samples]:
        """Return whether each reading would raise the alarm, and whether it would clear it: 1, 0 or missing."""
        values = self.state.history.read(self._stream, block, self._programs)
        if self._programs:
            # Without `and` or `or`, the two forms of `when` are one program.
            truths = {each: np.abs(np.sign(values.evaluate(each)[:, 0])) for each in set(self._programs)}
            holds, strictly, *clears = (truths[each] for each in self._programs)
            raises = np.where(holds == 1, 1.0, strictly)
            if not clears:
                return raises, 1 - raises
            return raises, np.where((raises == 1) | (clears[0] == 0), 0.0, clears[0] - raises)
        never = np.zeros(len(block))
        if not isinstance(block, Events):
            never[np.isnan(block).all(axis=1)] = np.nan
        return never, never

    def _events(self, block: Events | Samples, changes: list[tuple[float, int, bool, float]]) -> Events:
        times, readings, active, onsets = map(np.array, zip(*changes, strict=True))
        lost = f"{self._name}_lost" if self.when else self._name
        columns: dict[str, Column] = {
            "time_s": times.clip(self.state.promised),
            "alarm": np.where(readings < 0, lost, self._name),
            "active": active,
            "since_s": onsets,
        }
        for name, kind in self._carried.items():
            values = block[name] if isinstance(block, Events) else block[:, 0]
            columns[name] = np.append(values, "" if kind is str else np.nan)[readings]
        return Events.of(columns)

    def notes(self) -> Iterable[str]:
        yield from notes_of(self._programs)
        if not self.state.readings:
            yield "it had no reading to judge"
