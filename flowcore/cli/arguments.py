"""Turns the command line's `NAME=VALUE` arguments into a checked graph."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from ..api.graph import bind_graph, check_graph
from ..core.errors import InputError, Place, quote, suggest
from ..engine.engine import option
from ..formats.recording import HINTS
from ..graph.definition import Written
from ..graph.flat import FlatGraph
from ..graph.graph_file import find_graph, read_graph
from ..graph.plan import Plan
from ..run.changes import typed_value


def pairs(arguments: Iterable[str], flag: str, shape: str) -> dict[str, str]:
    found = {}
    for argument in arguments:
        name, equals, value = (part.strip() for part in argument.partition("="))
        if not (name and equals):
            raise InputError(f"{flag} {quote(argument)} lacks a name or a value", f"write {flag} {shape}")
        if name in found:
            raise InputError(f"{flag} gives {quote(name)} twice", "remove one")
        found[name] = value
    return found


def parse_settings(arguments: Iterable[str]) -> dict[str, object]:
    return {name: typed_value(text, f"--set {name}") for name, text in pairs(arguments, "--set", "PARAM=VALUE").items()}


def written_settings(arguments: Iterable[str]) -> dict[str, Written]:
    return {name: Written(value, Place(f"--set {name}")) for name, value in parse_settings(arguments).items()}


def hints_from(options: Mapping[str, Any], inputs: Collection[str] = ()) -> dict[str, dict[str, object]]:
    """What `--rate` and its like say of each input's file; under the empty name, of all."""
    hints: dict[str, dict[str, object]] = {"": {}}
    for hint in HINTS:
        for text in options.get(hint, ()):
            name, equals, value = (each.strip() for each in text.partition("="))
            if not equals:
                name, value = "", name
            elif name not in inputs:
                cause = f"{flag_of(hint)} names {quote(name)}, which no --in binds"
                raise InputError(cause, suggest(name, inputs, "bound inputs"))
            hints.setdefault(name, {})[hint] = option("rate", value) if hint == "rate" else value
    return hints


def flag_of(hint: str) -> str:
    return "--" + hint.replace("_", "-")


def graph_from(options: Mapping[str, Any], allow_unbound: bool = False) -> FlatGraph:
    """From the argument GRAPH, `--in`, `--set` and the hints."""
    definition = read_graph(find_graph(options["graph"]))
    inputs = pairs(options["bindings"], "--in", f"{next(iter(definition.inputs), 'INPUT')}=FILE")
    written = written_settings(options["settings"])
    hints = hints_from(options, inputs)
    return bind_graph(definition, written, inputs, Place("--in"), hints=hints, allow_unbound=allow_unbound)


def plan_from(options: Mapping[str, Any]) -> Plan:
    """As much as can be checked without binding every input."""
    return check_graph(graph_from(options, allow_unbound=True))
