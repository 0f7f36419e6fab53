"""Checked expressions, and the rules by which their units combine."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

from ..._ext.core.evaluator import apply
from ..labels import suffixed
from ..units import UNCALIBRATED, calibrated, conversion, highest_power, multiply, raised, simplified
from .syntax import ExpressionError, Span

Kind: TypeAlias = Literal["number", "truth", "text"]

_LARGEST_POWER = 12


class _Product(str):
    """The unit of a product, which may be simplified. One that a user states, such as mV/V, is kept."""


@dataclass(frozen=True)
class Term:
    """An operation of the evaluator on other terms, or a `constant`, an `input` or a `channel` of one.

    `value` is the constant, or the number of the input or channel. The unit "" is not stated and fits any other.
    `scale` is the product of the bare numbers that multiply the term, which may be a conversion done by hand.
    """

    operation: str
    arguments: tuple["Term", ...] = ()
    value: float = 0.0
    width: int = 1
    kind: Kind = "number"
    unit: str = field(default="", compare=False)
    scale: float = field(default=1.0, compare=False)

    @property
    def is_constant(self) -> bool:
        return self.operation == "constant"

    @property
    def is_bare(self) -> bool:
        return self.is_constant and not self.unit


def number(value: float, unit: str = "") -> Term:
    return Term("constant", value=value, unit=unit)


def operate(
    span: Span, operation: str, arguments: Sequence[Term], unit: str, scale: float = 1.0, kind: Kind = "number"
) -> Term:
    """Apply an operation to each channel, at once if the arguments are constant. A lone channel meets all."""
    if all(each.is_constant for each in arguments):
        return Term("constant", value=apply(operation, *(each.value for each in arguments)), unit=unit, kind=kind)
    width = max(each.width for each in arguments)
    if any(each.width not in (1, width) for each in arguments):
        counts = " and ".join(str(each.width) for each in arguments if each.width > 1)
        raise ExpressionError(
            span, f"signals of {counts} channels do not go together", "give each the same number, or one"
        )
    spread = [
        each if each.width == width or each.is_constant else Term("spread", (each,), width=width) for each in arguments
    ]
    return Term(operation, tuple(spread), 0.0, width, kind, unit, scale)


def _is_done_by_hand(term: Term, factor: float) -> bool:
    """Tell whether the term's bare numbers make this conversion. Beside a large one they may hold a factor of two."""
    leeway = 2.001 if max(factor, 1 / factor) >= 50 else 1.01
    return not term.is_constant and 1 / leeway <= term.scale / factor <= leeway


def convert(span: Span, term: Term, unit: str, is_asked_for: bool = False) -> Term:
    """Return a term in a unit. Where the user has asked for that unit, they may have converted by hand."""
    factor = conversion(term.unit, unit)
    if factor is None:
        bridge = multiply(unit, raised(term.unit, -1))
        remedy = f"give the numbers their units, or change the unit with a factor such as 1 {bridge}"
        if is_asked_for:
            remedy = f"ask for a unit that fits, as the field {suffixed('NAME', term.unit)} does; or {remedy}"
        raise ExpressionError(span, f"wrong unit: {_spoken(term.unit)} does not go with {_spoken(unit)}", remedy)
    if factor == 1:
        return replace(term, unit=unit)
    if is_asked_for and _is_done_by_hand(term, factor):
        return replace(term, unit=unit, scale=term.scale / factor)
    is_near = term.scale > 0 and abs(math.log(term.scale) - math.log(factor)) < abs(math.log(term.scale))
    if _is_done_by_hand(term, factor) or (is_asked_for and is_near and not term.is_constant):
        raise _converted_twice(span, term, unit)
    # A division by 1000 is exact where a multiplication by 0.001 is not.
    if (divisor := conversion(unit, term.unit) or 1.0) > 1 and divisor.is_integer():
        return operate(span, "divide", [term, number(divisor)], unit, term.scale)
    return operate(span, "multiply", [term, number(factor)], unit, term.scale)


def _converted_twice(span: Span, term: Term, unit: str) -> ExpressionError:
    cause = f"{_spoken(term.unit)} and {_spoken(unit)} are converted, and the factor {term.scale:g} may do that too"
    return ExpressionError(span, cause, "leave a conversion out; write a true factor as a percentage, or with units")


def _spoken(unit: str) -> str:
    return "a plain number" if unit == "1" else unit


def simplify(span: Span, term: Term) -> Term:
    return convert(span, term, simplified(term.unit)) if isinstance(term.unit, _Product) else term


