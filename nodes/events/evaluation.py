"""Gives the expressions of a node the values of a stream, be it events or a signal."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from flowcore import Events, Input, InputError, SetupError, Spec
from flowcore.authoring import Expression, Lookup, Program, Samples, Statistic, StreamSpec, Variable, field_unit, quote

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


def assumptions(programs: Iterable[Program]) -> list[str]:
    """Return the notes on units that were assumed."""
    units = sorted(set().union(*(each.assumed_units for each in programs)))
    return [f"a value in its expression states no unit, so it is taken as {unit}" for unit in units]


def check_field_names(names: Iterable[str]) -> None:
    for name in names:
        if name in ("time_s", "until", ""):
            remedy = "choose another name; a 'delay' node moves events in time"
            raise SetupError(f"a field cannot be called {quote(name)}", remedy, "fields")


@dataclass
class History:
    """A node's state: how many events or samples it has read, and the last values of fields that it looks back on."""

    seen: int = 0
    earlier: dict[str, Column] = field(default_factory=dict)

    def read(self, stream: StreamSpec, block: Events | Samples, programs: Iterable[Program]) -> "Values":
        """Take the next block, and return what the programs need of it."""
        lookups = [each for program in programs for each in program.inputs if isinstance(each, Lookup)]
        if isinstance(block, Events):
            columns = block.columns
        else:
            assert isinstance(stream, Spec)
            columns = {"x": block}
            if Lookup("time_s") in lookups:
                columns["time_s"] = stream.times(self.seen, len(block)) - stream.lag
        values: dict[Lookup | Statistic, Column] = {each: columns[each.name] for each in lookups}
        for name in sorted({each.name for each in lookups if each.back}):
            backs = [each.back for each in lookups if each.name == name]
            column = columns[name]
            blank = np.full(max(backs), "" if column.dtype.kind == "U" else np.nan)
            earlier = np.concatenate([blank, self.earlier.get(name, blank)])[-len(blank) :]
            joined = np.concatenate([earlier, column])
            values |= {Lookup(name, back): joined[len(blank) - back : len(joined) - back] for back in backs if back}
            self.earlier[name] = joined[-len(blank) :].copy()
        self.seen += len(block)
        return Values(values, len(block))


@dataclass
class Values:
    """The values in one block."""

    columns: Mapping[Lookup | Statistic, Column]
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
        if not (program.is_text or program.copied) and (missing := np.isnan(result)).any():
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
