"""Terms → instructions for the evaluator, which runs them on signals and on the fields of events alike."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._ext.core.evaluator import CHAINED, Evaluator
from .terms import Term, number, operate


@dataclass(frozen=True)
class Statistic:
    """What a node works out from many values of the arguments: those of a window, or those of earlier events.

    `setting` is a percentile's fraction, from 0 to 1, or how many events `previous` goes back.
    """

    function: str
    arguments: tuple["Program", ...]
    setting: float = 0.0
    #: Its text, as a name for what a node remembers for it.
    key: str = field(default="", compare=False)


@dataclass(frozen=True)
class Program:
    """A checked expression. It needs values for its `inputs`, which are variables or statistics, and
    gives a channel for each of its `units`."""

    term: Term
    inputs: tuple[str | Statistic, ...]
    #: The evaluator knows only numbers, so it gets a text's place in a list that begins with these.
    texts: tuple[str, ...]
    units: tuple[str, ...] = field(compare=False)
    #: What its author should know, such as a unit that was assumed.
    notes: frozenset[str] = field(compare=False)

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """Nodes look their statistics up for every block."""
        return hash((self.term, self.inputs))

    @property
    def is_text(self) -> bool:
        return self.term.kind == "text"

    @cached_property
    def chooses_missing(self) -> bool:
        """This is true if the expression can ask for a missing value, as `if(a > 0, a)` does."""
        return any(each.is_constant and math.isnan(each.value) for each in _parts(self.term))

    @cached_property
    def copied(self) -> str | Statistic | None:
        """This is the input that the program gives unchanged, if that is all that it does."""
        return self.inputs[int(self.term.value)] if self.term.operation == "input" else None

    def __call__(self, columns: Sequence[NDArray[Any]], count: int) -> NDArray[Any]:
        """Take `count` rows of each input, and return an array of shape (count, channels). Missing text is empty."""
        if self.copied:
            column = columns[int(self.term.value)].reshape(count, self.term.width)
            return column if self.is_text else column.astype(np.float64, copy=False)
        texts, numbers = {text: place for place, text in enumerate(self.texts)}, []
        for column in columns:
            if column.dtype.kind == "U":
                distinct, places = np.unique(column, return_inverse=True)
                codes = np.array([texts.setdefault(each, len(texts)) if each else np.nan for each in distinct.tolist()])
                numbers.append(codes[places].reshape(count, 1))
            else:
                numbers.append(column[:, None] if column.ndim == 1 else column)
        result = self._evaluator(*(numbers or [np.empty((count, 1))]))
        if not self.is_text:
            return result
        return np.array([*texts, ""])[np.where(np.isnan(result), -1, result).astype(np.intp)]

    @cached_property
    def _evaluator(self) -> Evaluator:
        widths = {int(each.value): each.width for each in _parts(self.term) if each.operation == "input"}
        ports = range(len(self.inputs))
        return Evaluator([widths.get(port, 1) for port in ports] or [1], _instructions(self.term, ports))

    def gating(self, name: str, width: int) -> "Program":
        """Return the program that gives a variable unchanged where this condition holds, and else nothing."""
        inputs = tuple(dict.fromkeys([*self.inputs, name]))
        kept = Term("input", value=inputs.index(name), width=width)
        return replace(self, term=operate((0, 0), "if", [self.term, kept, number(math.nan)], ""), inputs=inputs)

    def kernel(self, widths: Mapping[str, int], first_time: float, rate: float) -> Evaluator:
        """Return a kernel for signals with these names and numbers of channels. It works `time_s` out itself."""
        places = {name: port for port, name in enumerate(widths)}
        ports = [places.get(each) if isinstance(each, str) else None for each in self.inputs]
        return Evaluator(list(widths.values()), _instructions(self.term, ports), first_time, rate)

    def lacks_input(self, missing: Sequence[NDArray[np.bool_]]) -> NDArray[np.bool_]:
        """Take each input's missing values, of shape (count, channels), and tell where the result rests on one."""

        def lacks(term: Term) -> NDArray[np.bool_]:
            if term.operation == "input":
                return missing[int(term.value)]
            found = reduce(np.logical_or, map(lacks, term.arguments), np.zeros((1, 1), bool))
            if term.operation == "channel":
                return found[:, [int(term.value)]]
            return found if found.shape[1] <= term.width else np.any(found, axis=1, keepdims=True)

        return lacks(self.term)


def _parts(term: Term) -> list[Term]:
    parts = [term]
    for each in parts:
        parts += each.arguments
    return parts


def _steps(term: Term, ports: Sequence[int | None]) -> Iterator[tuple[str, int, int, float | list[str]]]:
    """Yield the operation, the number of arguments, the channels and the value of each step of a stack machine."""
    if term.operation in CHAINED:
        links = [term]
        while (first := links[0].arguments[0]).operation in CHAINED:
            links.insert(0, first)
        arguments = [first, *(each for link in links for each in link.arguments[1:])]
        for each in arguments:
            yield from _steps(each, ports)
        yield "chain", len(arguments), term.width, [each.operation for each in links]
    elif term.operation != "input":
        for each in term.arguments:
            yield from _steps(each, ports)
        yield term.operation, len(term.arguments), term.width, term.value
    elif (port := ports[int(term.value)]) is None:
        yield "time", 0, 1, 0.0
    else:
        yield "input", 0, term.width, port


def _instructions(term: Term, ports: Sequence[int | None]) -> list[tuple[str, int, int, float | list[str]]]:
    """An infinite result becomes missing."""
    return list(_steps(term if term.operation == "finite" else Term("finite", (term,), width=term.width), ports))
