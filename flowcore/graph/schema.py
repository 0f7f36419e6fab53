"""The JSON Schema of graph files, for editors. It derives from the nodes' declarations."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from ..core.node import NamedInputs
from ..core.params import REQUIRED
from .graph_file import FORMAT, PARAMETER_KEYS, PORT_KEYS, composed_types, graph_types, read_graph, shipped_graphs
from .reference import summary
from .registry import node_class, registered

_Schema: TypeAlias = dict[str, object]

_STREAM = {"type": "string", "description": "An input, a node, or node.port."}
_STREAMS = {"anyOf": [_STREAM, {"type": "array", "items": _STREAM}]}


def _object(properties: Mapping[str, object], required: Iterable[str] = ()) -> _Schema:
    return {
        "type": "object",
        "properties": properties,
        "required": list(required),
        "additionalProperties": False,
    }


def _section(description: str, entry: Mapping[str, object]) -> _Schema:
    return {"type": ["object", "null"], "description": description, "additionalProperties": entry}


def _case(
    name: str, doc: str, ports: Iterable[str] | None, parameters: Mapping[str, object], required: Iterable[str]
) -> _Schema:
    """Describe one type of node. Without `ports`, they may have any names."""
    by_name = _section("", _STREAMS) if ports is None else _object(dict.fromkeys(ports, _STREAMS))
    links = {"anyOf": [_STREAMS, by_name]}
    return {
        "if": {"properties": {"type": {"const": name}}, "required": ["type"]},
        "then": _object({"type": {"description": doc}, "in": links, **parameters}, required),
    }


def graph_schema() -> dict[str, Any]:
    cases = []
    for name in sorted(registered().keys() - composed_types().keys()):
        kind = node_class(name)
        required = [key for key, each in kind.parameters.items() if each.default is REQUIRED]
        parameters = {key: each.schema() for key, each in kind.parameters.items()}
        ports = None if issubclass(kind, NamedInputs) else kind.inputs
        cases.append(_case(name, summary(kind.__doc__), ports, parameters, required))
    for name, path in graph_types().items():
        graph = read_graph(path)
        described = {key: {"description": each.doc} for key, each in graph.parameters.items()}
        cases.append(_case(name, summary(graph.doc), graph.inputs, described, ()))
    elsewhere = {
        "type": "string",
        "pattern": r":|\.ya?ml$|^\$",
        "description": "module:Class, or a graph file.",
    }
    node = {
        "type": "object",
        "required": ["type"],
        "properties": {"type": {"anyOf": [{"enum": [*registered(), *shipped_graphs()]}, elsewhere]}},
        "allOf": cases,
    }
    port = _object({"from": _STREAM, **{key: each.schema() for key, each in PORT_KEYS.items()}})
    parameter = {"anyOf": [{"not": {"type": "object"}}, _object({key: {} for key in PARAMETER_KEYS})]}
    host = _object({"address": {"type": "string"}, "nodes": {"type": "array", "items": {"type": "string"}}}, ["nodes"])
    sections = {
        "flowcore": {"const": FORMAT, "description": "The format's version."},
        "doc": {"type": "string", "description": "What the graph does."},
        "params": _section("Values that nodes use as $name, and callers can set.", parameter),
        "inputs": _section("Streams that callers can bind.", {"anyOf": [{"type": "null"}, _STREAM, port]}),
        "nodes": _section("The steps, by name.", node),
        "outputs": _section("Streams that callers get.", {"anyOf": [{"type": "null"}, _STREAM]}),
        "hosts": _section("Which nodes belong to which machine.", host),
    }
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "flowcore graph",
        **_object(sections, ["flowcore"]),
    }
