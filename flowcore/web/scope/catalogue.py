"""What a page must know of a run before any data: its streams, its diagram and its controls."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal, get_args, get_origin

from ..._ext.engine.buffers import Stream
from ...core.labels import split_field
from ...core.node import Source
from ...core.params import Parameter
from ...core.streams import EventSpec, Spec, StreamSpec
from ...draw.diagram import Box, make_diagram
from ...draw.render import to_svg
from ...engine.engine import Engine
from ...engine.steps import NodeStep
from ...graph.flat import Endpoint
from ...graph.settings import key_of
from ...run.changes import changeable
from ...run.entries import enterable
from ...run.requests import PORT, requestable
from .activity import leading_to
from .history import MOST_CHANNELS, History

# The page writes a node's figures over these, which reserve the room.
_ROOM_FOR_FIGURES = ("1000 Hz · 100 %", "no gaps")
_MOST_INPUTS_AT_FIRST = 4
_MOST_OUTPUTS_AT_FIRST = 32


@dataclass
class Watchable:
    """A stream that reaches this host. `number` is the same on every host; `output` names it if it is one."""

    number: int
    stream: Stream
    spec: StreamSpec
    label: str
    role: Literal["input", "inner", "output"]
    is_own: bool
    output: str = ""
    is_shown_at_first: bool = False
    history: History = field(default_factory=History)


def watchables(engine: Engine) -> dict[int, Watchable]:
    plan, flat = engine.plan, engine.plan.flat
    own = [each for name, each in plan.nodes.items() if name not in plan.elsewhere]
    consumed = {feed.source for each in own for feed in each.feeds if feed}
    inputs = {flat.through_inlets(Endpoint(name, 0)): name for name in reversed(flat.inputs) if name in flat.nodes}
    outputs = {flat.through_inlets(wire.source): name for name, wire in reversed(flat.outputs.items())}
    found, numbers = {}, _numbers(engine)
    for endpoint, number in numbers.items():
        stream, is_own = engine.dataflow.streams[endpoint], endpoint.node not in plan.elsewhere
        if not (is_own or endpoint in consumed):
            continue
        each = found[number] = Watchable(number, stream, stream.spec, stream.name, "inner", is_own)
        if endpoint in outputs:
            each.label, each.role = outputs[endpoint], "output"
            if each.label in plan.outputs:
                each.output, each.spec = each.label, plan.outputs[each.label].spec
        elif endpoint in inputs:
            each.label, each.role = inputs[endpoint], "input"
    # The outputs, and the first few inputs. Without inputs or signals to show, the graph's own sources stand in.
    ports = [*(reversed(inputs) if inputs or _gives(engine, Spec) else _source_ports(engine))][:_MOST_INPUTS_AT_FIRST]
    for endpoint in [*ports, *[*reversed(outputs)][:_MOST_OUTPUTS_AT_FIRST]]:
        if numbers.get(endpoint) in found:
            found[numbers[endpoint]].is_shown_at_first = True
    return found


def _gives(engine: Engine, kind: type) -> bool:
    """Tell whether any output of the whole graph is of this kind."""
    flat = engine.plan.flat
    streams = (engine.dataflow.streams.get(flat.through_inlets(wire.source)) for wire in flat.outputs.values())
    return any(stream and isinstance(stream.spec, kind) for stream in streams)


def _source_ports(engine: Engine) -> list[Endpoint]:
    return [each for each in engine.dataflow.streams if isinstance(engine.plan.nodes[each.node].node, Source)]


def _numbers(engine: Engine) -> dict[Endpoint, int]:
    return {endpoint: number for number, endpoint in enumerate(engine.dataflow.streams)}


def describe_run(engine: Engine, streams: dict[int, Watchable]) -> dict[str, Any]:
    plan, numbers, diagram = engine.plan, _numbers(engine), make_diagram(engine.plan)
    carried = [numbers.get(plan.flat.through_inlets(Endpoint(each.source, each.port))) for each in diagram.arrows]
    into = {arrow.target: number for arrow, number in zip(diagram.arrows, carried, strict=True)}

    def streams_of(box: Box) -> list[int | None]:
        if box.key not in plan.nodes:
            return [into.get(box.key)]
        return [numbers[Endpoint(box.key, port)] for port in range(len(plan.nodes[box.key].specs))]

    boxes = tuple(
        replace(box, lines=(*box.lines[:1], *_ROOM_FOR_FIGURES)) if box.key in plan.nodes else box
        for box in diagram.boxes
    )
    # Inputs as they are declared, then inner streams, then outputs as they are declared.
    ports = [
        *(Endpoint(name, 0) for name in plan.flat.inputs),
        *numbers,
        *(each.source for each in plan.flat.outputs.values()),
    ]
    places = list(enumerate(numbers.get(plan.flat.through_inlets(port)) for port in ports))
    first, last = {number: place for place, number in reversed(places)}, {number: place for place, number in places}
    sources = set(_source_ports(engine))
    behind = leading_to(plan, sources)
    # Events are marked on the signals with which they have a source in common.
    roots = {
        number: [numbers[root] for root in ([endpoint] if endpoint in sources else behind[endpoint.node])]
        for endpoint, number in numbers.items()
    }
    return {
        "name": plan.flat.definition.name,
        "doc": plan.flat.definition.doc.partition("\n\n")[0],
        "origin": engine.origin,
        "simulated": any(stream.spec.simulated for stream in engine.dataflow.streams.values()),
        "measured": any(not each.spec.simulated for each in streams.values() if each.role == "input"),
        "gives_events": _gives(engine, EventSpec),
        "svg": to_svg(replace(diagram, boxes=boxes)),
        "boxes": [{"name": box.key, "is_node": box.key in plan.nodes, "streams": streams_of(box)} for box in boxes],
        "arrows": carried,
        "streams": [
            {**_stream(each), "roots": roots[number], "order": (last if each.role == "output" else first)[number]}
            for number, each in streams.items()
        ],
        "parameters": [_parameter(engine, name, *targets[0]) for name, targets in controls(engine).items()],
        "entries": [
            {"name": name, "fields": _fields(stream.spec), "simulated": stream.spec.simulated}
            for name, stream in enterable(engine).items()
        ],
        "requests": [
            {"name": name, "node": step.name, "doc": step.node.inputs[PORT].doc}
            for name, step in requestable(engine).items()
        ],
    }


def _stream(each: Watchable) -> dict[str, Any]:
    spec = each.spec
    common = {
        "number": each.number,
        "label": each.label,
        "name": each.stream.name,
        "role": each.role,
        "is_own": each.is_own,
        "shown": each.is_shown_at_first,
        "simulated": spec.simulated,
    }
    if not isinstance(spec, Spec):
        return {**common, "fields": _fields(spec)}
    channels = {"names": spec.names[:MOST_CHANNELS], "units": spec.units[:MOST_CHANNELS], "channels": spec.channels}
    return {**common, **channels, "rate": spec.rate, "start": spec.start, "lag": spec.lag}


def _fields(spec: Any) -> list[dict[str, str]]:
    described = ((name, kind, *split_field(name)) for name, kind in spec.fields.items())
    return [{"name": name, "type": kind.__name__, "stem": stem, "unit": unit} for name, kind, stem, unit in described]


def controls(engine: Engine) -> dict[str, list[tuple[NodeStep, str]]]:
    """Return what can be changed. A node's parameter that the graph has a name for goes by that name."""
    found, shown = changeable(engine), {}
    covered: set[tuple[NodeStep, str]] = set()
    for outer in (each.path for each in engine.plan.flat.dependencies.arguments.values()):
        # An outer graph's parameter stands for an inner one that merely takes its value.
        if outer in found and not (covered.issuperset(found[outer]) and _is_passed_on(engine, outer)):
            shown[outer] = found[outer]
        covered.update(found.pop(outer, ()))
    own = {name: targets for name, targets in found.items() if targets[0] not in covered}
    return shown | {name: targets for name, targets in own.items() if not engine.plan.flat.composite_of(name)}


