"""Units as people type them: `110 ms`, `µV`, `mmHg/V`, `m/s²`.

A table serves in place of a units library, whose import would outlast a short run. A symbol that is not in
the table (`NU`, `counts`) is a dimension of its own. The empty unit means "not stated" and fits any other.
"""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from fractions import Fraction
from functools import lru_cache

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
    **_prefixed("L", "um", {"L": 1}),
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
    "ml": "mL",
    "pct": "%",
    "°": "deg",
    "torr": "mmHg",
}
#: The units of a raw signal, which a calibration replaces.
UNCALIBRATED = ("", "counts", "count", "adu", "LSB", "NU", "au", "a.u.")
_FACTOR = re.compile(r"([*./·]?)([^*./·^]+)(?:\^(-?\d{1,2}(?:\.\d+)?))?")
_SUPERSCRIPT = re.compile("⁻?[¹²³⁴]")
_BARE_POWER = re.compile(r"(.+?)(-?[1-9])")
_BRACKETS = re.compile(r"(^|[*/·])\s*\(([^()]*)\)(?!\^)")
_LONGEST = 64


def _standard(symbol: str) -> str:
    return symbol if symbol in _TABLE else _SPELLINGS.get(symbol.lower(), symbol)


def _split_power(word: str) -> tuple[str, str]:
    """Split `s2` or `s-1`, but not `SpO2`."""
    match = _BARE_POWER.fullmatch(word)
    is_power = match and (match[2][0] == "-" or _standard(match[1]) in _TABLE)
    return (match[1], match[2]) if match and is_power else (word, "")


def _without_spaces(text: str) -> str:
    """A space multiplies, as in `m s-1`, unless it lies within one symbol, as in `mm Hg`."""

    def joined(match: re.Match[str]) -> str:
        left, (right, power) = match[1], _split_power(match[2])
        has_power, is_known_alone = bool(power or match[3]), _standard(right) in _TABLE
        is_symbol = _standard(left + right) in _TABLE
        is_product = (has_power and is_known_alone) if is_symbol else (has_power or is_known_alone)
        return left + ("*" if is_product or _split_power(left)[1] else "")

    return re.sub(r"([^*./·\s]+)\s+(?=([^*./·^\s]+)(\^?))", joined, text).replace(" ", "")


def _without_brackets(match: re.Match[str]) -> str:
    if match[1] != "/":
        return match[1] + match[2]
    return "/" + re.sub(r"[*·/]|\.(?!\d)", lambda sign: "*" if sign[0] == "/" else "/", match[2])


@lru_cache(maxsize=1024)
def _symbols(unit: str) -> tuple[tuple[str, Fraction], ...]:
    if len(unit) > _LONGEST:
        return ((unit, Fraction(1)),)
    text = unicodedata.normalize("NFKC", _SUPERSCRIPT.sub(r"^\g<0>", unit)).replace("−", "-").replace("a.u.", "au")
    # Turning a header into capitals makes a Greek capital of the µ.
    text = _without_spaces(re.sub("[μ\u039c]", "u", text).replace(" per ", "/"))
    text = _BRACKETS.sub(_without_brackets, text)
    factors = _FACTOR.findall(text)
    if not factors:
        return ((unit, Fraction(1)),) if text else ()
    powers: defaultdict[str, Fraction] = defaultdict(Fraction)
    for operator, word, stated in factors:
        symbol, power = (word, stated) if stated else _split_power(word)
        if symbol != "1":
            powers[_standard(symbol)] += _exponent(float(power or 1)) * (-1 if operator == "/" else 1)
    return tuple(powers.items())


def _exponent(power: float) -> Fraction:
    return Fraction(power).limit_denominator(100)


