"""Which host runs which node, and which streams then cross between hosts."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any, TypeAlias

from ..core.errors import Fault, GraphError
from ..core.node import Source
from ..formats.recording import HINTS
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
    """The graph's hosts, with `$name` addresses filled in. Without any: the sources, and the rest."""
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
            source = _through_inlets(flat, feeder)
            if source in bound and host_of[top] not in placement[source]:
                placement[source].append(host_of[top])
    if faults:
        raise GraphError(*faults)
    return {name: found or list(hosts)[:1] for name, found in placement.items()}


def _through_inlets(flat: FlatGraph, name: str) -> str:
    for _ in flat.nodes:
        if not (name in flat.nodes and flat.nodes[name].is_inlet and flat.nodes[name].links):
            break
        [name] = flat.nodes[name].feeders()
    return name


def find_crossings(plan: Plan, placement: Placement) -> list[Crossing]:
    """In the same order on every host, since a link goes by its place in the list."""
    needs: dict[tuple[Endpoint, str], bool] = {}
    leading, drivers = plan.leading_streams(), dict[str, tuple[Endpoint, ...]]()
    for loop in plan.loops:
        drivers |= dict.fromkeys(loop, tuple(chain(*plan.loop_drivers(loop))))
    for name, planned in plan.nodes.items():
        paced_by = [*(leading if getattr(planned.node, "endless", False) else ()), *drivers.get(name, ())]
        for host in placement[name]:
            needs |= {(endpoint, host): needs.get((endpoint, host), False) for endpoint in paced_by}
            needs |= {(feed.source, host): True for feed in planned.feeds if feed}
    return [
        Crossing(stream, placement[stream.node][0], host, has_data)
        for (stream, host), has_data in sorted(needs.items())
        if host not in placement[stream.node]
    ]


def part_of(plan: Plan, placement: Placement, crossings: list[Crossing], host: str) -> Plan:
    """The plan as one host runs it: with the inputs that it reads, and the outputs that it produces."""
    return replace(
        plan,
        elsewhere=frozenset(name for name in plan.nodes if host not in placement[name]),
        exported=sorted({each.stream for each in crossings if each.sender == host and each.has_data}),
        inputs={name: feed for name, feed in plan.inputs.items() if host in placement[feed.source.node]},
        outputs={name: feed for name, feed in plan.outputs.items() if host == placement[feed.source.node][0]},
    )


def fingerprint(flat: FlatGraph, placement: Placement, duration: float | None) -> dict[str, str]:
    """A digest of each part of a run that bears on its result, named so that a difference can be told."""
    parts: dict[str, Any] = {
        "--duration": duration,
        "the outputs": {name: link.source for name, link in flat.outputs.items()},
    }
    for name, each in flat.nodes.items():
        values = {key: getattr(each.node, key) for key in each.node.parameters} if each.node else {}
        if each.type_name == "input":
            # Whether a file needs hints is known only where the file is; its stream is compared later.
            values = {key: value for key, value in values.items() if key not in HINTS}
        links = {port: [link.source for link in links] for port, links in each.links.items()}
        # Defaults are left out, so that a release can add a parameter.
        given = {key: value for key, value in values.items() if key in each.written or each.type_name == "input"}
        parts[f"node '{name}'"] = [each.type_name, given, links, placement.get(name)]
    return {
        name: hashlib.sha256(json.dumps(part, default=_text, sort_keys=True).encode()).hexdigest()[:16]
        for name, part in parts.items()
    }


def _text(value: object) -> str:
    """Folders differ between machines."""
    return value.name if isinstance(value, Path) else str(value)


def difference(ours: Mapping[str, object], theirs: Mapping[str, object]) -> str:
    """Names the parts that differ; empty if none does."""
    names = [name for name in {**ours, **theirs} if ours.get(name) != theirs.get(name)]
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
