"""Taps: inner streams that the caller wants beside a graph's outputs."""

import re
import zlib
from collections.abc import Iterable, Iterator

from ..core.errors import InputError, quote, spell_option, suggest
from ..core.node import Source
from ..graph.flat import Endpoint, FlatGraph
from ..graph.plan import Plan
from ..graph.ports import Feed
from ..graph.settings import split_path

_LONGEST_STEM = 100


def add_taps(plan: Plan, names: Iterable[str]) -> None:
    """Add streams to a plan's outputs, under the names given. Raises InputError.

    They come after the planning, so that a tap neither starts a source nor changes what is simulated.
    """
    for name in dict.fromkeys(names):
        feed = tapped(plan, name)
        if feed is None:
            plan.notes.append(f"the tap '{name}' is silent, and has no file: it takes no part with these inputs")
        elif plan.outputs.setdefault(name, feed).source != feed.source:
            plan.outputs[f"{name} (tap)"] = feed


def tapped(plan: Plan, name: str) -> Feed | None:
    """Return the stream of a node, port, subgraph or input, or None if it is silent."""
    flat = plan.flat
    if name in plan.inputs:
        return plan.inputs[name]
    if (endpoint := find_stream(flat, name)) is None:
        return None
    source = flat.through_inlets(endpoint)
    planned = plan.nodes.get(source.node)
    return Feed(source, planned.specs[source.port], frozenset()) if planned else None


def find_stream(flat: FlatGraph, name: str) -> Endpoint | None:
    """Return the port that a tap names, or None for one that is turned off. Raises InputError."""
    return _find(flat, "", name, name)


def _find(flat: FlatGraph, prefix: str, path: str, asked: str) -> Endpoint | None:
    """Follow a path from within the graph whose nodes' names begin with `prefix`."""
    first, rest = split_path(path)
    separator = path[len(first) : len(first) + 1]
    name = prefix + first
    if graph := flat.subgraphs.get(name):
        port = rest if separator else next(iter(graph.outputs), "")
        is_inner = rest in graph.nodes or rest in graph.inputs
        if port in graph.outputs and not (separator == "/" and is_inner):
            rest = graph.outputs[port].text
        return _find(flat, f"{name}/", rest, asked)
    node = flat.nodes.get(name) or flat.removed.get(name)
    option = f"{spell_option('tap')} {quote(asked)}"
    if node is None and not prefix and path in flat.definition.outputs:
        return _find(flat, "", flat.definition.outputs[path].text, asked)
    if node is None:
        known = list(_names(flat, prefix))
        deeper = [each for each in known if each.endswith(f"/{path}")]
        raise InputError(f"{option}: there is no such node or input", suggest([*deeper, asked][0], known, "streams"))
    ports, silent = list(node.outputs), node.node.silent_outputs if isinstance(node.node, Source) else ()
    port = rest if separator else next(iter(type(node.node).outputs if node.node and silent else ports), "out")
    if port in silent:
        return None
    if port not in ports:
        raise InputError(f"{option}: {node.title} has no output {quote(port)}", suggest(port, ports, "outputs"))
    return Endpoint(name, ports.index(port))


def _names(flat: FlatGraph, prefix: str) -> Iterator[str]:
    """Yield the names of the inputs and nodes within a graph, the outer ones first."""
    graphs = {"": flat.definition} | {f"{name}/": graph for name, graph in flat.subgraphs.items()}
    for within, graph in graphs.items():
        if within.startswith(prefix):
            yield from (within + name for name in (*graph.inputs, *graph.nodes))


def file_stem(plan: Plan, name: str) -> str:
    """Return the name of an output's or a tap's file, without its ending.

    A tap's has only letters, digits, - and _. Where that could be another stream's too, it gains a checksum.
    """
    if name in plan.flat.definition.outputs:
        return name
    stem, others = _as_stem(name), {*plan.outputs, *plan.flat.definition.outputs, *_names(plan.flat, "")} - {name}
    if len(stem) > _LONGEST_STEM or any(_as_stem(each).casefold() == stem.casefold() for each in others):
        return f"{stem[:_LONGEST_STEM]}-{zlib.crc32(name.encode()):08x}"
    return stem


def _as_stem(name: str) -> str:
    return "-".join(re.findall(r"[\w-]+", name))
