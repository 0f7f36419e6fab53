"""Text → tree. Each part of the tree remembers where it was written, so that errors can point at it."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache, partial, reduce
from math import isfinite, nan, pi
from typing import TypeAlias

from ..errors import InputError, quote
from ..units import is_known

MAX_LENGTH = 2000
MAX_DEPTH = 100
MAX_OPERATIONS = 2000

Span: TypeAlias = tuple[int, int]

_WORDS = {"pi": pi, "true": 1.0, "false": 0.0, "missing": nan, "nan": nan}
_NOT, _COMPARISON, _SIGN = 3, 4, 7
_PRECEDENCE = {"or": 1, "and": 2, "+": 5, "-": 5, "*": 6, "/": 6, "^": 8}
_PRECEDENCE |= dict.fromkeys(("<", "<=", ">", ">=", "==", "!=", "in"), _COMPARISON)
_SPELLINGS = {"**": "^", "≤": "<=", "≥": ">=", "≠": "!=", "×": "*", "÷": "/"}
_HINTS = {
    "=": "write == to compare",
    "&": "write 'and'",
    "|": "write 'or', or abs(x) for a size",
    "!": "write 'not'",
    "~": "write 'not'",
    "%": "write mod(a, b) for a remainder; % is a unit, which follows a number",
    "?": "write if(condition, a, b)",
    ",": "write decimals with a point",
    "$": "declare the parameter under 'params:'",
    ")": "remove it, or open a bracket before it",
}
_PASTED = str.maketrans("−–“”‘’", "--\"\"''")  # noqa: RUF001

_SPACE = re.compile(r"\s*")
_OPERATOR = re.compile(r"\*\*|[<>=!]=|[-+*/^<>≤≥≠×÷]|(?i:and|or|in(?=\s*[\[(]))\b")
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_NAME = re.compile(r"[^\W\d]\w*")
_QUOTED = re.compile(r"""(['"`])(.*?)\1""")
_SYMBOL = r"(?!(?i:and|or|not|pi|in(?=\s*\[))\b)((?:[^\W\d_]|[%°‰√])(?:[\w%°⁻]|\.(?!\d))*+)(?!\s*\()"
_FIRST_SYMBOL = re.compile(rf"\s*(?:(?<=\s)1/)?{_SYMBOL}")
_NEXT_SYMBOL = re.compile(rf"(\s*[*/·]\s*|\s+)(?:{_SYMBOL}|(?<=/)\(((?!pi\))[^\W\d_](?:[^\W_]|[ *·.^])*)\))")
_UNIT_POWER = re.compile(r"\^-?\d+(?:\.\d+)?")
_INVERSE = re.compile(r"-[1-9](?=\s*$|\s+\w+-[1-9]|\s*[*/)])")
_SHOWN = 100


@dataclass(frozen=True)
class Number:
    span: Span
    value: float


@dataclass(frozen=True)
class Text:
    span: Span
    value: str


@dataclass(frozen=True)
class Name:
    span: Span
    value: str


@dataclass(frozen=True)
class Call:
    """A function or an operator. `()` stands for brackets, and `[]` for the choice of a channel."""

    span: Span
    function: str
    arguments: tuple["Tree", ...]
    depth: int
    size: int


@dataclass(frozen=True)
class WithUnit:
    span: Span
    operand: "Tree"
    unit: str


Tree: TypeAlias = Number | Text | Name | Call | WithUnit


class ExpressionError(Exception):
    """Something is wrong with a part of an expression."""

    def __init__(self, span: Span, cause: str, remedy: str) -> None:
        self.span, self.cause, self.remedy = span, cause, remedy

    def shown_in(self, text: str) -> InputError:
        """Return the error, with the text and a mark under the part."""
        start, end = self.span
        first = max(0, min(start - _SHOWN // 2, len(text) - _SHOWN))
        line = "".join(each if each.isprintable() else " " for each in text[first : first + _SHOWN])
        mark = " " * (start - first) + "^" * max(1, min(end, first + _SHOWN) - start)
        return InputError(f"{self.cause}\n    {line}\n    {mark}", self.remedy)


@lru_cache(maxsize=256)
def parse(text: str, names: frozenset[str] | None) -> Tree:
    """Parse an expression over some names, which tell a variable from a unit. None allows no variables."""
    if len(text) > MAX_LENGTH:
        cause = f"the expression is longer than {MAX_LENGTH:,} characters"
        raise ExpressionError((MAX_LENGTH, len(text)), cause, "split it over several nodes")
    parser = _Parser(text.translate(_PASTED), names)
    tree = parser.operation(0)
    if parser.skip_space() < len(text):
        raise parser.unexpected("an operator")
    return tree


def names_in(tree: Tree) -> set[str]:
    """Return the variables that a tree reads."""
    if isinstance(tree, Call):
        return set().union(*map(names_in, tree.arguments[:1] if tree.function == "[]" else tree.arguments))
    if isinstance(tree, WithUnit):
        return names_in(tree.operand)
    return {tree.value} if isinstance(tree, Name) else set()


def _depth(tree: Tree) -> int:
    if isinstance(tree, WithUnit):
        return _depth(tree.operand) + 1
    return tree.depth if isinstance(tree, Call) else 0


def _size(tree: Tree) -> int:
    if isinstance(tree, WithUnit):
        return _size(tree.operand)
    return tree.size if isinstance(tree, Call) else 1


def _too_large(span: Span) -> ExpressionError:
    return ExpressionError(span, f"it takes more than {MAX_OPERATIONS:,} operations", "split it over several nodes")


def _too_deep(span: Span) -> ExpressionError:
    return ExpressionError(
        span, f"the expression nests more than {MAX_DEPTH} operations", "split it over several nodes"
    )


def _call(span: Span, function: str, *arguments: Tree) -> Call:
    depth = 1 + max(map(_depth, arguments), default=0)
    if depth > MAX_DEPTH:
        raise _too_deep(span)
    # `a < b < c` has b twice, so the size can grow faster than the text.
    size = 1 + sum(map(_size, arguments))
    if size > MAX_OPERATIONS:
        raise _too_large(span)
    return Call(span, function, arguments, depth, size)


def _is_plain(tree: Tree) -> bool:
    return isinstance(tree, Number) or (
        isinstance(tree, Call) and bool(tree.arguments) and all(map(_is_plain, tree.arguments))
    )


def _binary(operator: str, left: Tree, right: Tree) -> Tree:
    """Join two operands. The unit in `1/60 Hz` or `2^-12 V` is that of the whole."""
    span = left.span[0], right.span[1]
    factor = left.arguments[1] if isinstance(left, Call) and left.function == "*" else left
    if isinstance(right, WithUnit) and (operator == "^" or (operator == "/" and _is_plain(factor))):
        return WithUnit(span, _call(span, operator, left, right.operand), right.unit)
    if operator == "/" and isinstance(right, WithUnit) and isinstance(factor, WithUnit) and isinstance(left, Call):
        # In `x * 200 mmHg / 800 counts` the fraction is one calibration.
        return _call(span, "*", left.arguments[0], _call((factor.span[0], span[1]), "/", factor, right))
    return _call(span, operator, left, right)


class _Parser:
    def __init__(self, text: str, names: Collection[str] | None) -> None:
        self.text, self.names = text, names
        self.at = self.depth = 0

    def skip_space(self) -> int:
        self.take(_SPACE)
        return self.at

    def take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if match := pattern.match(self.text, self.at):
            self.at = match.end()
        return match

    def take_sign(self, sign: str) -> bool:
        is_next = self.text.startswith(sign, self.skip_space())
        self.at += is_next
        return is_next

    def unexpected(self, wanted: str) -> ExpressionError:
        at = self.skip_space()
        if at == len(self.text):
            return ExpressionError((at, at), f"the expression ends where {wanted} should be", "complete it")
        word = _NAME.match(self.text, at) or _NUMBER.match(self.text, at)
        found = word[0] if word else self.text[at]
        remedy = _HINTS.get(found, "write * to multiply" if word else "check the brackets and quotes")
        return ExpressionError((at, at + len(found)), f"{quote(found)} stands where {wanted} should be", remedy)

    def operation(self, least: int) -> Tree:
        """Parse as far as the first operator that binds less tightly than `least`."""
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise _too_deep((self.at, self.at))
        tree, compared = self.operand(), None
        while match := _OPERATOR.match(self.text, self.skip_space()):
            operator = _SPELLINGS.get(match[0], match[0].lower())
            precedence = _PRECEDENCE[operator]
            if precedence < least:
                break
            self.at = match.end()
            if operator == "in":
                tree, compared = self.membership(tree), None
                continue
            right = self.operation(precedence + (operator != "^"))
            if precedence == _COMPARISON and compared:
                tree = _binary("and", tree, _binary(operator, compared, right))
            else:
                tree = _binary(operator, tree, right)
            compared = right if precedence == _COMPARISON else None
        self.depth -= 1
        return tree

    def membership(self, item: Tree) -> Tree:
        """Parse the list in `a in [b, c]`, which stands for `a == b or a == c`."""
        closing = ")" if self.take_sign("(") else "]"
        if closing == "]":
            self.take_sign("[")
        tests = [_binary("==", item, each) for each in self.listed(closing)]
        return reduce(partial(_binary, "or"), tests) if tests else Number((item.span[0], self.at), 0.0)

    def listed(self, closing: str) -> list[Tree]:
        if self.take_sign(closing):
            return []
        items = [self.operation(0)]
        while self.take_sign(","):
            items.append(self.operation(0))
        self.close(closing)
        return items

    def operand(self) -> Tree:
        start = self.skip_space()
        if self.take_sign("+"):
            return self.operation(_SIGN)
        if self.take_sign("-"):
            tree = self.operation(_SIGN)
            span = start, tree.span[1]
            if isinstance(tree, WithUnit):
                return WithUnit(span, _call(span, "unary -", tree.operand), tree.unit)
            return _call(span, "unary -", tree)
        if self.take_sign("("):
            tree = self.operation(0)
            self.close(")")
            return self.with_unit(_call((start, self.at), "()", tree))
        if match := self.take(_NUMBER):
            return self.with_unit(self.number(match))
        if match := self.take(_QUOTED):
            return self.channel_of(Name(match.span(), match[2])) if match[1] == "`" else Text(match.span(), match[2])
        if not _OPERATOR.match(self.text, start) and (match := self.take(_NAME)):
            return self.named(match[0], match.span())
        raise self.unexpected("a number, a name or a bracket")

    def close(self, bracket: str) -> None:
        if not self.take_sign(bracket):
            raise self.unexpected(f"an operator or '{bracket}'")

    def number(self, match: re.Match[str]) -> Number:
        if not isfinite(value := float(match[0])):
            raise ExpressionError(match.span(), "the number is too large", "give one below 1e308")
        # Or a date would pass for a difference.
        if re.match("0[0-9]", match[0]) and self.text.endswith(("-", "/"), 0, match.start()):
            raise ExpressionError(match.span(), "a number begins with a needless 0", "leave the 0 out")
        return Number(match.span(), value)

    def named(self, name: str, span: Span) -> Tree:
        if name.lower() == "not":
            tree = self.operation(_NOT)
            return _call((span[0], tree.span[1]), "not", tree)
        if self.take_sign("("):
            arguments = self.listed(")")
            return _call((span[0], self.at), name, *arguments)
        self.at = span[1]
        if name.lower() in _WORDS and name not in (self.names or ()):
            return self.with_unit(Number(span, _WORDS[name.lower()]))
        return self.channel_of(Name(span, name))

    def channel_of(self, name: Name) -> Tree:
        if not self.take_sign("["):
            return name
        channel = self.operation(0)
        self.close("]")
        return _call((name.span[0], self.at), "[]", name, channel)

    def with_unit(self, tree: Tree) -> Tree:
        """Take the unit that follows a number or a bracket, if one does."""
        start, names = self.at, self.names or ()
        first = _FIRST_SYMBOL.match(self.text, start)
        if first and (is_known(first[1]) or not (first[1] in names or "_" in first[1])):
            self.at = first.end()
            self.take_power(is_spaced=False)
        elif self.names is not None or not self.text.startswith("/", self.skip_space()):
            self.at = start
            return tree
        while (match := _NEXT_SYMBOL.match(self.text, self.at)) and self.continues_unit(match):
            self.at = match.end()
            self.take_power(is_spaced=match[1].isspace())
        unit = self.text[start : self.at].strip()
        return WithUnit((tree.span[0], self.at), tree, unit) if unit else tree

    def take_power(self, is_spaced: bool) -> None:
        # Among variables, `2 s-1` is a difference.
        if not self.take(_UNIT_POWER) and (is_spaced or self.names is None):
            self.take(_INVERSE)

    def continues_unit(self, match: re.Match[str]) -> bool:
        """Tell the unit `mmHg/s` from `mmHg` over a variable."""
        if self.names is None:
            return True
        symbol, is_tight = match[2] or match[3], len(match[1]) == 1
        if not set(_NAME.findall(symbol)).isdisjoint(self.names):
            if is_tight and is_known(symbol) and not match[1].isspace():
                cause = f"{quote(symbol)} could be a unit or a variable"
                raise ExpressionError(
                    match.span(), cause, "put spaces round the operator for the variable, or rename it"
                )
            return False
        return is_known(symbol) or (is_tight and "_" not in symbol)
