"""Gives the expressions of a node the values of a stream, be it events or a signal."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from flowcore import Events, Input, InputError, SetupError, Spec
from flowcore._ext.events.statistics import running_total
from flowcore.authoring import (
    Expression,
    Program,
    Samples,
    Statistic,
    StreamSpec,
    Variable,
    conversion,
    field_unit,
    quote,
)

Column: TypeAlias = NDArray[Any]

TIME = Variable(("s",))


def variables_of(stream: StreamSpec) -> dict[str, Variable]:
    """Return the fields of events, or a signal as `x`, and `time_s`."""
    if isinstance(stream, Spec):
        return {"x": Variable(stream.units, stream.names), "time_s": TIME}
    fields = {**stream.fields, "time_s": float}
    return {name: Variable((field_unit(name),), is_text=kind is str, has_history=True) for name, kind in fields.items()}


def port_for(port: Input, expressions: Iterable[Expression | None]) -> Input:
    """Return a port that takes either kind, and has a file read as events unless the expressions are about `x`."""
    names = set().union(*(each.names for each in expressions if each))
    return Input("any", port.doc, prefers_events="x" not in names)


def compiled(
    expression: Expression,
    variables: Mapping[str, Variable],
    parameter: str,
    entry: str = "",
    *,
    unit: str = "",
    is_condition: bool = False,
    over: Mapping[str, Variable] | None = None,
) -> Program:
    """Compile a parameter, or one `entry` of it, so that a fault is reported at its line."""
    try:
        return expression.compile(variables, unit=unit, is_condition=is_condition, over=over)
    except InputError as error:
        where = f"parameter '{parameter}': " + (entry and f"in {quote(entry)}, ")
        raise SetupError(where + error.cause, error.remedy, parameter) from None


def compiled_field(
    name: str, expression: Expression, variables: Mapping[str, Variable], over: Mapping[str, Variable] | None = None
) -> Program:
    """Compile one of `fields`, in the unit of its name. `_min` and `_L` are units only where they fit."""
    program = compiled(expression, variables, "fields", name, unit=field_unit(name), over=over)
    if field_unit(name) and any(each.endswith("_min") and not field_unit(each) for each in expression.names):
        note = "a field that ends in _min is taken to have no unit; end a time in _minutes"
        program = replace(program, notes=program.notes | {note}) if conversion(field_unit(name), "s") else program
    ending = name.rpartition("_")[2]
    fits = ending in ("min", "L") and program.units[0] and conversion(program.units[0], ending)
    if fits and not field_unit(name) and "min(" not in expression.text.replace("_min(", ""):
        return compiled(expression, variables, "fields", name, unit=ending, over=over)
    return program


def notes_of(programs: Iterable[Program]) -> list[str]:
    return sorted(set().union(*(each.notes for each in programs)))


def check_field_names(names: Iterable[str]) -> None:
    for name in names:
        if name in ("time_s", "until", ""):
            remedy = "choose another name; a 'delay' node moves events in time"
            raise SetupError(f"a field cannot be called {quote(name)}", remedy, "fields")


@dataclass
class History:
    """A node's state: how many events or samples it has read, and what its expressions remember of them."""

    seen: int = 0
    earlier: dict[str, Column] = field(default_factory=dict)

    def read(self, stream: StreamSpec, block: Events | Samples, programs: Collection[Program]) -> "Values":
        """Take the next block, and return what the programs need of it."""
        values = Values(dict(block.columns.items()) if isinstance(block, Events) else {"x": block}, len(block))
        if isinstance(stream, Spec) and any("time_s" in each.inputs for each in programs):
            values.columns["time_s"] = stream.times(self.seen, len(block)) - stream.lag
        self._add_statistics(values, programs)
        self.seen += len(block)
        return values

    def _add_statistics(self, values: "Values", programs: Iterable[Program]) -> None:
        for each in (each for program in programs for each in program.inputs):
            if isinstance(each, Statistic) and each not in values.columns:
                self._add_statistics(values, each.arguments)
                values.columns[each] = self._recall(each, [values.evaluate(part)[:, 0] for part in each.arguments])

    def _recall(self, statistic: Statistic, arguments: list[Column]) -> Column:
        column, key, count = arguments[0], statistic.key, int(statistic.setting)
        if statistic.function == "total":
            restarts = arguments[1] if arguments[1:] else np.zeros(len(column))
            return running_total(column, restarts, self.earlier.setdefault(key, np.zeros(1)))
        blank = "" if statistic.arguments[0].is_text else np.nan
        joined = np.concatenate([self.earlier.get(key, np.full(count, blank)), column])
        if statistic.function == "latest":
            is_there = (joined == joined) & (joined != blank)
            joined = joined[np.maximum.accumulate(np.arange(len(joined)) * is_there)]
        self.earlier[key] = joined[-count:].copy()
        return joined[1:] if statistic.function == "latest" else joined[:-count]


@dataclass
class Values:
    """The values in one block."""

    columns: dict[str | Statistic, Column]
    count: int

    def inputs_of(self, program: Program) -> list[Column]:
        return [self.columns[each] for each in program.inputs]

    def evaluate(self, program: Program) -> Column:
        """Return the program's result, of shape (events or samples, channels)."""
        return program(self.inputs_of(program), self.count)


@dataclass
class Undefined:
    """A node's state: for each field, how often its expression had no value for values that were all there."""

    counts: dict[str, int] = field(default_factory=dict)
    first_times: dict[str, float] = field(default_factory=dict)

    def evaluate(self, name: str, program: Program, values: Values, times: Samples) -> Column:
        """Return the program's result, and count what it leaves undefined."""
        result = values.evaluate(program)
        if not (program.is_text or program.copied or program.chooses_missing) and (missing := np.isnan(result)).any():
            inputs = [each.reshape(len(times), -1) for each in values.inputs_of(program)]
            made = (missing & ~program.lacks_input([each != each for each in inputs])).any(axis=1)
            if made.any():
                self.counts[name] = self.counts.get(name, 0) + int(made.sum())
                self.first_times.setdefault(name, float(times[made][0]))
        return result

    def notes(self) -> list[str]:
        return [
            f"{quote(name)} has no value, as for 0/0, in {count:,} row(s), first at {self.first_times[name]:.3f} s"
            for name, count in self.counts.items()
        ]
