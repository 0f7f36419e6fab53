"""New fields for events."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from flowcore import Events, EventSpec, Example, Input, Node, Output, SetupError, param
from flowcore.authoring import Expression, Program, Variable, quote, suggest

from .evaluation import History, Undefined, check_field_names, compiled_field, notes_of, variables_of


@dataclass
class _State:
    #: One for each expression, since it may look back on a field that a later one replaces.
    histories: list[History]
    undefined: Undefined = field(default_factory=Undefined)


class Compute(Node):
    """Add fields to events, or replace them, by expressions such as `{pp_mmHg: "sbp_mmHg - dbp_mmHg"}`.

    The other fields stay. Each expression can use the fields before it, `time_s`, and earlier events by `previous`,
    `latest` and `total`. A result is converted to the unit that ends its field's name, so `{hr_bpm: "1 / rr_ms"}`
    gives beats a minute. A condition gives 1 or 0. The language is in docs/expressions.md.
    """

    inputs = {"in": Input("events")}
    outputs = {"out": Output("events", "The same events, with the new fields last.")}
    fields: dict[str, Expression] = param("The expression for each field.", default={}, live=True)
    only: list[str] = param("The fields to give, in order; all if empty.", default=[])
    state: _State

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        fields = {
            "rr_ms": "time_s - previous(time_s)",
            "pace": "if(rr_ms < 0.7 s, 'fast', 'slow')",
            "is_new": "pace != previous(pace)",
            "since_s": "latest(if(is_new, time_s))",
            "lasted_s": "total(rr_ms, is_new)",
        }
        return [Example({"fields": fields})]

    def setup(self, events: EventSpec) -> EventSpec:
        check_field_names(self.fields)
        self._events, kinds = events, dict(events.fields)
        self._programs: dict[str, Program] = {}
        # Later expressions know a new field's unit although its name may not tell it.
        derived: dict[str, Variable] = {}
        for name, expression in self.fields.items():
            variables = variables_of(EventSpec(kinds)) | derived
            program = self._programs[name] = compiled_field(name, expression, variables)
            derived.pop(name, None)
            if not program.is_text and program.term.scale == 1:
                derived[name] = Variable(program.units, has_history=True)
            if isinstance(program.copied, str):
                kinds[name] = kinds.get(program.copied, float)
            else:
                kinds[name] = str if program.is_text else float
        self._given = [name for name in self.only or kinds if name != "time_s"]
        for name in self._given:
            if name not in kinds:
                raise SetupError(f"there is no field {quote(name)}", suggest(name, kinds, "fields"), "only")
        return EventSpec({name: kinds[name] for name in self._given})

    def start(self) -> _State:
        return _State([History() for _ in self.fields])

    def process(self, events: Events) -> Events:
        if not len(events):
            return events
        columns, times = dict(events.columns), events["time_s"]
        for (name, program), history in zip(self._programs.items(), self.state.histories, strict=True):
            values = history.read(self._events, Events.of(columns), [program])
            if program.copied:
                columns[name] = np.asarray(values.columns[program.copied])
            else:
                columns[name] = self.state.undefined.evaluate(name, program, values, times)[:, 0]
        return Events.of({name: columns[name] for name in ("time_s", *self._given)}, events.until)

    def notes(self) -> list[str]:
        return notes_of(self._programs.values()) + self.state.undefined.notes()
