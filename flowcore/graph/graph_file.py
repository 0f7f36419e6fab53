"""Graph files, format 1: finding them, and reading one into a Definition."""

from collections.abc import Collection
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any, Literal

from ..core.errors import Fault, GraphError, InputError, Place, quote, suggest
from ..core.node import Input
from ..core.params import Parameter, as_path
from . import yaml_text
from .definition import Definition, HostDefinition, ParameterDefinition, Written
from .yaml_text import PlacedMapping

FORMAT = 1
SUFFIXES = (".yaml", ".yml")
SECTIONS = ("flowcore", "doc", "params", "inputs", "nodes", "outputs", "hosts")
PARAMETER_KEYS = ("default", "doc", "unit", "min", "max")
PORT_KEYS = {
    "doc": Parameter("What it carries.", annotation=str),
    "kind": Parameter("How a file is read; by default as its consumers want.", annotation=Literal["signal", "events"]),
    "unit": Parameter("The unit that it is converted to.", annotation=str),
    "channels": Parameter("How many channels it must have.", annotation=int, at_least=1),
    "fields": Parameter("The fields that its events must have.", annotation=list[str]),
    "optional": Parameter("Whether it may stay silent.", annotation=bool),
}


@cache
def _shipped_files(package: str) -> tuple[tuple[str, Path], ...]:
    folder = Path(str(resources.files(package)))
    return tuple((path.stem, path) for path in sorted(folder.glob("*.yaml")))


def shipped_graphs() -> dict[str, Path]:
    """Return their files by name. They are part of the installation, so the folder is listed once."""
    return dict(_shipped_files("flowcore.graphs"))


def composed_types() -> dict[str, Path]:
    """Return the files of the node types that are graphs of general nodes.

    Each is also registered as the class that it once was, which only runs that were paused with it still use.
    """
    return dict(_shipped_files("flowcore.graphs.parts"))


def graph_types() -> dict[str, Path]:
    """Return the file of every graph that a `type` can name."""
    return shipped_graphs() | composed_types()


def find_graph(graph: str | Path) -> Path:
    """Return the file for a shipped name or a path."""
    shipped = shipped_graphs()
    if isinstance(graph, str) and graph in shipped:
        return shipped[graph]
    try:
        path = as_path(str(graph))
    except InputError as error:
        raise GraphError(Fault(Place(quote(str(graph))), error.cause, error.remedy)) from None
    if not path.exists() or path.is_dir():
        beside = [str(each) for suffix in SUFFIXES for each in sorted(path.parent.glob(f"*{suffix}"))]
        remedy = suggest(graph, [*shipped, *beside], "graphs")
        raise GraphError(Fault(Place(str(graph)), "no such graph file or shipped graph", remedy))
    return path


def read_graph(path: Path, text: str | None = None) -> Definition:
    """Read a file, or the `text` that it once had.

    Raises GraphError only if it is no graph of this format; lesser faults go in the Definition.
    """
    graph = Definition(path.stem, Place(str(path), 1), path.absolute(), text or yaml_text.read_text(path))
    document = yaml_text.parse(graph.text, str(path), graph.faults)
    _check_version(document, graph.place)
    _check_keys(graph, document, SECTIONS, "section")
    graph.doc = str(document.get("doc") or "").strip()
    for name, value, place in _entries(graph, document, "params"):
        graph.parameters[name] = _parameter(graph, value, place)
    for name, value, place in _entries(graph, document, "inputs"):
        _add_input(graph, name, value, place)
    for name, value, place in _entries(graph, document, "nodes"):
        _add_node(graph, name, value, place)
    for name, value, place in _entries(graph, document, "outputs"):
        graph.add_output(name, name if value is None else value, place)
    for name, value, place in _entries(graph, document, "hosts"):
        _add_host(graph, name, value, place)
    return graph


def _check_version(document: object, place: Place) -> None:
    if not isinstance(document, PlacedMapping) or "flowcore" not in document:
        remedy = f"begin it with 'flowcore: {FORMAT}'; 'flowcore graphs piezo' prints a graph to start from"
        raise GraphError(Fault(place, "the file states no format version", remedy))
    if str(document["flowcore"]) not in (str(FORMAT), str(float(FORMAT))):
        cause = f"unknown format version {quote(document['flowcore'])}"
        remedy = f"this release reads 'flowcore: {FORMAT}'; upgrade flowcore if the file is newer"
        raise GraphError(Fault(document.places["flowcore"], cause, remedy))


def _check_keys(graph: Definition, table: PlacedMapping, known: Collection[str], noun: str) -> None:
    for key in table:
        if key not in known:
            graph.fault(table.places[key], f"unknown {noun} {quote(key)}", suggest(key, known, f"{noun}s"))


def _entries(graph: Definition, document: PlacedMapping, section: str) -> list[tuple[str, Any, Place]]:
    table = document.get(section)
    if isinstance(table, PlacedMapping):
        return [(name, value, table.places[name]) for name, value in table.items()]
    if table is not None:
        remedy = "write one 'name: value' on each line below it, indented and without dashes"
        graph.fault(document.places[section], f"'{section}' must be a mapping of names", remedy)
    return []


def _parameter(graph: Definition, value: object, place: Place) -> ParameterDefinition:
    if not isinstance(value, PlacedMapping):
        return ParameterDefinition(Written(value, place, graph.folder))
    _check_keys(graph, value, PARAMETER_KEYS, "key")
    parameter = ParameterDefinition(Written(value.get("default"), place, graph.folder), str(value.get("doc") or ""))
    if value.keys() & {"unit", "min", "max"}:
        number = Parameter(unit=str(value.get("unit") or ""), annotation=float | None)
        try:
            low, high = number.convert(value.get("min")), number.convert(value.get("max"))
            parameter.limits = Parameter(unit=number.unit, at_least=low, at_most=high, annotation=float | None)
        except InputError as error:
            graph.fault(place, f"min or max: {error.cause}", "state the parameter's 'unit', and give both in it")
    return parameter


def _add_input(graph: Definition, name: str, value: object, place: Place) -> None:
    options: dict[str, Any] = {"kind": "any"}
    if isinstance(value, PlacedMapping):
        _check_keys(graph, value, ("from", *PORT_KEYS), "key")
        for key in value.keys() & PORT_KEYS.keys():
            try:
                options[key] = PORT_KEYS[key].convert(value[key])
            except InputError as error:
                graph.fault(value.places[key], f"'{key}': {error.cause}", error.remedy)
        value = value.get("from")
    if "fields" in options:
        options |= {"fields": tuple(options["fields"]), "kind": "events"}
    graph.add_input(name, Input(**options), value, place)


def _add_node(graph: Definition, name: str, value: object, place: Place) -> None:
    table = value if isinstance(value, PlacedMapping) else PlacedMapping(place)
    written = {key: Written(each, table.places[key], graph.folder) for key, each in table.items()}
    absent = Written(None, place)
    graph.add_node(name, written.pop("type", absent), written.pop("in", absent), written, place)


def _add_host(graph: Definition, name: str, host: object, place: Place) -> None:
    if not isinstance(host, PlacedMapping) or not isinstance(host.get("nodes"), list):
        graph.fault(place, "a host needs a list of nodes", "write it like {address: HOST:PORT, nodes: [a, b]}")
        return
    _check_keys(graph, host, ("address", "nodes"), "key")
    graph.add_host(name, HostDefinition(str(host.get("address") or ""), list(map(str, host["nodes"])), place))
