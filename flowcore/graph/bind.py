"""Connects a caller's sources to a graph's inputs, and removes what then has no part in the run."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..core.errors import Fault, Place, quote, suggest
from ..core.node import Source
from .flat import BROKEN, Endpoint, FlatGraph, FlatNode, Wire


@dataclass(frozen=True)
class UnboundInput(Fault):
    """The fault that nothing feeds a required input."""

    inlet: str


def source_name(input_name: str) -> str:
    """Return the name of the node that feeds a bound input; no author can take it."""
    return f"{input_name} (input)"


def bind(flat: FlatGraph, sources: Mapping[str, Source], place: Place, allow_unbound: bool = False) -> None:
    """With `allow_unbound`, a required input without a source is no fault, and what it feeds goes unchecked."""
    expanded = dict(flat.nodes)
    # Sources, and the nodes between them and an input, run only for the sake of what they feed.
    serving = flat.upstream(node.own_feeder for node in flat.nodes.values())
    roots = [wire.source.node for wire in flat.outputs.values()]
    roots += [
        name
        for name, node in flat.nodes.items()
        if not (name in serving or node.is_inlet or isinstance(node.node, Source))
    ]
    for name, source in sources.items():
        if name not in flat.inputs:
            cause = f"the graph has no input {quote(name)}"
            flat.faults.append(Fault(place, cause, suggest(name, flat.inputs, "inputs")))
            allow_unbound = True
            continue
        inlet = flat.nodes[name]
        feeder = FlatNode(source_name(name), "input", inlet.place, outputs=source.outputs, node=source)
        flat.nodes[feeder.name] = feeder
        inlet.wires, inlet.by_default = {"in": [Wire(Endpoint(feeder.name, 0), inlet.place)]}, False
        roots.append(name)
    _keep_only(flat, flat.upstream(roots))

    is_real = any(name in flat.inputs for name in sources) or any(
        not (source.simulated or source.endless) for source in _sources(flat, set(flat.nodes))
    )
    top = set(flat.inputs)
    for inlet in [node for node in flat.nodes.values() if node.is_inlet and node.by_default]:
        suppliers = flat.upstream([inlet.name], past_sources=False) if is_real else set()
        is_simulated = any(each.simulated for each in _sources(flat, suppliers))
        if inlet.wires and not is_simulated:
            continue
        inlet.wires = {}
        if not inlet.inputs["in"].optional:
            inlet.wires = {"in": [Wire(BROKEN, inlet.place)]}
            if not (allow_unbound and inlet.name in top):
                flat.faults.append(_unbound(inlet, is_simulated, inlet.name in top))
    _remove_silent(flat)
    _keep_only(flat, flat.upstream(roots))
    flat.removed = {name: node for name, node in expanded.items() if name not in flat.nodes}


def _sources(flat: FlatGraph, names: set[str]) -> list[Source]:
    return [node for name in names if isinstance(node := flat.nodes[name].node, Source)]


def _unbound(inlet: FlatNode, is_simulated: bool, is_top: bool) -> Fault:
    cause = f"{inlet.title} is not bound"
    if is_simulated:
        cause += ", and its simulated data may not mix with yours"
    port = inlet.name.rpartition("/")[2]
    remedy = f"give --in {port}=FILE, or {port}=… in Python" if is_top else f"give the subgraph 'in: {{{port}: NAME}}'"
    return UnboundInput(inlet.place, cause, remedy, inlet.name)


def _keep_only(flat: FlatGraph, names: set[str]) -> None:
    flat.nodes = {name: node for name, node in flat.nodes.items() if name in names}


def _remove_silent(flat: FlatGraph) -> None:
    """An optional input without a source is silent, and so is every node that needs it."""
    wiring = flat.wiring()
    waiting = [name for name, node in flat.nodes.items() if node.is_inlet and not node.wires]
    while waiting:
        silent = waiting.pop()
        if flat.nodes.pop(silent, None) is None:
            continue
        flat.outputs = {name: wire for name, wire in flat.outputs.items() if wire.source.node != silent}
        for node in (flat.nodes[name] for name in wiring.successors(silent) if name in flat.nodes):
            for port, wires in node.wires.items():
                node.wires[port] = [wire for wire in wires if wire.source.node != silent]
            lacks_required = any(not (node.wires.get(port) or each.optional) for port, each in node.inputs.items())
            if lacks_required or not (node.feeders() or isinstance(node.node, Source)):
                waiting.append(node.name)
