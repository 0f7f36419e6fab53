"""Remedies that name node types: for a type that is unknown, and for a port that is not met."""

from collections.abc import Collection, Iterable

from ..core.errors import nearest
from ..core.node import Input, Node, Source
from .registry import is_general, working_types
from .synonyms import SYNONYMS, fold, lines_for, synonyms_of, words_of

_MOST_NAMED = 12
_MOST_LINES = 3
_SEARCH = "`flowcore nodes WORDS` searches the types"


def for_unknown_type(name: str, types: Collection[str]) -> str:
    """Answer another program's name with a line to paste, and a slip of the pen with the nearest type."""
    if lines := lines_for(name):
        return _write(lines)
    # As in `median_filter` or `scipy.signal.resample`. The longer word tends to say more.
    words = sorted(words_of(name[:200]), key=len, reverse=True)
    if meant := next((each for word in (fold(name), *words) for each in types if fold(each) == word), None):
        return f"did you mean '{meant}'? {_SEARCH}"
    near = nearest(name, types)
    if (near is None or len(words) > 1) and (lines := [line for word in words for line in lines_for(word)]):
        return (f"did you mean '{near}'? Or " if near else "perhaps ") + _write(lines)
    near = nearest(name, [*types, *(each for kind in SYNONYMS for each in synonyms_of(kind))])
    if near is None or near in types:
        return f"did you mean '{near}'? {_SEARCH}" if near else _SEARCH
    return f"if you mean '{near}', {_write(lines_for(near))}"


def _write(lines: list[str]) -> str:
    return "write " + ", or ".join(list(dict.fromkeys(lines))[:_MOST_LINES])


def for_signal_port() -> str:
    """Name the nodes that make a signal of events."""
    makers = [name for name, kind in working_types().items() if _turns(kind, "events", "signal")]
    return f"connect a signal; {_either(makers)} makes one from the fields of events"


def for_events_port(port: Input) -> str:
    """Name the nodes that give what a port for events wants."""
    if givers := _givers(port.fields):
        return f"connect events with {', '.join(port.fields)}, such as those of {_either(givers)}"
    finders = [
        name
        for name, kind in working_types().items()
        if _turns(kind, "signal", "events") and (is_general(kind) or any(each.fields for each in kind.outputs.values()))
    ]
    remedy = f"connect events; {_either(finders)} finds them in a signal"
    return f"{remedy}, and 'compute' can add {', '.join(port.fields)}" if port.fields else remedy


def for_lacking_field(port: Input, field: str) -> str:
    """Name the nodes that give all of a port's fields, and show how to make one that is lacking."""
    making = f'make it with {{type: compute, fields: {{{field}: "…"}}}}'
    return f"connect the events of {_either(givers)}, or {making}" if (givers := _givers(port.fields)) else making


def for_unconnected(port: Input) -> str:
    """Say what a port takes, and which nodes give that. It is empty for a port of which nothing is declared."""
    if port.kind == "events":
        return for_events_port(port)
    wants = [f"in {port.unit}" if port.unit else "", f"of {port.channels} channel(s)" if port.channels else ""]
    signal = " ".join(filter(None, ["connect a signal", *wants])) if any(wants) else ""
    return " ".join(filter(None, [signal, port.doc and f"({port.doc.removesuffix('.')})"]))


def _givers(fields: Collection[str]) -> list[str]:
    """Return the types that declare an output with these fields, as `type.port` where that is not the first."""
    types = working_types() if fields else {}
    return [
        f"{name}.{port}" if place else name
        # Those that need the least come first.
        for name, kind in sorted(types.items(), key=lambda each: len(each[1].inputs))
        for place, (port, output) in enumerate(kind.outputs.items())
        if set(fields) <= set(output.fields)
    ]


def _turns(kind: type[Node], taken: str, given: str) -> bool:
    """Tell whether a node can make one kind of stream of the other alone."""
    needed = [port.kind for port in kind.inputs.values() if not port.optional]
    gives = [port.kind for port in kind.outputs.values()]
    return needed == [taken] and gives[:1] == [given] and not issubclass(kind, Source)


def _either(names: Iterable[str]) -> str:
    quoted = [f"'{name}'" for name in names]
    if len(quoted) > _MOST_NAMED:
        quoted[_MOST_NAMED:] = ["another of `flowcore nodes`"]
    return " or ".join(filter(None, [", ".join(quoted[:-1]), *quoted[-1:]]))
