"""Graphs as a Python program uses them."""

import inspect
import math
import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from .._ext.engine.buffers import Tap
from ..core.errors import InputError, Place, quote, suggest
from ..core.node import Input, Kind, Node
from ..core.streams import Signal, StreamSpec
from ..engine.engine import Engine, option
from ..engine.queues import BoundedQueue, WhenFull
from ..graph.bind import bind, source_name
from ..graph.definition import Definition, ParameterDefinition, Written
from ..graph.expand import expand
from ..graph.flat import FlatGraph
from ..graph.graph_file import find_graph, read_graph
from ..graph.plan import Plan, make_plan
from ..run.files import check_files
from ..run.inputs import InputHints, sources_for
from ..run.record import make_record
from .background import QUEUED_BLOCKS, Running
from .session import Session


class Result(dict[str, Any]):
    """Each output's Signal or Events by name. `record` is the account of the run, as in run.json."""

    record: dict[str, Any]

    def __missing__(self, name: str) -> None:
        raise KeyError(f"no output {quote(name)}; {suggest(name, self, 'outputs')}")


def bind_graph(
    graph: Definition,
    settings: Mapping[str, Written],
    inputs: Mapping[str, object],
    place: Place,
    *,
    hints: InputHints | None = None,
    can_push: bool = False,
    allow_unbound: bool = False,
) -> FlatGraph:
    """Expand a graph and attach its inputs; `place` is where those were given. Faults are kept in the result."""
    flat = expand(graph, settings)
    bind(flat, sources_for(flat, inputs, hints or {}, can_push), place, allow_unbound)
    return flat


def check_graph(flat: FlatGraph, described: Mapping[str, list[StreamSpec]] | None = None) -> Plan:
    plan, graph = make_plan(flat, described), flat.definition
    check_files(plan)
    used = {name for node in flat.nodes.values() for written in node.written.values() for name in written.uses}
    used |= {host.address.removeprefix("$") for host in graph.hosts.values()}
    plan.notes += [f"'{name}' has no effect: no node that runs uses it" for name in flat.settings if name not in used]
    feeds = [*plan.outputs.values(), *(feed for node in plan.nodes.values() for feed in node.feeds if feed)]
    feeding = {feed.source.node for feed in feeds}
    idle = [name for name in plan.inputs if source_name(name) in flat.nodes and source_name(name) not in feeding]
    if not plan.unchecked:
        plan.notes += [f"input '{name}' has no effect: no node that runs uses it" for name in idle]
    plan.about = {"name": graph.name, "file": graph.path and graph.place.file, "doc": graph.doc}
    return plan


def plan_graph(
    graph: Definition, settings: Mapping[str, Written], inputs: Mapping[str, object], place: Place, **options: Any
) -> Plan:
    return check_graph(bind_graph(graph, settings, inputs, place, **options))


def _caller() -> Place:
    """The line that called the function that calls this."""
    frame: Any = inspect.currentframe()
    return Place(frame.f_back.f_back.f_code.co_filename, frame.f_back.f_back.f_lineno)


def load(graph: str | Path, /, **parameters: object) -> "Graph":
    """A shipped graph by name, or a graph file, with any of its parameters set.

    Raises GraphError for the faults that show without the inputs; `run`, `open` and `start` find the rest.
    """
    place = _caller()
    loaded = Graph()
    loaded._definition = read_graph(find_graph(graph))
    loaded._settings = {name: Written(value, place) for name, value in parameters.items()}
    flat = expand(loaded._definition, loaded._settings)
    if flat.faults:
        # Adds the faults that the graph's own sources show, and raises.
        bind(flat, {}, place, allow_unbound=True)
        make_plan(flat)
    return loaded


