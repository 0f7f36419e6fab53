"""Parses a table's next rows on other cores while the caller works on the last."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from typing import Any, TypeAlias

from ...core.errors import InputError

#: What `parse_rows` returns: the values, the shapes, the other cells, the offset reached and the lines passed.
Parsed: TypeAlias = tuple[Any, Any, list[tuple[int, int, bytes]], int, int]
#: A function of a text, an offset in it, and whether no more text follows.
Parse: TypeAlias = Callable[[bytes, int, bool], Parsed]
#: More would only wait for the caller, and hold memory.
WORKERS = 2
_AHEAD = 4  # chunks


def parsed_ahead(chunks: Iterable[tuple[bytes, bool]], parse: Parse, pool: Executor) -> Iterator[tuple[Parsed, bool]]:
    """Yield each stretch of rows, with the flag of its chunk."""
    rest, flag = b"", False
    for chunk, flag, guess in _begun(chunks, parse, pool):
        # The guess is that a chunk starts with a row, which fails only within a quoted cell.
        text = rest + chunk
        parsed = parse(text, 0, False) if rest else guess.result()
        while parsed[4]:
            yield parsed, flag
            if parsed[3] == len(text):
                break
            parsed = parse(text, parsed[3], False)
        rest = text[parsed[3] :]
    while rest:
        yield (parsed := parse(rest, 0, True)), flag
        rest = rest[parsed[3] :]


def _begun(
    chunks: Iterable[tuple[bytes, bool]], parse: Parse, pool: Executor
) -> Iterator[tuple[bytes, bool, Future[Parsed]]]:
    waiting: deque[tuple[bytes, bool, Future[Parsed]]] = deque()
    try:
        for chunk, flag in chunks:
            waiting.append((chunk, flag, pool.submit(parse, chunk, 0, False)))
            if len(waiting) > _AHEAD:
                yield waiting.popleft()
    except (InputError, OSError):
        # The rows before the damage come first.
        yield from waiting
        raise
    yield from waiting