def _is_passed_on(engine: Engine, name: str) -> bool:
    return key_of(name) in engine.plan.flat.dependencies.templates


def _parameter(engine: Engine, name: str, step: NodeStep, parameter: str) -> dict[str, Any]:
    argument = engine.plan.flat.dependencies.arguments.get(key_of(name))
    declared = argument.declared if argument else None
    own = Parameter() if _is_part_of_value(engine, name, step, parameter) else step.node.parameters[parameter]
    limits = declared.limits if declared and declared.limits else own
    choices = get_args(own.annotation) if get_origin(own.annotation) is Literal else ()
    return {
        "name": name,
        "group": argument.owner if argument else step.name,
        "label": argument.name if argument else parameter,
        "doc": own.doc if not (declared and declared.doc) or choices else declared.doc,
        "unit": limits.unit,
        "choices": list(map(as_text, (True, False) if own.annotation is bool else choices)),
        "device": step.name if parameter == "mode" and isinstance(step.node, Source) else "",
    }


def _is_part_of_value(engine: Engine, name: str, step: NodeStep, parameter: str) -> bool:
    """Tell whether a graph's parameter goes into a node's without being all of it."""
    return key_of(name) in engine.plan.flat.dependencies.arguments and not step.planned.flat.written[parameter].verbatim


def present_value(engine: Engine, name: str, step: NodeStep, parameter: str) -> str:
    """Return a parameter's value as it was last written, even if the node has yet to reach the time of that change."""
    if _is_part_of_value(engine, name, step, parameter):
        return as_text(engine.plan.flat.dependencies.value(key_of(name)))
    written = step.planned.flat.written.get(parameter)
    values = [
        written.value if written else step.node.parameters[parameter].default,
        *(each["value"] for each in step.changes if each["parameter"] == parameter),
        *(value for _, name, value in step.scheduled if name == parameter),
    ]
    return as_text(values[-1])


def as_text(value: object) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(as_text, value))}]"
    return "null" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
