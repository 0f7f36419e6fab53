"""Tree → terms: finds what each name and function means, and derives units, types and channels."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

from ..errors import quote, suggest
from ..labels import fold, suffixed
from ..units import conversion, is_known
from .program import Program, Statistic
from .syntax import Call, ExpressionError, Name, Number, Span, Text, Tree, WithUnit
from .terms import Kind, Term, alike, as_plain, as_result, convert, finite, number, operate, power, product, simplify

MAX_BACK = 10_000

_COMPARISONS = {"<": "less", "<=": "at_most", ">": "less", ">=": "at_most", "==": "equal", "!=": "unequal"}
_MANY = 100
#: The fewest and the most arguments of each function.
FUNCTIONS = {
    **dict.fromkeys(("abs", "sign", "sqrt", "exp", "log", "log10", "log2", "floor", "ceil"), (1, 1)),
    **dict.fromkeys(("sin", "cos", "tan", "asin", "acos", "atan", "tanh", "missing", "latest"), (1, 1)),
    **dict.fromkeys(("atan2", "mod", "default"), (2, 2)),
    **dict.fromkeys(("sum", "mean", "min", "max"), (1, _MANY)),
    "clip": (3, 3),
    "if": (2, 3),
    **dict.fromkeys(("round", "previous", "total"), (1, 2)),
}
STATISTICS = {
    "count": (0, 1),
    **dict.fromkeys(("sum", "mean", "min", "max", "median", "std", "rms", "first", "last"), (1, 1)),
    **dict.fromkeys(("time_of_min", "time_of_max"), (1, 1)),
    **dict.fromkeys(("percentile", "slope", "correlation"), (2, 2)),
}
_ELSEWHERE = {
    "ln": "write log",
    "pow": "write a^b",
    "hypot": "write sqrt(a^2 + b^2)",
    "where": "write if(condition, a, b)",
    "isnan": "write missing(x)",
    "cumsum": "write total(a)",
    "ffill": "write latest(a)",
    "diff": "for events write a - previous(a); for a signal use a 'derivative' node",
    **dict.fromkeys(STATISTICS, "a statistic over time needs an 'aggregate' node, or 'moving', and none within it"),
}


@dataclass(frozen=True)
class Variable:
    """A signal, with the unit and the name of each channel, or a field of events."""

    units: tuple[str, ...] = ("",)
    channels: tuple[str, ...] = ()
    is_text: bool = False
    #: Whether `previous`, `latest` and `total` can reach its earlier values.
    has_history: bool = False


def channel_names(variables: Mapping[str, Variable]) -> dict[str, tuple[str, int]]:
    """Return the variable and the place of each channel that can go by its own name, with or without its unit."""
    found: dict[str, set[tuple[str, int]]] = {}
    for name, variable in variables.items():
        for place, (channel, unit) in enumerate(zip(variable.channels, variable.units, strict=False)):
            for alias in (channel, suffixed(channel, unit)):
                found.setdefault(alias, set()).add((name, place))
    return {alias: places.pop() for alias, places in found.items() if len(places) == 1 and alias not in variables}


def variable_names(variables: Mapping[str, Variable]) -> set[str]:
    """Return the names that cannot be part of a unit. A lead called V leaves the volt alone."""
    return {*variables, *(alias for alias in channel_names(variables) if not is_known(alias))}


@dataclass
class Checker:
    """Where the channels' units differ, it goes by those of one `channel`. Statistics read the variables `over`."""

    text: str
    variables: Mapping[str, Variable]
    over: Mapping[str, Variable] | None = None
    channel: int = 0
    inputs: list[str | Statistic] = field(default_factory=list)
    texts: list[str] = field(default_factory=list)
    mixed_reads: int = 0
    notes: set[str] = field(default_factory=set)

    @property
    def has_events(self) -> bool:
        return any(each.has_history for each in self.variables.values())

    def program(self, tree: Tree, unit: str = "", is_condition: bool = False) -> Program:
        if is_condition:
            term = self.condition(tree)
        else:
            term = self.term(tree)
            if unit == "%" and not (term.unit or term.is_constant) and term.scale == 1:
                self.notes.add("a result states no unit, so it is taken as %; multiply a fraction by 100")
            term = as_result(tree.span, term, unit)
        return Program(
            term, tuple(self.inputs), tuple(self.texts), (str(term.unit),) * term.width, frozenset(self.notes)
        )

    def term(self, tree: Tree) -> Term:
        match tree:
            case Number():
                return number(tree.value)
            case Text():
                return self.literal(tree.value)
            case Name():
                return self.variable(tree)
            case WithUnit():
                operand = self.numeric(tree.operand)
                if operand.unit in ("", "1") or not operand.is_constant:
                    return product(tree.span, operand, number(1, tree.unit), is_division=False)
                raise ExpressionError(tree.span, f"the value is in {operand.unit} already", f"leave out '{tree.unit}'")
        return self.call(tree)

    def numeric(self, tree: Tree) -> Term:
        term = self.term(tree)
        if term.kind == "text":
            raise ExpressionError(
                tree.span, "this is text, where a number should be", "text can be compared with == and !="
            )
        return term

    def condition(self, tree: Tree, is_strict: bool = False) -> Term:
        """Unless it is strict, one side of `and` or `or` can decide although the other is missing."""
        if isinstance(tree, Call) and tree.function in ("and", "or", "not", "()"):
            sides = [self.condition(each, is_strict) for each in tree.arguments]
            if tree.function == "()":
                return sides[0]
            operation = tree.function if is_strict or tree.function == "not" else f"{tree.function}_known"
            return operate(tree.span, operation, sides, "1", kind="truth")
        term = self.numeric(tree)
        if term.unit not in ("", "1"):
            raise ExpressionError(tree.span, f"a value in {term.unit} is not a condition", "compare it with <, > or ==")
        return term

    def literal(self, value: str) -> Term:
        if not value:
            return Term("constant", value=math.nan, kind="text")
        if value not in self.texts:
            self.texts.append(value)
        return Term("constant", value=self.texts.index(value), kind="text")

    def read(self, source: str | Statistic, like: Term) -> Term:
        if source not in self.inputs:
            self.inputs.append(source)
        return replace(like, operation="input", arguments=(), value=self.inputs.index(source))

    def variable(self, name: Name) -> Term:
        if name.value not in self.variables:
            if name.value not in (channels := channel_names(self.variables)):
                raise self.unknown(name)
            return self.channel_at(*channels[name.value])
        units = self.variables[name.value].units
        self.mixed_reads += len(set(units)) > 1
        return self.whole(name.value, units[self.channel % len(units)])

    def whole(self, name: str, unit: str) -> Term:
        variable = self.variables[name]
        like = Term("input", width=len(variable.units), kind="text" if variable.is_text else "number", unit=unit)
        return self.read(name, like)

    def unknown(self, name: Name) -> ExpressionError:
        if self.over is not None and name.value in variable_names(self.over):
            return ExpressionError(
                name.span, "a window holds many values", f"take a statistic, such as mean({name.value})"
            )
        known = {**(self.over or {}), **self.variables}
        remedy = suggest(name.value, [*known, *channel_names(known)], "names")
        if any(each.is_text for each in known.values()):
            remedy += "; text goes in quotes"
        return ExpressionError(
            name.span, f"unknown name {quote(name.value)}", remedy if known else "use numbers, or $NAME"
        )

    def channel_at(self, name: str, place: int) -> Term:
        whole = self.whole(name, self.variables[name].units[place])
        return whole if whole.width == 1 else Term("channel", (whole,), place, unit=whole.unit)

    def chosen_channel(self, name: Tree, choice: Tree) -> Term:
        assert isinstance(name, Name)
        if name.value not in self.variables:
            raise self.unknown(name)
        channels = self.variables[name.value].channels
        if isinstance(choice, Name | Text):
            places = [place for place, each in enumerate(channels) if each == choice.value]
            places = places or [place for place, each in enumerate(channels) if fold(each) == fold(choice.value)]
        else:
            position = self.numeric(choice)
            places = [place for place in range(len(channels)) if position.is_bare and position.value == place + 1]
        if len(places) != 1:
            remedy = suggest("", channels, "channels") + "; positions count from 1"
            raise ExpressionError(choice.span, f"this names no single channel of '{name.value}'", remedy)
        return self.channel_at(name.value, places[0])

    def call(self, tree: Call) -> Term:
        span, function, trees = tree.span, tree.function, tree.arguments
        match function:
            case "()":
                return self.term(trees[0])
            case "[]":
                return self.chosen_channel(*trees)
            case "and" | "or" | "not":
                return self.condition(tree, is_strict=True)
            case "*" | "/":
                return product(span, self.numeric(trees[0]), self.numeric(trees[1]), function == "/")
            case "^":
                return power(span, self.numeric(trees[0]), self.numeric(trees[1]))
            case "+" | "-" | "unary -":
                operation = {"+": "add", "-": "subtract", "unary -": "negative"}[function]
                return operate(span, operation, *self.same_type(span, [self.numeric(each) for each in trees]))
        if function in _COMPARISONS:
            read = self.term if function in ("==", "!=") else self.numeric
            sides, _, _ = self.same_type(span, [read(each) for each in trees])
            if Text in map(type, trees) and any(each.is_constant and math.isnan(each.value) for each in sides):
                # Missing text is empty, so that this asks whether it is missing.
                sides = [operate(span, "missing", [each], "1") for each in sides]
            return operate(span, _COMPARISONS[function], sides[:: -1 if function[0] == ">" else 1], "1", kind="truth")
        function = function.lower()
        is_statistic = self.over is not None and function in STATISTICS
        if is_statistic and function in FUNCTIONS:
            # `max(a, b)` compares, and `sum(std(x)^2)` can only go across channels.
            is_statistic = len(trees) == 1 and not _has_statistic(trees[0])
        _check_arguments(tree, STATISTICS if is_statistic else FUNCTIONS, self.over is not None)
        return self.statistic(span, function, trees) if is_statistic else self.function(span, function, trees)

    def same_type(self, span: Span, terms: Sequence[Term]) -> tuple[Sequence[Term], str, float]:
        if not any(each.kind == "text" for each in terms):
            converted, unit, scale = alike(span, terms)
            if unit not in ("", "1") and not all(each.unit or each.is_constant for each in terms):
                self.notes.add(f"a value in its expression states no unit, so it is taken as {unit}")
            return converted, unit, scale
        if any(each.kind != "text" and not (each.is_constant and math.isnan(each.value)) for each in terms):
            raise ExpressionError(span, "text does not go with a number", "put text in quotes, and numbers without")
        return terms, "", 1.0

    def function(self, span: Span, function: str, trees: Sequence[Tree]) -> Term:
        if function in ("previous", "latest", "total"):
            return self.of_earlier_events(span, function, trees)
        if function == "missing":
            return operate(span, "missing", [self.term(trees[0])], "1", kind="truth")
        if function in ("if", "default"):
            test = [self.condition(trees[0])] if function == "if" else []
            given = [*map(self.term, trees[len(test) :]), number(math.nan)][:2]
            choices, unit, scale = self.same_type(span, given)
            kind: Kind = "text" if any(each.kind == "text" for each in choices) else "number"
            return operate(span, function, [*test, *choices], unit, scale, kind)
        reads = self.mixed_reads
        terms = [self.numeric(each) for each in trees]
        is_across = function in ("sum", "mean", "min", "max") and len(terms) == 1
        if is_across and self.mixed_reads > reads:
            raise ExpressionError(
                span, "the channels' units differ", "choose channels of one unit, with a 'select' node"
            )
        if is_across and terms[0].width == 1:
            if self.has_events:
                remedy = "over a window, take it with an 'aggregate' node; total(a) is a running sum"
                raise ExpressionError(span, f"the {function} of one value is that value", remedy)
            if function != "sum":
                self.notes.add(
                    f"{function} goes across channels, and there is one; over time use 'moving' or 'aggregate'"
                )
        return _of_numbers(span, function, terms)

    def argument(self, tree: Tree, variables: Mapping[str, Variable], is_condition: bool = False) -> Program:
        """Check what a statistic takes, which its node works out first."""
        program = Checker(self.text, variables, None, self.channel).program(tree, is_condition=is_condition)
        self.notes |= program.notes
        return program

    def of_earlier_events(self, span: Span, function: str, trees: Sequence[Tree]) -> Term:
        if not self.has_events:
            remedy = "for a signal use 'delay', 'derivative' or 'integrator'; for rows, a 'compute' after this node"
            raise ExpressionError(span, f"{function} is for the fields of events", remedy)
        programs, back = [self.argument(trees[0], self.variables)], number(1)
        like = programs[0].term
        if function == "total":
            self.refuse_text(span, function, programs)
            programs += [self.argument(each, self.variables, is_condition=True) for each in trees[1:]]
            like = replace(like, kind="number")
        elif trees[1:]:
            back = self.numeric(trees[1])
        if not (back.is_bare and back.value in range(1, MAX_BACK + 1)):
            raise ExpressionError(span, "previous cannot go back that far", f"give 1 to {MAX_BACK:,} events")
        return self.read(Statistic(function, tuple(programs), back.value, self.text[slice(*span)]), like)

    def refuse_text(self, span: Span, function: str, programs: Sequence[Program]) -> None:
        if any(each.is_text for each in programs):
            raise ExpressionError(span, f"{function} takes numbers, not text", "count text by a condition: a == 'b'")

    def statistic(self, span: Span, function: str, trees: Sequence[Tree]) -> Term:
        assert self.over is not None
        fraction = 0.5
        if function == "percentile":
            share = self.numeric(trees[1])
            if not (share.is_constant and share.unit in ("", "%") and 0 <= share.value <= 100):
                raise ExpressionError(trees[1].span, "this is not a percentage", "give a number from 0 to 100")
            fraction, trees = share.value / 100, trees[:1]
        if function.startswith("time_of"):
            trees = [*trees, Name(span, "time_s")]
        programs = tuple(self.argument(each, self.over) for each in trees)
        if function not in ("first", "last"):
            self.refuse_text(span, function, programs)
        # Stand-ins for the arguments give the result's channels and unit.
        terms = [replace(each.term, operation="input") for each in programs] or [Term("input")]
        like = product(span, terms[0], terms[1], is_division=True) if terms[1:] else terms[0]
        if unit := {"count": "1", "correlation": "1", "time_of_min": "s", "time_of_max": "s"}.get(function):
            like = replace(like, unit=unit, scale=1.0)
        # A slope keeps both units, so that ms/s is not taken for a plain number.
        like = replace(like, unit=str(like.unit))
        source = Statistic({"median": "percentile"}.get(function, function), programs, fraction)
        return self.read(source, replace(like, kind="text" if like.kind == "text" else "number"))


