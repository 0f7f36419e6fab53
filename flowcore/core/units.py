"""Units as people type them: `110 ms`, `µV`, `mmHg/V`, `m/s²`.

A table serves in place of a units library, whose import would outlast a short run. A symbol that is not in
the table (`NU`, `counts`) is a dimension of its own. The empty unit means "not stated" and fits any other.
"""

import math
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

from .errors import InputError, quote

_Powers = dict[str, int]
_PREFIXES = {"n": -9, "u": -6, "m": -3, "c": -2, "h": 2, "k": 3, "M": 6}


def _prefixed(symbol: str, prefixes: str, dimension: _Powers) -> dict[str, tuple[Fraction, _Powers]]:
    scaled = {prefix + symbol: (Fraction(10) ** _PREFIXES[prefix], dimension) for prefix in prefixes}
    return {symbol: (Fraction(1), dimension), **scaled}


# Fractions, so that `110 ms` is exactly the float 0.11.
_TABLE: dict[str, tuple[Fraction, _Powers]] = {
    **_prefixed("s", "num", {"s": 1}),
    **_prefixed("Hz", "mkM", {"s": -1}),
    **_prefixed("V", "numk", {"V": 1}),
    **_prefixed("A", "num", {"A": 1}),
    **_prefixed("Pa", "hkM", {"Pa": 1}),
    **_prefixed("m", "umck", {"m": 1}),
    **_prefixed("T", "num", {"T": 1}),
    "min": (Fraction(60), {"s": 1}),
    "h": (Fraction(3600), {"s": 1}),
    "bpm": (Fraction(1, 60), {"s": -1}),
    "mmHg": (Fraction("133.322387415"), {"Pa": 1}),
    "cmH2O": (Fraction("98.0665"), {"Pa": 1}),
    "psi": (Fraction("6894.757293168"), {"Pa": 1}),
    "bar": (Fraction(100_000), {"Pa": 1}),
    "mbar": (Fraction(100), {"Pa": 1}),
    "g": (Fraction("9.80665"), {"m": 1, "s": -2}),
    "mg": (Fraction("0.00980665"), {"m": 1, "s": -2}),
    "rad": (Fraction(1), {"rad": 1}),
    "deg": (Fraction(math.pi) / 180, {"rad": 1}),
    "dps": (Fraction(math.pi) / 180, {"rad": 1, "s": -1}),
    "degC": (Fraction(1), {"degC": 1}),
    "%": (Fraction(1, 100), {}),
}
# Other spellings, in lower case; only where case cannot change the meaning.
_SPELLINGS = {
    **{symbol.lower(): symbol for symbol in ("mmHg", "cmH2O", "kPa", "hPa", "Hz", "kHz", "uV", "bpm", "V")},
    **dict.fromkeys(("sec", "secs", "second", "seconds"), "s"),
    **dict.fromkeys(("minute", "minutes"), "min"),
    **dict.fromkeys(("hr", "hour", "hours"), "h"),
    **dict.fromkeys(("volt", "volts"), "V"),
    **dict.fromkeys(("°c", "degc"), "degC"),
    "msec": "ms",
    "mv": "mV",
    "pct": "%",
    "°": "deg",
    "torr": "mmHg",
}
_FACTOR = re.compile(r"([*./·]?)([^*./·^]+?)(?:\^?(-?[1-9]))?(?=[*./·]|$)")
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*((?:[^\d,.:+\-\s]|(?<=\s)1/).*)?")
_LONGEST = 64


@lru_cache(maxsize=1024)
def _symbols(unit: str) -> tuple[tuple[str, int], ...]:
    # Turning a header into capitals makes a Greek capital of the µ.
    text = re.sub("[μ\u039c]", "u", unicodedata.normalize("NFKC", unit)).replace("−", "-").replace(" ", "")
    factors = _FACTOR.findall(text) if len(text) <= _LONGEST else []
    if not factors:
        return ((unit, 1),) if text else ()
    powers: Counter[str] = Counter()
    for operator, symbol, power in factors:
        if symbol != "1":
            name = symbol if symbol in _TABLE else _SPELLINGS.get(symbol.lower(), symbol)
            powers[name] += int(power or 1) * (-1 if operator == "/" else 1)
    return tuple(powers.items())


def _in_base_units(unit: str) -> tuple[Fraction, _Powers]:
    scale = Fraction(1)
    dimension: Counter[str] = Counter()
    for symbol, power in _symbols(unit):
        size, bases = _TABLE.get(symbol, (Fraction(1), {symbol: 1}))
        scale *= size**power
        for base, exponent in bases.items():
            dimension[base] += exponent * power
    return scale, {base: exponent for base, exponent in dimension.items() if exponent}


def _ratio(source: str, target: str) -> Fraction | None:
    if not source or not target:
        return Fraction(1)
    (source_scale, source_dimension), (target_scale, target_dimension) = map(_in_base_units, (source, target))
    return source_scale / target_scale if source_dimension == target_dimension else None


def conversion(source: str, target: str) -> float | None:
    """Return the factor from one unit to another, or None if they measure different things."""
    ratio = _ratio(source, target)
    return None if ratio is None else float(ratio)


def is_known(unit: str) -> bool:
    """Tell whether the unit is made only of symbols that flowcore can convert."""
    symbols = _symbols(unit)
    return bool(symbols) and all(symbol in _TABLE for symbol, _ in symbols)


def multiply(*units: str) -> str:
    """Return the unit of a product. It is empty if any factor's unit is."""
    if not all(units):
        return ""
    powers: Counter[str] = Counter()
    for unit in units:
        powers.update(dict(_symbols(unit)))

    def spelt(sign: int) -> list[str]:
        chosen = ((symbol, power * sign) for symbol, power in powers.items() if power * sign > 0)
        return [symbol if power == 1 else f"{symbol}^{power}" for symbol, power in chosen]

    return "/".join(["*".join(spelt(1)) or "1", *spelt(-1)])


@dataclass(frozen=True)
class Quantity:
    """A number and the unit it was written with. As a parameter's type, it suits levels of the input."""

    value: float
    unit: str = ""

    @classmethod
    def parse(cls, written: object) -> "Quantity":
        """Read `110 ms`, `110ms` or a bare number."""
        if isinstance(written, Quantity):
            return written
        text = str(written).strip().replace("−", "-") if isinstance(written, str | int | float) else ""
        match = _NUMBER.fullmatch(text) if len(text) <= _LONGEST else None
        if match is None or not math.isfinite(float(match[1])):
            remedy = "write decimals with a point" if "," in text else "write it like 0.5 or 110 ms"
            raise InputError(f"{quote(written)} is not a finite number", remedy)
        return cls(float(match[1]), match[2] or "")

    def to(self, unit: str) -> float:
        """Return the value in `unit`. A bare number is taken to be in it already."""
        ratio = _ratio(self.unit, unit)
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
