"""Readings that a person enters during a run."""

from collections.abc import Mapping
from typing import Any

from ..core.errors import InputError, quote, suggest
from ..core.node import Output, Source
from ..core.streams import Events, EventSpec
from ..core.units import is_known
from ..engine.engine import Engine
from ..engine.event_stream import EventStream
from ..graph.bind import UnboundInput
from ..graph.flat import BROKEN, Endpoint, FlatGraph, FlatNode, Wire
from .requests import request, requestable


class ByHand(Source):
    """Keeps an input's time moving, and gives nothing itself: `enter` writes to its stream."""

    outputs = {"out": Output("events")}
    label = "manual entry"
    endless = True

    def __init__(self, spec: EventSpec) -> None:
        super().__init__()
        self.spec = spec

    def setup(self) -> EventSpec:
        return self.spec

    def read(self, until: float) -> Events:
        return self.spec.events(until=until)


def bind_by_hand(flat: FlatGraph) -> None:
    """Leave to a person each required input that is unbound, if all that is wanted of it is quantities."""
    for inlet in [flat.nodes[name] for name in flat.inputs if name in flat.nodes]:
        if [wire.source for wire in inlet.wires.get("in", ())] != [BROKEN]:
            continue
        fields, consumers = _wanted_of(flat, inlet.name)
        if not (fields and all(is_known(name.rpartition("_")[2]) for name in fields)):
            continue
        # A node goes to the host of its name's first part, and this one must be on just one.
        name = f"{(inlet.own_feeder or consumers[0]).partition('/')[0]}/{inlet.name} (entered)"
        source = ByHand(EventSpec(dict.fromkeys(fields, float)))
        flat.nodes[name] = FlatNode(name, "input", inlet.place, outputs=source.outputs, node=source)
        inlet.wires = {"in": [Wire(Endpoint(name, 0), inlet.place)]}
        flat.faults = [
            each for each in flat.faults if not (isinstance(each, UnboundInput) and each.inlet == inlet.name)
        ]


def _wanted_of(flat: FlatGraph, inlet: str) -> tuple[list[str], list[str]]:
    """Return the fields that an input must have, and the nodes that ask for them."""
    fields: list[str] = []
    consumers, reached = [], [inlet]
    for feeder in reached:
        for node in flat.nodes.values():
            for port in (node.inputs[port] for port, wires in node.wires.items() if _feeds(feeder, wires)):
                fields += port.fields
                consumers += [node.name] if port.fields else []
                if (node.is_inlet or port.kind == "any") and node.name not in reached:
                    reached.append(node.name)
    return list(dict.fromkeys(fields)), consumers


def _feeds(name: str, wires: list[Wire]) -> bool:
    return any(wire.source.node == name for wire in wires)


def enterable(engine: Engine) -> dict[str, EventStream]:
    """Return the inputs that take entries: those left to a person, and simulated readings, but never a recording."""
    found = {}
    for name, feed in engine.plan.inputs.items():
        node, stream = engine.plan.nodes[feed.source.node].node, engine.dataflow.streams[feed.source]
        is_made_up = isinstance(node, Source) and node.simulated and not node.live
        is_reading = isinstance(stream, EventStream) and set(stream.spec.fields.values()) == {float}
        if isinstance(stream, EventStream) and is_reading and (isinstance(node, ByHand) or is_made_up):
            found[name] = stream
    return found


def enter(engine: Engine, name: str, values: Mapping[str, float]) -> dict[str, Any]:
    """Add a reading or a request at the present stream time, and return it as run.json lists it.

    A refusal changes nothing.
    """
    streams = enterable(engine)
    if step := requestable(engine).get(name):
        if step.finished:
            raise InputError(f"'{step.name}' has ended")
        is_simulated = any(feed.spec.simulated for feed in step.planned.feeds if feed)
        return {"input": name, "time_s": request(engine, step), "values": {}, "simulated": is_simulated}
    if name not in streams:
        raise InputError(
            f"nothing can be entered for {quote(name)}", suggest(name, streams, "inputs that take entries")
        )
    stream = streams[name]
    if stream.ended:
        raise InputError("the run has ended")
    time = max(stream.frontier, engine.origin)
    stream.append(stream.checked([{"time_s": time, **values}]), time)
    return {"input": name, "time_s": time, "values": dict(values), "simulated": stream.spec.simulated}
