"""Turns the command line's `NAME=VALUE` arguments into a checked graph."""

from collections.abc import Iterable

from ..errors import InputError, Place, quote
from ..graph import yaml_text
from ..graph.definition import Written
from ..graph.flat import FlatGraph
from ..graph.graph_file import find_graph, read_graph
from ..graph.plan import Plan
from ..runtime.api import bind_graph, check_graph
from ..runtime.engine import option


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
    """Lists and quoted text are YAML. Any other value is taken whole, so that `#` and `:` stay in it."""
    return {
        name: yaml_text.parse(text, f"--set {name}", [])
        if text.startswith(("[", '"', "'"))
        else yaml_text.plain_scalar(text)
        for name, text in pairs(arguments, "--set", "PARAM=VALUE").items()
    }


def graph_from(
    graph: str,
    bindings: Iterable[str],
    settings: Iterable[str],
    rate: str | None,
    allow_unbound: bool = False,
) -> FlatGraph:
    definition = read_graph(find_graph(graph))
    inputs = pairs(bindings, "--in", f"{next(iter(definition.inputs), 'INPUT')}=FILE")
    written = {name: Written(value, Place(f"--set {name}")) for name, value in parse_settings(settings).items()}
    return bind_graph(
        definition, written, inputs, Place("--in"), rate=option("rate", rate), allow_unbound=allow_unbound
    )


def plan_from(
    graph: str, bindings: Iterable[str], settings: Iterable[str], rate: str | None, allow_unbound: bool = False
) -> Plan:
    return check_graph(graph_from(graph, bindings, settings, rate, allow_unbound))
