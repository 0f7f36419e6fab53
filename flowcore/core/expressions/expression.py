"""An expression as a parameter's value."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from ..errors import InputError, quote
from .checker import Checker, Variable, variable_names
from .program import Program
from .syntax import ExpressionError, Number, WithUnit, names_in, parse


@contextmanager
def _pointing_into(text: str) -> Iterator[None]:
    try:
        yield
    except ExpressionError as fault:
        raise fault.shown_in(text) from None


def constant(text: str) -> tuple[float, str]:
    """Return the value and the unit of arithmetic on numbers. Raises InputError."""
    with _pointing_into(text):
        tree = parse(text, None)
        # A lone number keeps its unit as it is written, since `1 mV/V` calibrates.
        if isinstance(tree, WithUnit) and isinstance(tree.operand, Number):
            return tree.operand.value, tree.unit
        term = Checker(text, {}).numeric(tree)
        if term.kind == "truth" or text.lower() in ("true", "false"):
            raise ExpressionError(tree.span, "this is a condition", "give a number")
        return term.value, "" if term.unit == "1" else str(term.unit)


@dataclass(frozen=True, init=False)
class Expression:
    """A parameter of this type takes an expression, whose syntax is checked at once."""

    text: str
    #: The variables that it seems to read, before their names are known.
    names: frozenset[str] = field(compare=False)

    def __init__(self, written: object) -> None:
        if not isinstance(written, str | int | float | Expression):
            raise InputError(f"{quote(written)} is not an expression", 'write it in quotes, like "max(a, b) / 2"')
        text = str(written).strip()
        with _pointing_into(text):
            vars(self).update(text=text, names=frozenset(names_in(parse(text, frozenset()))))

    def __str__(self) -> str:
        return self.text

    def compile(
        self,
        variables: Mapping[str, Variable],
        *,
        unit: str = "",
        is_condition: bool = False,
        over: Mapping[str, Variable] | None = None,
    ) -> Program:
        """Check it against the variables, and return what computes it, in `unit` if one is given.

        With `over`, it may take statistics of those variables. Raises InputError.
        """
        known = {**variables, **(over or {})}
        width = max((len(each.units) for each in known.values()), default=1)
        mixed = [each.units for each in known.values() if len(set(each.units)) > 1]
        units_of = [tuple(units[channel % len(units)] for units in mixed) for channel in range(width)]
        with _pointing_into(self.text):
            tree = parse(self.text, frozenset(variable_names(known)))
            programs = {
                units: Checker(self.text, variables, over, channel).program(tree, unit, is_condition)
                for units, channel in dict(zip(units_of, range(width), strict=True)).items()
            }
            first, *others = programs.values()
            if any(each != first for each in others):
                raise ExpressionError(
                    tree.span, "the channels' units differ", "choose channels of one unit, with 'select'"
                )
        return replace(first, units=tuple(programs[units].units[0] for units in units_of[: first.term.width]))
