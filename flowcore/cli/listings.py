"""What `graphs` and `nodes` print."""

import difflib
import shutil
import textwrap
from collections.abc import Mapping
from itertools import groupby

from ..core.errors import InputError, quote, suggest
from ..graph.graph_file import composed_types, graph_types, read_graph, shipped_graphs
from ..graph.reference import describe_graph, describe_node, summary
from ..graph.registry import node_class, registered, subject_of, working_types
from ..graph.remedies import for_unknown_type
from ..graph.search import search
from ..graph.synonyms import lines_for
from .terminal import columns

_PORTS_WIDTH = 90
_NARROWEST_TEXT = 30
# Words this like a type's name are taken for a slip of the pen.
_SLIP = 0.85
_GRAPHS = "Shipped graphs, which also serve as nodes"
_PREFACE = """# Nodes

Written by `flowcore nodes --all` from the nodes' declarations. A "live" parameter can change during a run.
"""


def graph_list() -> str:
    rows = []
    for name, path in shipped_graphs().items():
        each = read_graph(path)
        ports = textwrap.wrap(f"{', '.join(each.inputs)} → {', '.join(each.outputs)}", _PORTS_WIDTH)
        rows += [[name, summary(each.doc)], *(["", f"  {line}"] for line in ports)]
    return columns(rows)


def graph_text(name: str) -> bytes:
    shipped = graph_types()
    if name not in shipped:
        raise InputError(f"no shipped graph {quote(name)}", suggest(name, shipped, "graphs"))
    return shipped[name].read_bytes()


def _subjects() -> dict[str, list[str]]:
    """Return the types under the heading of each subject."""
    types = working_types()
    subjects = {}
    for (package, doc), names in groupby(types, key=lambda name: subject_of(types[name])):
        title = summary(doc)
        subjects[title if title and package.startswith("flowcore.") else f"{package}: {title}".strip(": ")] = [*names]
    return {**subjects, _GRAPHS: list(shipped_graphs())}


def _summaries() -> dict[str, str]:
    docs = {name: kind.__doc__ for name, kind in working_types().items()}
    docs |= {name: read_graph(path).doc for name, path in graph_types().items()}
    return {name: summary(doc) for name, doc in docs.items()}


def _table(rows: Mapping[str, str]) -> str:
    """Lay out names and their texts, which wrap within the terminal."""
    indent = max(map(len, rows)) + 4
    width = max(shutil.get_terminal_size().columns - indent, _NARROWEST_TEXT)
    wrapped = {name: textwrap.wrap(text, width) or [""] for name, text in rows.items()}
    return columns([["" if at else name, line] for name in rows for at, line in enumerate(wrapped[name])], "  ")


def node_list() -> str:
    summaries, width = _summaries(), shutil.get_terminal_size().columns
    groups = {title: {name: summaries[name] for name in names} for title, names in _subjects().items()}
    for name in registered():
        try:
            node_class(name)
        except InputError as error:
            groups.setdefault("Types that cannot be loaded", {})[name] = f"(broken: {error.cause})"
    parts = [f"{textwrap.fill(title, width)}\n{_table(rows)}" for title, rows in groups.items()]
    return "\n\n".join([*parts, "`flowcore nodes TYPE` describes one, and `flowcore nodes WORDS` searches."])


def _page(name: str) -> str:
    if name in composed_types() or (name in shipped_graphs() and name not in registered()):
        return describe_graph(name, read_graph(graph_types()[name]))
    return describe_node(name, node_class(name))


def node_reference() -> str:
    """Return the pages of all types, by subject."""
    subjects = _subjects()
    index = [f"- {title}: {', '.join(f'[{name}](#{name})' for name in names)}" for title, names in subjects.items()]
    parts = [_PREFACE, "\n".join(index) + "\n"]
    for title, names in subjects.items():
        parts += [f"## {title}\n", *(f"#{_page(name)}" for name in names)]
    return "\n".join(parts).rstrip()


def look_up(query: str) -> str:
    """Describe a type, or else list those that the words find."""
    if query in registered() or query in shipped_graphs() or ":" in query:
        return _page(query).rstrip()
    summaries = _summaries()
    pages = {name: f"{_page(name)}\n{title}" for title, names in _subjects().items() for name in names}
    # A type that lacks its last letter stays an error.
    found = search(query, pages, by_prefix=not difflib.get_close_matches(query, pages, cutoff=_SLIP))
    if not found:
        raise InputError(f"unknown type {quote(query)}, and no type mentions it", for_unknown_type(query, pages))
    parts = [f"For {quote(query)}, write:\n  " + "\n  ".join(lines)] if (lines := lines_for(query)) else []
    parts.append(f"Types that match {quote(query)}:\n{_table({name: summaries[name] for name in found})}")
    return "\n\n".join(parts)