class Graph:
    """A graph, from `load` or built with `input`, `add` and `output`. Each run has its own nodes and state.

    `run`, `open` and `start` take inputs as keywords, or as a dict where a name is taken by an option.
    `block` is the most samples that a node gets at a time; it changes speed, never results.
    """

    def __init__(self, name: str = "graph") -> None:
        self._definition = Definition(name, _caller())
        self._settings: dict[str, Written] = {}

    def param(self, name: str, default: object) -> str:
        """Declare a parameter. Returns `$name`, to use as a value in `add`."""
        self._definition.parameters[name] = ParameterDefinition(Written(default, _caller()))
        return f"${name}"

    def input(
        self, name: str, feeder: str | None = None, *, kind: Kind = "any", unit: str = "", optional: bool = False
    ) -> str:
        """Declare an input, fed by the node `feeder` unless the caller binds it. Returns its name."""
        self._definition.add_input(name, Input(kind, unit=unit, optional=optional), feeder, _caller())
        return name

    def add(
        self,
        name: str,
        kind: "str | Path | type[Node] | Graph",
        inputs: str | list[str] | Mapping[str, str | list[str]] | None = None,
        /,
        **parameters: object,
    ) -> str:
        """Add a node or subgraph; `inputs` is as `in:` in a graph file. Returns its name."""
        place = _caller()
        written = {key: Written(value, place) for key, value in parameters.items()}
        if isinstance(kind, Graph):
            written = {**kind._settings, **written}
        kind_written = Written(kind._definition if isinstance(kind, Graph) else kind, place)
        self._definition.add_node(name, kind_written, Written(inputs, place), written, place)
        return name

    def output(self, name: str, stream: str | None = None) -> None:
        """Declare an output: `node` or `node.port`, by default the node of the same name."""
        self._definition.add_output(name, stream or name, _caller())

    def run(
        self,
        inputs: Mapping[str, object] | None = None,
        /,
        *,
        block: int | None = None,
        duration: float | str | None = None,
        rate: float | str | None = None,
        **named: object,
    ) -> Result:
        """Run to the end and return all output. An input is a Signal, Events or `FILE#CHANNEL`.

        `duration` limits the stream time; `rate` serves files that state none.
        """
        given = _merged(inputs, named)
        plan = plan_graph(self._definition, self._settings, given, _caller(), hints={"": {"rate": rate}})
        engine = Engine(plan, block, duration)
        taps = engine.network.taps.values()
        seconds = max((len(each) / each.rate for each in given.values() if isinstance(each, Signal)), default=0)
        for tap in taps:
            if isinstance(tap, Tap):
                tap.expect(math.ceil(min(seconds, engine.end - engine.origin) * tap.stream.spec.rate) + 1)

        def gather() -> None:
            for tap in taps:
                tap.gather()

        engine.run(gather, threading.Event())
        result = Result(engine.schedule.collect())
        result.record = make_record(engine)
        return result

    def open(
        self, inputs: Mapping[str, object] | None = None, /, *, block: int | None = None, **named: object
    ) -> Session:
        """Begin a run that is fed with `push`. Each input to push is described by a Spec or an EventSpec."""
        plan = plan_graph(self._definition, self._settings, _merged(inputs, named), _caller(), can_push=True)
        engine = Engine(plan, block)
        if not engine.network.inlets:
            engine.close("stopped")
            raise InputError("there is nothing to push", "describe an input with a Spec, or use run or start")
        return Session(engine)

    def start(
        self,
        inputs: Mapping[str, object] | None = None,
        /,
        *,
        on: Mapping[str, Callable[[Any], object]] | None = None,
        when_full: WhenFull = "wait",
        speed: float | None = None,
        block: int | None = None,
        duration: float | str | None = None,
        rate: float | str | None = None,
        **named: object,
    ) -> Running:
        """Run in the background. `on` maps outputs to functions, which get each new Signal or Events.

        If they fall behind, the run waits, or with `when_full="drop"` they miss blocks, which are counted.
        `speed=1` paces a file or simulation in real time.
        """
        given = _merged(inputs, named)
        plan = plan_graph(self._definition, self._settings, given, _caller(), hints={"": {"rate": rate}})
        for name in (on or {}).keys() - self._definition.outputs.keys():
            raise InputError(f"no output {quote(name)}", suggest(name, plan.outputs, "outputs"))
        queue: BoundedQueue[Any] = BoundedQueue(QUEUED_BLOCKS, when_full)
        pace = option("speed", speed)
        return Running(Engine(plan, block, duration), on or {}, queue, pace)

    def __repr__(self) -> str:
        graph = self._definition
        return f"<Graph {graph.name}: {', '.join(graph.inputs)} → {', '.join(graph.outputs)}>"


def _merged(inputs: Mapping[str, object] | None, named: Mapping[str, object]) -> dict[str, object]:
    if not isinstance(inputs, Mapping | None):
        raise InputError("inputs are given by name", "write it like graph.run(pressure=signal)")
    return {**(inputs or {}), **named}
