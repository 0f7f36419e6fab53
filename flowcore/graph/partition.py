"""Which host runs which node, and which streams then cross between hosts."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import chain
from typing import TypeAlias

from ..core.errors import Fault, GraphError
from ..core.node import Source
from .bind import source_name
from .definition import HostDefinition, add_faults
from .flat import Endpoint, FlatGraph
from .plan import Plan

#: The hosts of each node: one, but a recording is read on each host that consumes it.
Placement: TypeAlias = dict[str, list[str]]


@dataclass(frozen=True)
class Crossing:
    """Without `has_data` only the stream's progress is sent, for a host that must keep pace with it."""

    stream: Endpoint
    sender: str
    receiver: str
    has_data: bool


def hosts_of(flat: FlatGraph) -> dict[str, HostDefinition]:
    """Return the graph's hosts, with `$name` addresses filled in. A graph without any gets two."""
    graph = flat.definition
    if not graph.hosts:
        sources = [name for name in graph.nodes if name in flat.nodes and isinstance(flat.nodes[name].node, Source)]
        rest = [name for name in graph.nodes if name not in sources]
        return {"sources": HostDefinition("", sources, graph.place), "analysis": HostDefinition("", rest, graph.place)}
    return {
        name: replace(host, address=str(flat.parameters.get(host.address[1:]) or ""))
        if host.address[:1] == "$"
        else host
        for name, host in graph.hosts.items()
    }


def place_nodes(flat: FlatGraph, hosts: Mapping[str, HostDefinition]) -> Placement:
    host_of = {node: name for name, host in hosts.items() for node in host.nodes}
    bound = [name for name in map(source_name, flat.inputs) if name in flat.nodes]
    placement: Placement = {name: [] for name in bound}
    faults: list[Fault] = []
    remedy = f"add it to the nodes of one of: {', '.join(hosts)}"
    for name, node in flat.nodes.items():
        if node.is_inlet or name in bound:
            continue
        top = name.partition("/")[0]
        if top not in host_of:
            add_faults(faults, Fault(flat.definition.nodes[top].place, f"node '{top}' is on no host", remedy))
            continue
        placement[name] = [host_of[top]]
        for feeder in node.feeders():
            source = flat.through_inlets(Endpoint(feeder, 0)).node
            if source in bound and host_of[top] not in placement[source]:
                placement[source].append(host_of[top])
    if faults:
        raise GraphError(*faults)
    return {name: found or list(hosts)[:1] for name, found in placement.items()}


def busy_hosts(hosts: Iterable[str], placement: Placement) -> list[str]:
    """Return those hosts that have a node to run with these inputs."""
    used = set(chain(*placement.values()))
    return [name for name in hosts if name in used]


def find_crossings(plan: Plan, placement: Placement) -> list[Crossing]:
    """List the streams that cross. The order is the same on every host, since a link goes by its place in it."""
    needs: dict[tuple[Endpoint, str], bool] = {}
    leading, drivers = plan.leading_streams(), dict[str, tuple[Endpoint, ...]]()
    for loop in plan.loops:
        drivers |= dict.fromkeys(loop, tuple(chain(*plan.loop_drivers(loop))))
    for name, planned in plan.nodes.items():
        is_endless = isinstance(planned.node, Source) and planned.node.endless
        paced_by = [*(leading if is_endless else ()), *drivers.get(name, ())]
        for host in placement[name]:
            needs |= {(endpoint, host): needs.get((endpoint, host), False) for endpoint in paced_by}
            needs |= {(feed.source, host): True for feed in planned.feeds if feed}
    return [
        Crossing(stream, placement[stream.node][0], host, has_data)
        for (stream, host), has_data in sorted(needs.items())
        if host not in placement[stream.node]
    ]


def part_of(plan: Plan, placement: Placement, crossings: list[Crossing], host: str) -> Plan:
    """Return the plan as one host runs it: with the inputs that it reads, and the outputs that it produces."""
    return replace(
        plan,
        elsewhere={name: placement[name][0] for name in plan.nodes if host not in placement[name]},
        imported=[each.stream for each in crossings if each.receiver == host],
        exported=sorted({each.stream for each in crossings if each.sender == host and each.has_data}),
        inputs={name: feed for name, feed in plan.inputs.items() if host in placement[feed.source.node]},
        outputs={name: feed for name, feed in plan.outputs.items() if host == placement[feed.source.node][0]},
    )