def _in_base_units(unit: str) -> tuple[Fraction, dict[str, Fraction]]:
    scale = Fraction(1)
    dimension: defaultdict[str, Fraction] = defaultdict(Fraction)
    for symbol, power in _symbols(unit):
        size, bases = _TABLE.get(symbol, (Fraction(1), {symbol: 1}))
        scale *= size ** math.floor(power) * Fraction(size ** (power % 1))
        for base, exponent in bases.items():
            dimension[base] += exponent * power
    return scale, {base: exponent for base, exponent in dimension.items() if exponent}


@lru_cache(maxsize=1024)
def exact_conversion(source: str, target: str) -> Fraction | None:
    if not source or not target:
        return Fraction(1)
    (source_scale, source_dimension), (target_scale, target_dimension) = map(_in_base_units, (source, target))
    ratio = source_scale / target_scale
    return ratio if source_dimension == target_dimension and 1e-300 < ratio < 1e300 else None


def conversion(source: str, target: str) -> float | None:
    """Return the factor from one unit to another, or None if they measure different things."""
    ratio = exact_conversion(source, target)
    return None if ratio is None else float(ratio)


def is_known(unit: str) -> bool:
    """Tell whether the unit is made only of symbols that flowcore can convert."""
    symbols = _symbols(unit)
    return bool(symbols) and all(symbol in _TABLE for symbol, _ in symbols)


def multiply(*units: str) -> str:
    """Return the unit of a product. It is empty if any factor's unit is."""
    if not all(units):
        return ""
    return _spelt(each for unit in units for each in _symbols(unit))


def raised(unit: str, power: float) -> str:
    """Return the unit of a power."""
    return unit and _spelt((symbol, own * _exponent(power)) for symbol, own in _symbols(unit))


def highest_power(unit: str) -> float:
    return float(max((abs(power) for _, power in _symbols(unit)), default=1))


def simplified(unit: str) -> str:
    """Return a unit in which like symbols have become the first: `mV*V` gives `mV^2`, and `Hz*s` gives `1`."""
    symbols = _symbols(unit)
    if len(symbols) < 2:
        return unit
    if conversion(unit, "1") is not None:
        return "1"
    # A percentage of something is a share of it, but `%/s` stays.
    is_share = dict(symbols).get("%") == 1 and sum(power > 0 for _, power in symbols) > 1
    kept = [(symbol, power) for symbol, power in symbols if symbol != "%" or not is_share]
    alike = [(next(first for first, _ in kept if conversion(symbol, first)), power) for symbol, power in kept]
    return unit if tuple(alike) == symbols else _spelt(alike)


def calibrated(unit: str, factor_unit: str) -> str:
    """Return the unit of a signal times a constant.

    A raw signal is taken to be in whatever the constant divides by, unless that is a time: `mmHg/V` gives `mmHg`,
    and `V/V` gives `V`, but `m/s^2` stays.
    """
    if unit not in UNCALIBRATED:
        return multiply(unit, factor_unit)
    above, per, below = factor_unit.partition("/(")
    if per and not unit and conversion(below.removesuffix(")"), "1") is not None:
        return above
    symbols = _symbols(factor_unit)
    if len(symbols) == 1 and not symbols[0][1]:
        return unit or symbols[0][0]
    if factor_unit in ("1", "%"):
        return multiply(unit, factor_unit) or factor_unit.strip("1")
    divisors = [each for each in symbols if each[1] < 0 and each[0] not in ("s", "min", "h")]
    if divisors and unit and divisors[-1][0] not in UNCALIBRATED:
        return multiply(unit, factor_unit)
    return _spelt(each for each in symbols if each not in divisors[-1:]) if divisors else factor_unit


def _spelt(symbols: Iterable[tuple[str, Fraction]]) -> str:
    powers: defaultdict[str, Fraction] = defaultdict(Fraction)
    for symbol, power in symbols:
        powers[symbol] += power

    def side(sign: int) -> list[str]:
        chosen = ((symbol, power * sign) for symbol, power in powers.items() if power * sign > 0)
        return [symbol if power == 1 else f"{symbol}^{float(power):g}" for symbol, power in chosen]

    return "/".join(["*".join(side(1)) or "1", *side(-1)])
