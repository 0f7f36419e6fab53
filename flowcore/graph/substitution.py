"""Puts a graph's parameters in place of `$name`, whether that is a whole value or a part of an expression."""

import re
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

from ..core.errors import Fault, GraphError, InputError, quote, suggest
from ..core.expressions import Expression
from ..core.quantity import Quantity
from .definition import Written

MAX_PARAMETER_VALUES = 2_000_000

# Quoted text is matched too, so that a `$` within it is left alone, unless it is all of the text.
_REFERENCE = re.compile(r"""(['"`]).*?\1|\$(\w+(?:-\w+)*)""")


class Substitution:
    """It counts the values of a whole graph, since parameters within parameters could multiply without end."""

    def __init__(self) -> None:
        self._values = 0

    def fill(self, written: Written, parameters: Mapping[str, Written], is_text: bool) -> Written:
        """Return a value with its parameters filled in, and a leading `$$` as `$`. Raises InputError.

        Where the value `is_text`, a `$` after its start is only a character.
        """
        used: list[Written] = []

        def filled(value: Any, substitutes: bool) -> Any:
            self._count(written, 1)
            if isinstance(value, list):
                return [filled(item, substitutes) for item in value]
            if isinstance(value, dict):
                return {key: filled(item, substitutes) for key, item in value.items()}
            if not (substitutes and isinstance(value, str) and "$" in value[: 1 if is_text else None]):
                return value
            if value.startswith("$$"):
                return value[1:]
            if value[1:] in parameters and value[0] == "$":
                used.append(parameters[value[1:]])
                return filled(used[-1].value, substitutes=False)
            return _REFERENCE.sub(operand, value)

        def operand(match: re.Match[str]) -> str:
            if match[1]:
                name = match[0][2:-1]
                if match[0][1] != "$" or name not in parameters or match[1] in str(parameters[name].value):
                    return match[0]
                used.append(parameters[name])
                return f"{match[1]}{used[-1].value}{match[1]}"
            name = _declared(match[2], parameters)
            used.append(parameters[name])
            text = _as_operand(name, used[-1].value) + match[2][len(name) :]
            self._count(written, len(text))
            return text

        value = filled(written.value, substitutes=True)
        if isinstance(written.value, str) and written.value[1:] in parameters and used:
            return replace(used[0], value=value, place=written.place)
        return replace(written, value=value, uses=frozenset().union(*(each.uses for each in used)))

    def _count(self, written: Written, values: int) -> None:
        self._values += values
        if self._values > MAX_PARAMETER_VALUES:
            cause = f"parameters expand to more than {MAX_PARAMETER_VALUES:,} values"
            raise GraphError(Fault(written.place, cause, "shorten the lists"))


def reads_as_arithmetic(value: object, parameters: Mapping[str, Written]) -> bool:
    """Tell whether a value for a subgraph, whose parameters have no types, is an expression over parameters."""
    if isinstance(value, list | dict):
        items = value.values() if isinstance(value, dict) else value
        return any(reads_as_arithmetic(item, parameters) for item in items)
    if not (isinstance(value, str) and "$" in value):
        return False
    try:
        Expression(
            _REFERENCE.sub(lambda match: match[0] if match[1] else f"(`{_declared(match[2], parameters)}`)", value)
        )
    except InputError:
        return False
    return True


def _declared(written: str, parameters: Mapping[str, Written]) -> str:
    """Return the longest name that begins the text, as a name may hold a `-` and be followed by one."""
    name = written
    while name not in parameters and "-" in name:
        name = name.rpartition("-")[0]
    if name not in parameters:
        remedy = suggest(written, parameters, "parameters under 'params:'")
        raise InputError(f"unknown parameter {quote('$' + written)}", remedy)
    return name


def _as_operand(name: str, value: object) -> str:
    if not isinstance(value, str | Real | Quantity):
        raise InputError(f"${name} is {quote(value)}, which cannot be part of an expression", "give it one value")
    text = f"{value.value!r} {value.unit}" if isinstance(value, Quantity) else str(value)
    try:
        Expression(text)
    except InputError as error:
        raise InputError(f"${name} cannot be part of an expression: {error.cause}", error.remedy) from None
    return f"({text})"
