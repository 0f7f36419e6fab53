"""What `graphs` and `nodes` print."""

import textwrap

from ..core.errors import InputError, quote, suggest
from ..graph.graph_file import read_graph, shipped_graphs
from ..graph.reference import describe_node, summary
from ..graph.registry import node_class, registered
from .terminal import columns

_PORTS_WIDTH = 90
_PREFACE = """# Nodes

Written by `flowcore nodes --all` from the nodes' declarations. A "live" parameter can change during a run.
"""


def graph_list() -> str:
    graphs = {name: read_graph(path) for name, path in shipped_graphs().items()}
    rows = []
    for name, each in graphs.items():
        ports = textwrap.wrap(f"{', '.join(each.inputs)} → {', '.join(each.outputs)}", _PORTS_WIDTH)
        rows += [[name, summary(each.doc)], *(["", f"  {line}"] for line in ports)]
    return columns(rows)


def graph_text(name: str) -> bytes:
    shipped = shipped_graphs()
    if name not in shipped:
        raise InputError(f"no shipped graph {quote(name)}", suggest(name, shipped, "graphs"))
    return shipped[name].read_bytes()


def node_list() -> str:
    def line(name: str) -> str:
        try:
            return summary(node_class(name).__doc__)
        except InputError as error:
            return f"(broken: {error.cause})"

    return columns([[name, line(name)] for name in registered()])


def node_reference(name: str | None) -> str:
    if name in shipped_graphs():
        raise InputError(f"'{name}' is a graph", f"see it with: flowcore graphs {name}")
    pages = [describe_node(each, node_class(each)) for each in ([name] if name else registered())]
    return "\n".join(pages if name else [_PREFACE, *pages]).rstrip()
