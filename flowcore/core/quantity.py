"""A number with its unit, as a user writes it."""

import math
import re
from dataclasses import dataclass
from fractions import Fraction

from .errors import InputError, quote
from .expressions import constant
from .units import exact_conversion

_NUMBER_AND_UNIT = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*([^\d\s,.:_+\-*^<>=!].*)?")
# What makes a unit arithmetic: a number that is no power, other than in `per 100 g`, or a sum.
_ARITHMETIC = re.compile(r"(?<![\w^.\-])(?!100 ?(?:g|m[lL])\b)[\d.]|\w-\d+\s*[^\d\s/*]|\bpi\b|[+<>=,]|\s-|-\s")
_OPERATOR = re.compile(r"[^\s][-+*/^(]|[-+*/^(]\s")
_LONGEST_PLAIN = 64


@dataclass(frozen=True)
class Quantity:
    """A number and the unit it was written with. As a parameter's type, it suits levels of the input."""

    value: float
    unit: str = ""

    @classmethod
    def parse(cls, written: object) -> "Quantity":
        """Read `110 ms`, `110ms`, a bare number, or arithmetic such as `5 V/1023`."""
        if isinstance(written, Quantity):
            return written
        text = str(written).strip().replace("−", "-") if isinstance(written, str | int | float) else ""
        cause, remedy = f"{quote(written)} is not a finite number", "write it like 0.5 or 110 ms"
        match = _NUMBER_AND_UNIT.fullmatch(text) if len(text) <= _LONGEST_PLAIN else None
        if match and not _ARITHMETIC.search(match[2] or ""):
            # Such a unit is kept as it is written, however odd.
            value, unit = float(match[1]), match[2] or ""
        elif _OPERATOR.search(text) or "," not in text:
            try:
                value, unit = constant(text)
            except InputError as error:
                if _OPERATOR.search(text):
                    cause, remedy = f"{cause}: {error.cause}", error.remedy
                raise InputError(cause, remedy) from None
        else:
            raise InputError(cause, "write decimals with a point")
        if not math.isfinite(value):
            raise InputError(cause, remedy)
        return cls(value, unit)

    def to(self, unit: str) -> float:
        """Return the value in `unit`. A bare number is taken to be in it already."""
        ratio = exact_conversion(self.unit, unit)
        if ratio is None:
            raise InputError(
                f"wrong unit: '{self}' cannot be converted to {unit}",
                f"give it in {unit}, or in a unit that converts to {unit}",
            )
        try:
            return float(Fraction(repr(self.value)) * ratio)
        except OverflowError:
            raise InputError(f"'{self}' is too large", "give a smaller value") from None

    def __str__(self) -> str:
        return f"{self.value:.12g} {self.unit}".strip()