def as_result(span: Span, term: Term, unit: str) -> Term:
    """Return a term in the unit that its user states. One without a unit is taken to be in it, as a bare number is."""
    if not unit or term.kind == "text":
        return simplify(span, term)
    if unit == "%" or conversion(term.unit, unit) is None:
        term = simplify(span, term)
    if conversion(term.unit, unit) is None and term.unit in ("1", *UNCALIBRATED):
        return replace(term, unit=unit)
    return convert(span, term, unit, is_asked_for=True)


def as_plain(span: Span, term: Term, function: str) -> Term:
    """Return a term as a pure number, which an exponent must be."""
    if term.unit in UNCALIBRATED:
        return term
    if conversion(term.unit, "1") is None:
        cause = f"wrong unit: {function} takes a plain number, not {term.unit}"
        raise ExpressionError(span, cause, f"divide it by a value in that unit, such as (1 {term.unit})")
    return convert(span, term, "1")


def alike(span: Span, terms: Sequence[Term], is_rounded: bool = False) -> tuple[list[Term], str, float]:
    """Bring terms to one unit, so as to add or compare them. Return them, the unit and their scale."""
    terms = [simplify(span, each) for each in terms]
    varying = [each for each in terms if not each.is_constant]
    unit = next((each.unit for each in (*varying, *terms) if each.unit), "")
    if unit == "%" and not any(each.unit for each in varying) and not all(each.unit for each in terms):
        if varying:
            remedy = "write the bare number that you mean: 80 or 0.8 for 80 %"
            raise ExpressionError(span, "a percentage meets a value that states no unit", remedy)
        unit = "1"
    for term in varying:
        for other in {each.unit for each in terms}:
            if (factor := conversion(term.unit, other) or 1) != 1 and _is_done_by_hand(term, factor):
                raise _converted_twice(span, term, other)
    # Nobody thinks of a rate in this unit, so a bare number or a rounding cannot be meant in it.
    is_raw_rate = unit == "1/ms" and all(each.scale == 1 for each in terms)
    if is_raw_rate and (is_rounded or any(each.is_bare and abs(each.value) >= 1 for each in terms)):
        raise ExpressionError(
            span, "this rate is in 1/ms", "give a number its unit, as in 60 bpm, or write 60000 / rr_ms"
        )
    return [convert(span, each, unit) for each in terms], unit, varying[0].scale if varying else 1.0


def product(span: Span, left: Term, right: Term, is_division: bool) -> Term:
    """Multiply or divide. A value without a stated unit counts as a plain number."""
    power = -1 if is_division else 1
    units = [left.unit, raised(right.unit, power) if is_division else right.unit]
    scales = [abs(each.value) if each.is_bare else each.scale for each in (left, right)]
    scale = apply("divide" if is_division else "multiply", *scales)
    if left.is_constant != right.is_constant and (factor_unit := units[right.is_constant]):
        own, is_divisor = units[left.is_constant], is_division and left.is_constant
        unit = multiply(factor_unit, own or "1") if is_divisor else calibrated(own, factor_unit)
        scale = 1.0 if own in UNCALIBRATED else scale
    else:
        unit = multiply(*units) or units[0] or units[1]
    if all(each not in ("", "1") for each in units) or any(isinstance(each.unit, _Product) for each in (left, right)):
        unit = _Product(unit)
    if unit == "rad" and math.isclose(scale, 180 / math.pi, rel_tol=1e-3):
        unit, scale = "deg", 1.0
    if not is_division:
        return operate(span, "multiply", [left, right], unit, scale)
    quotient = operate(span, "divide", [left, right], unit, scale)
    return quotient if right.is_constant and right.value else finite(span, quotient)


def finite(span: Span, term: Term) -> Term:
    """Make an infinite result missing at once, or it would pass for a large number."""
    return operate(span, "finite", [term], term.unit, term.scale)


def power(span: Span, base: Term, exponent: Term) -> Term:
    exponent = as_plain(span, exponent, "an exponent")
    if not exponent.is_constant:
        return finite(span, operate(span, "power", [as_plain(span, base, "a varying power"), exponent], "1"))
    if base.unit not in ("", "1") and not abs(exponent.value) * highest_power(base.unit) <= _LARGEST_POWER:
        remedy = f"divide it by a value in that unit first, such as (1 {base.unit})"
        raise ExpressionError(span, f"a unit cannot be raised beyond the power of {_LARGEST_POWER}", remedy)
    unit = base.unit if base.unit in ("", "1") else raised(base.unit, exponent.value)
    unit = _Product(unit) if isinstance(base.unit, _Product) else unit
    scale = apply("power", base.scale, exponent.value)
    if quicker := {2.0: "square", 3.0: "cube", 0.5: "sqrt"}.get(exponent.value):
        return operate(span, quicker, [base], unit, scale)
    return finite(span, operate(span, "power", [base, exponent], unit, scale))
