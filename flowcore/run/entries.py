"""Readings that a person enters during a run, such as a cuff's."""

import math
from collections.abc import Mapping
from typing import Any

from ..core.errors import InputError, quote, suggest
from ..core.node import Output, Source
from ..core.params import Parameter
from ..core.streams import Events, EventSpec
from ..core.units import is_known
from ..engine.engine import Engine
from ..engine.event_stream import EventStream
from ..graph.flat import BROKEN, Endpoint, FlatGraph, FlatNode, Link
from .requests import request, requestable

_LIMITS = {
    "sbp_mmHg": Parameter(annotation=float, unit="mmHg", at_least=30, at_most=300),
    "dbp_mmHg": Parameter(annotation=float, unit="mmHg", at_least=10, at_most=295),
}
_LEAST_PULSE_MMHG = 5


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
        if [link.source for link in inlet.links.get("in", ())] != [BROKEN]:
            continue
        fields, consumers = _wanted_of(flat, inlet.name)
        if not (fields and all(is_known(name.rpartition("_")[2]) for name in fields)):
            continue
        # A node goes to the host of its name's first part, and this one must be on just one.
        name = f"{(inlet.own_feeder or consumers[0]).partition('/')[0]}/{inlet.name} (entered)"
        source = ByHand(EventSpec(dict.fromkeys(fields, float)))
        flat.nodes[name] = FlatNode(name, "input", inlet.place, outputs=source.outputs, node=source)
        inlet.links = {"in": [Link(Endpoint(name, 0), inlet.place)]}
        flat.faults = [fault for fault in flat.faults if not fault.cause.startswith(f"{inlet.title} is not bound")]


def _wanted_of(flat: FlatGraph, inlet: str) -> tuple[list[str], list[str]]:
    """The fields that an input must have, and the nodes that ask for them."""
    fields: list[str] = []
    consumers, reached = [], [inlet]
    for feeder in reached:
        for node in flat.nodes.values():
            for port in (node.inputs[port] for port, links in node.links.items() if _feeds(feeder, links)):
                fields += port.fields
                consumers += [node.name] * bool(port.fields)
                if (node.is_inlet or port.kind == "any") and node.name not in reached:
                    reached.append(node.name)
    return list(dict.fromkeys(fields)), consumers


def _feeds(name: str, links: list[Link]) -> bool:
    return any(link.source.node == name for link in links)


def enterable(engine: Engine) -> dict[str, EventStream]:
    """The inputs that take entries: those left to a person, and simulated readings. Never a recording's."""
    found = {}
    for name, feed in engine.plan.inputs.items():
        node, stream = engine.plan.nodes[feed.source.node].node, engine.network.streams[feed.source]
        is_made_up = isinstance(node, Source) and node.simulated and not node.live
        is_reading = isinstance(stream, EventStream) and set(stream.spec.fields.values()) == {float}
        if isinstance(stream, EventStream) and is_reading and (isinstance(node, ByHand) or is_made_up):
            found[name] = stream
    return found


def enter(engine: Engine, name: str, written: Mapping[str, object]) -> dict[str, Any]:
    """Add a reading or a request at the present stream time, and return it as run.json lists it.

    A refusal changes nothing.
    """
    streams = enterable(engine)
    if step := requestable(engine).get(name):
        if engine.status != "running" or step.finished:
            raise InputError(f"'{step.name}' has ended")
        is_simulated = any(feed.spec.simulated for feed in step.planned.feeds if feed)
        return {"input": name, "time_s": request(engine, step), "values": {}, "simulated": is_simulated}
    if name not in streams:
        raise InputError(
            f"nothing can be entered for {quote(name)}", suggest(name, streams, "inputs that take entries")
        )
    stream = streams[name]
    if engine.status != "running" or stream.ended:
        raise InputError("the run has ended")
    values = {field: _number(field, written.get(field)) for field in stream.spec.fields}
    if values.get("dbp_mmHg", -math.inf) > values.get("sbp_mmHg", math.inf) - _LEAST_PULSE_MMHG:
        cause = f"the diastolic pressure must be at least {_LEAST_PULSE_MMHG} mmHg below the systolic"
        raise InputError(cause, "check their order")
    time = max(stream.frontier, engine.origin)
    stream.append(stream.checked([{"time_s": time, **values}]), time)
    return {"input": name, "time_s": time, "values": values, "simulated": stream.spec.simulated}


def _number(field: str, written: object) -> float:
    try:
        value: float = _LIMITS.get(field, Parameter(annotation=float)).convert(written or None)
    except InputError as error:
        raise InputError(f"{field}: {error.cause}", error.remedy) from None
    return value
