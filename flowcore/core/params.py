"""A node's parameters are declared once, and from that they are validated, documented and put in the schema."""

import errno
import inspect
import math
import os
import types
import typing
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path, PurePath
from typing import Any, ClassVar, Final, Literal, get_args, get_origin

import msgspec
import numpy as np

from .errors import InputError, quote, suggest
from .expressions import Expression
from .quantity import Quantity
from .units import conversion

REQUIRED: Final[Any] = object()
_ARITHMETIC = {"type": "string", "pattern": r"^\s*([-+.0-9(]|pi|\w+\()"}
_COUNTED = ("sample", "event", "beat", "row")


@dataclass(frozen=True)
class Count:
    """A length written as `25 samples` or `7 beats`. A parameter of the type `float | Count` takes it, or a time."""

    items: int

    def __str__(self) -> str:
        return f"{self.items} samples"


@dataclass(frozen=True)
class Parameter:
    """One parameter's declaration; see `param`."""

    doc: str = ""
    default: Any = REQUIRED
    unit: str = ""
    above: float | None = None
    at_least: float | None = None
    at_most: float | None = None
    live: bool = False
    annotation: Any = Any

    @cached_property
    def kinds(self) -> tuple[Any, ...]:
        """Return the annotation's alternatives: `float | None` has two."""
        is_union = get_origin(self.annotation) in (typing.Union, types.UnionType)
        return get_args(self.annotation) if is_union else (self.annotation,)

    @cached_property
    def takes_arithmetic(self) -> bool:
        """This is true if no part of a value is text, so that `$` within one can only name a parameter."""
        return _leaves(self.annotation) <= {float, int, Quantity, Count, Expression, type(None)}

    def convert(self, written: object) -> Any:
        """Return a value that a user wrote in the declared type and unit, or raise InputError."""
        value = _plain(written)
        if value is None:
            if type(None) in self.kinds or self.annotation is Any:
                return None
            raise InputError("it has no value", f"give {self.type_name}")
        if Quantity in self.kinds:
            return Quantity.parse(value)
        if Path in self.kinds:
            return as_path(self._typed(value, str))
        if Expression in _leaves(self.annotation):
            return Expression(value) if Expression in self.kinds else _expressions(value)
        if Count in self.kinds:
            return self._length(Quantity.parse(value))
        if float in self.kinds and not isinstance(value, list):
            value = self._number(value)
        elif self.takes_arithmetic:
            value = self._worked_out(value)
        converted = self._typed(value, self.annotation)
        self._check_bounds(converted)
        return converted

    def _worked_out(self, value: object) -> object:
        """Return a whole number or a list, with numbers in place of the arithmetic in it."""
        if isinstance(value, list):
            return [self._worked_out(item) for item in value]
        if not isinstance(value, str) or value.strip().isdigit():
            return value
        number = self._number(value)
        return int(number) if int in _leaves(self.annotation) and number.is_integer() else number

    def _length(self, quantity: Quantity) -> float | Count:
        if quantity.unit.lower().removesuffix("s") not in _COUNTED:
            self._check_bounds(seconds := self._number(quantity))
            return seconds
        least = 0 if self.at_least == 0 else 1
        if not (quantity.value.is_integer() and least <= quantity.value <= 2**53):
            raise InputError(f"'{quantity}' is not a possible count", f"give a whole number of at least {least}")
        return Count(int(quantity.value))

    def _number(self, value: object) -> float:
        quantity = Quantity.parse(value)
        if not quantity.unit:
            return quantity.value + 0.0  # never -0.0
        if not self.unit and conversion(quantity.unit, "1") is None:
            raise InputError(f"wrong unit: '{quantity}' should be a plain number", "leave the unit out")
        return quantity.to(self.unit or "1")

    def _typed(self, value: object, annotation: Any) -> Any:
        if str in self.kinds and int not in self.kinds and type(value) in (int, float):
            value = str(value)
        if get_origin(self.kinds[0]) is list and not isinstance(value, list):
            value = [value]
        try:
            return msgspec.convert(value, annotation, strict=False)
        except msgspec.ValidationError as error:
            if get_origin(annotation) is Literal:
                choices = suggest(value, map(str, get_args(annotation)), "choices")
                raise InputError(f"{quote(value)} is not a choice", choices) from None
            raise InputError(f"{quote(value)} does not fit ({error})", f"give {self.type_name}") from None

    def _check_bounds(self, value: object) -> None:
        if isinstance(value, list):
            for item in value:
                self._check_bounds(item)
        elif isinstance(value, int | float):
            if isinstance(value, float) and not math.isfinite(value):
                raise InputError(f"{value} is not a finite number", "give finite numbers only")
            if (
                (self.above is not None and value <= self.above)
                or (self.at_least is not None and value < self.at_least)
                or (self.at_most is not None and value > self.at_most)
            ):
                given = f"{quote(value)} {self.unit}".strip()
                raise InputError(f"{given} is out of range", f"give a value {self.bounds}")

    @property
    def bounds(self) -> str:
        named = {"above": self.above, "at least": self.at_least, "at most": self.at_most}
        return " and ".join(
            f"{words} {bound:.10g} {self.unit}".strip() for words, bound in named.items() if bound is not None
        )

    @property
    def type_name(self) -> str:
        names = " or ".join(_type_name(kind) for kind in self.kinds if kind not in (type(None), Count))
        names += f" in {self.unit}" if self.unit else ""
        return f"{names}, or a count" if Count in self.kinds else names

    def schema(self) -> dict[str, Any]:
        """Return the JSON Schema of the value, as it is written in a graph file."""
        options: list[dict[str, Any]] = [{"type": "string", "pattern": r"^\$"}]
        for kind in self.kinds:
            if kind in (float, Quantity, Count):
                options += [{"type": "number"}, _ARITHMETIC]
            elif Expression in _leaves(kind):
                text = {"type": ["string", "number"]}
                options.append(text if kind is Expression else {"type": "object", "additionalProperties": text})
            elif self.takes_arithmetic and kind is not type(None):
                options += [_numbers_schema(kind), _numbers_schema(get_args(kind)[0] if get_args(kind) else kind)]
            else:
                options.append(msgspec.json.schema(str if kind is Path else kind))
                if get_origin(kind) is list:
                    options.append(msgspec.json.schema(get_args(kind)[0]))
        return {"description": self.doc, "anyOf": options}


