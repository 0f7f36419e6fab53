"""The errors that flowcore raises, and the wording they share."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

_MOST_LISTED = 40
_LONGEST_QUOTE = 60

#: Whether messages name an option as Python's keyword, and not as the command line's flag.
_AS_KEYWORDS = ContextVar("as_keywords", default=False)


@dataclass(frozen=True)
class Place:
    """Where something was written. Line 0 stands for a whole file, or for no file."""

    file: str
    line: int = 0

    def __str__(self) -> str:
        return f"{self.file}:{self.line}" if self.line else self.file


@dataclass(frozen=True)
class Fault:
    """One thing wrong with a graph."""

    place: Place
    cause: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}" + (f"\n  fix: {self.remedy}" if self.remedy else "")


class FlowcoreError(Exception):
    """The base of every error of flowcore's own."""


class GraphError(FlowcoreError, ValueError):
    """A graph cannot run. `faults` holds everything found wrong with it."""

    def __init__(self, *faults: Fault) -> None:
        self.faults = tuple(dict.fromkeys(faults))
        super().__init__(*self.faults)

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


class InputError(FlowcoreError, ValueError):
    """A recording, block or argument cannot be used. The cause names the file and line, if there are any."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(cause, remedy)
        self.cause = cause
        self.remedy = remedy

    def __str__(self) -> str:
        return self.cause + (f"\n  fix: {self.remedy}" if self.remedy else "")


class SetupError(InputError):
    """A node refuses its parameters or inputs. `about` names the parameter or port, to find its line."""

    def __init__(self, cause: str, remedy: str = "", about: str = "") -> None:
        super().__init__(cause, remedy)
        self.about = about


class RunError(FlowcoreError):
    """A node failed while running; the original error is the `__cause__`."""

    #: The fault lies in what a source read, such as a damaged row midway through a file.
    in_input = False
    #: From `Graph.run` or `push`, the outputs that the call had completed, with their `record`.
    result: Any = None

    def __init__(self, node: str, time_s: float, cause: str) -> None:
        super().__init__(node, time_s, cause)
        self.node = node
        self.time_s = time_s
        self.cause = cause

    def __str__(self) -> str:
        return f"node '{self.node}' failed at {self.time_s:.3f} s of the stream: {self.cause}"


@contextmanager
def python_wording() -> Iterator[None]:
    """Have messages name options as keywords."""
    token = _AS_KEYWORDS.set(True)
    try:
        yield
    finally:
        _AS_KEYWORDS.reset(token)


def spell_option(name: str, value: object = None) -> str:
    """Name an option in a message as the user would type it: `--time-unit ms`, or in Python `time_unit='ms'`."""
    if _AS_KEYWORDS.get():
        return f"{name}=" + ("" if value is None else repr(value))
    return "--" + name.replace("_", "-") + ("" if value is None or value is True else f" {value}")


def quote(value: object) -> str:
    """Return a user's value for a message: escaped, and cut if long."""
    text = repr(value)
    return text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - 1] + "…"


def nearest(name: object, known: Iterable[str]) -> str | None:
    """Return the known name that an unknown one is probably meant to be."""
    by_folded = {each.casefold(): each for each in known}
    near = difflib.get_close_matches(str(name)[:_LONGEST_QUOTE].casefold(), by_folded, n=1)
    return by_folded[near[0]] if near else None


def suggest(name: object, known: Iterable[str], plural: str) -> str:
    """Return the remedy for an unknown name: the nearest one, and those there are."""
    names = list(known)
    if not names:
        return f"there are no {plural}"
    listed = ", ".join(names[:_MOST_LISTED]) + (", …" if len(names) > _MOST_LISTED else "")
    guess = "the" if (near := nearest(name, names)) is None else f"did you mean '{near}'? The"
    return f"{guess} {plural} are: {listed}"


def missing_extra(user: str, extra: str, absent: str | None) -> InputError:
    return InputError(f"{user} needs the extra '{extra}', but {absent} is absent", f"pip install 'flowcore[{extra}]'")


def describe(error: BaseException) -> str:
    """Return an error as one message. A foreign one keeps its type, which is often half of what it says."""
    return str(error) if isinstance(error, FlowcoreError) else f"{type(error).__name__}: {error}"
