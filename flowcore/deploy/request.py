"""A run of a graph file on recordings, as plain typed data that a child process or a Dask worker can be given."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ..core.errors import Place
from ..graph.definition import Definition, Written
from ..graph.flat import FlatGraph
from ..graph.graph_file import find_graph, read_graph
from ..run.changes import typed_value
from ..run.entries import bind_by_hand
from ..run.inputs import bind_graph
from ..run.options import Options


@dataclass(frozen=True)
class Request:
    """`settings` are the parameters as typed. `hints` are by input; those under "" are for all."""

    graph: str
    inputs: dict[str, str] = field(default_factory=dict)
    settings: dict[str, str] = field(default_factory=dict)
    hints: dict[str, dict[str, str | float]] = field(default_factory=dict)
    options: Options = field(default_factory=Options)
    #: For a watched part of a split run, the socket on which it answers the process that serves the scope.
    relay: str = ""

    def written_settings(self, graph: Definition) -> dict[str, Written]:
        """Text in braces is a mapping, except for a graph's parameter whose default is none."""
        plain = {name for name, each in graph.parameters.items() if not isinstance(each.default.value, dict)}
        return {
            name: Written(typed_value(text, f"--set {name}", name not in plain), Place(f"--set {name}"))
            for name, text in self.settings.items()
        }

    def bind(self, pinned: Mapping[str, str] | None = None, allow_unbound: bool = False) -> FlatGraph:
        graph = read_graph(find_graph(self.graph))
        settings = self.written_settings(graph)
        flat = bind_graph(
            graph, settings, self.inputs, Place("--in"), pinned, hints=self.hints, allow_unbound=allow_unbound
        )
        if self.options.is_watched:
            bind_by_hand(flat)
        return flat