def _leaves(kind: Any) -> set[Any]:
    """Return the types of the single values in an annotation. A mapping's keys do not count."""
    parts = get_args(kind)[get_origin(kind) is dict :]
    return set().union(*map(_leaves, parts)) if parts and get_origin(kind) is not Literal else {kind}


def _numbers_schema(kind: Any) -> dict[str, Any]:
    if get_origin(kind) is list:
        return {"type": "array", "items": _numbers_schema(get_args(kind)[0])}
    return {"anyOf": [msgspec.json.schema(float if kind in (Quantity, Count) else kind), _ARITHMETIC]}


def _expressions(value: object) -> dict[str, Expression]:
    if not isinstance(value, dict):
        raise InputError(f"{quote(value)} is not a mapping", 'write it like {pp_mmHg: "sbp_mmHg - dbp_mmHg"}')
    parsed = {}
    for name, text in value.items():
        try:
            parsed[str(name)] = Expression(text)
        except InputError as error:
            raise InputError(f"in {quote(name)}, {error.cause}", error.remedy) from None
    return parsed


def as_path(text: str) -> Path:
    """Return a path, with a user's `~` expanded. Raise InputError for one that pathlib would raise on."""
    try:
        path = Path(os.path.expanduser(text))  # noqa: PTH111
        path.stat()
    except (OSError, ValueError) as error:
        if isinstance(error, ValueError) or error.errno in (errno.ENAMETOOLONG, errno.ELOOP):
            cause = error.strerror if isinstance(error, OSError) else error
            raise InputError(f"{quote(text)} cannot be a path: {cause}", "check its name") from None
    return path


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, PurePath | Count) else value


def _type_name(kind: object) -> str:
    if get_origin(kind) is Literal:
        return " or ".join(map(str, get_args(kind)))
    if get_origin(kind) is list:
        item = get_args(kind)[0]
        if get_origin(item) is list:
            return "a list of lists"
        return "a list of numbers" if item is float else "a list of items"
    names: dict[object, str] = {
        float: "a number",
        int: "a whole number",
        bool: "true or false",
        str: "text",
        Path: "a path",
        Expression: "an expression",
        dict[str, Expression]: "a mapping of names to expressions",
        Quantity: "a number with or without a unit",
    }
    return names.get(kind, "a value")


def param(
    doc: str,
    *,
    default: Any = REQUIRED,
    unit: str = "",
    above: float | None = None,
    at_least: float | None = None,
    at_most: float | None = None,
    live: bool = False,
) -> Any:
    """Declare a node's parameter: `cutoff: float = param("Corner frequency.", unit="Hz", above=0)`.

    With `unit`, users may write any unit that converts, and the node gets a float in this one. A `live`
    parameter may be changed during a run: the node's `setup` is called again and its state is kept.
    """
    return Parameter(doc, default, unit, above, at_least, at_most, live)


def declared_parameters(owner: type) -> dict[str, Parameter]:
    """Return a class's parameters: those it inherits, and its annotated attributes bar `state` and private ones."""
    found: dict[str, Parameter] = {}
    for base in reversed(owner.__mro__[1:]):
        found.update(vars(base).get("parameters", {}))
    written = {
        name: each for name, each in inspect.get_annotations(owner).items() if name != "state" and name[0] != "_"
    }
    # Only these are resolved, since the others may name types that exist for the type checker alone.
    hints = typing.get_type_hints(type("Hints", (), {"__annotations__": written, "__module__": owner.__module__}))
    annotations = {name: each.annotation for name, each in found.items() if name in vars(owner)}
    annotations |= {name: each for name, each in hints.items() if ClassVar not in (each, get_origin(each))}
    for name, annotation in annotations.items():
        value = vars(owner).get(name, REQUIRED)
        declared = value if isinstance(value, Parameter) else replace(found.get(name, Parameter()), default=value)
        found[name] = replace(declared, annotation=annotation)
    for name, value in vars(owner).items():
        if isinstance(value, Parameter) and name not in found:
            raise TypeError(f"{owner.__name__}.{name} needs a type, as in `{name}: float = param(…)`")
    return found