def _has_statistic(tree: Tree) -> bool:
    if isinstance(tree, Call):
        return tree.function in STATISTICS.keys() - FUNCTIONS or any(map(_has_statistic, tree.arguments))
    return isinstance(tree, WithUnit) and _has_statistic(tree.operand)


def _check_arguments(call: Call, known: Mapping[str, tuple[int, int]], has_statistics: bool) -> None:
    name = call.function.lower()
    if name not in known:
        remedy = _ELSEWHERE.get(name) or suggest(name, {**(STATISTICS if has_statistics else {}), **known}, "functions")
        raise ExpressionError(
            (call.span[0], call.span[0] + len(name)), f"unknown function {quote(call.function)}", remedy
        )
    fewest, most = known[name]
    if not fewest <= len(call.arguments) <= most:
        wanted = {fewest: f"{fewest}", _MANY: f"{fewest} or more"}.get(most, f"{fewest} or {most}")
        cause = f"{name} takes {wanted} argument(s), not {len(call.arguments)}"
        raise ExpressionError(call.span, cause, "separate arguments with commas, and write decimals with a point")


def _of_numbers(span: Span, function: str, terms: list[Term]) -> Term:
    first = terms[0]
    pure = "" if all(each.is_bare for each in terms) else "1"
    match function:
        case "sqrt":
            return power(span, first, number(0.5))
        case "round" if terms[1:]:
            if not (terms[1].is_bare and terms[1].value in range(-15, 16)):
                raise ExpressionError(span, "round takes a number of decimals", "give a whole number up to 15")
            step, unit = number(10.0 ** terms[1].value), simplify(span, first).unit
            whole = _of_numbers(
                span, "round", [operate(span, "multiply", [simplify(span, first), step], unit, first.scale)]
            )
            return operate(span, "divide", [whole, step], unit, first.scale)
        case "abs" | "floor" | "ceil" | "round" | "mod":
            return operate(span, function, *alike(span, terms, is_rounded=function != "abs"))
        case "sign" | "log" | "log10" | "log2":
            return finite(span, operate(span, function, [simplify(span, first)], pure))
        case "sin" | "cos" | "tan" if first.unit and conversion(first.unit, "rad"):
            return operate(span, function, [convert(span, first, "rad", is_asked_for=True)], pure)
        case "sin" | "cos" if first.unit == "s":
            # As in sin(2 * pi * 50 * time_s), where the bare number is in Hz.
            return operate(span, function, [first], pure)
        case "sin" | "cos" | "tan" | "exp" | "tanh":
            return operate(span, function, [as_plain(span, first, function)], pure)
        case "asin" | "acos" | "atan":
            return operate(span, function, [as_plain(span, first, function)], "rad")
        case "atan2":
            return operate(span, function, alike(span, terms)[0], "rad")
    terms, unit, scale = alike(span, terms)
    if function == "clip":
        return operate(span, "min", [operate(span, "max", terms[:2], unit), terms[2]], unit, scale)
    operation = "add" if function in ("sum", "mean") else function
    if len(terms) == 1 and first.width > 1:
        total, count = Term(f"{operation}_across", (terms[0],), unit=unit, scale=scale), first.width
    else:
        total, count = reduce(lambda one, other: operate(span, operation, [one, other], unit, scale), terms), len(terms)
    return operate(span, "divide", [total, number(count)], unit, scale) if function == "mean" else total
