"""A graph reduced to what a drawing shows."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from ..core.node import Source
from ..core.streams import EventSpec
from ..graph.flat import Endpoint, FlatNode, Wire
from ..graph.plan import Plan


@dataclass(frozen=True)
class Box:
    """`key` is unique in its diagram; `lines` are small print under the title, such as type and parameters."""

    key: str
    title: str
    role: Literal["input", "source", "node", "output"]
    lines: tuple[str, ...] = ()


@dataclass(frozen=True)
class Arrow:
    """An Arrow leads from one box's key to another's. `label` names the ports, where a node has several.

    `port` is the place of its stream among the source's outputs.
    """

    source: str
    target: str
    label: str = ""
    events: bool = False
    port: int = field(default=0, compare=False)


@dataclass(frozen=True)
class Diagram:
    title: str
    boxes: tuple[Box, ...]
    arrows: tuple[Arrow, ...]


def make_diagram(plan: Plan) -> Diagram:
    """Lay out a plan's expanded graph as boxes and arrows."""
    flat = plan.flat
    specs = {Endpoint(name, port): spec for name, each in plan.nodes.items() for port, spec in enumerate(each.specs)}
    specs |= {Endpoint(name, 0): feed.spec for name, feed in plan.inputs.items()}
    events = {endpoint for endpoint, spec in specs.items() if isinstance(spec, EventSpec)}
    boxes: list[Box] = []
    arrows: list[Arrow] = []

    def connect(wire: Wire, target: str, port: str = "") -> None:
        source, names = wire.source, []
        # A subgraph's input is no block: draw the arrow from what feeds it.
        while source.node in hidden and source.node not in names:
            names.append(source.node)
            source = flat.nodes[source.node].wires["in"][0].source
        if source.node in flat.nodes:
            name, output = list(flat.nodes[source.node].outputs.items())[source.port]
            label = " → ".join(filter(None, [name if source.port else "", port]))
            arrows.append(Arrow(source.node, target, label, output.kind == "events" or source in events, source.port))

    hidden = {name for name, node in flat.nodes.items() if node.is_inlet and name not in flat.inputs and node.wires}
    # A type that is made of general nodes is one block. It goes by its last node, which gives its output.
    blocks = {flat.composite_of(name): name for name in flat.nodes}
    for name, node in flat.nodes.items():
        if owner := flat.composite_of(name):
            if name == blocks[owner]:
                boxes.append(Box(name, owner, "node", (flat.subgraphs[owner].name,)))
            for wire in node.wires.get("in", []) if node.is_inlet else []:
                port = name.rpartition("/")[2]
                connect(wire, blocks[owner], "" if port == "in" else port)
        elif name not in hidden:
            boxes.append(_box(node))
            for port, wires in node.wires.items():
                for wire in wires:
                    connect(wire, name, "" if port in ("in", "x") else port)
    for name, wire in flat.outputs.items():
        boxes.append(Box(f"{name} (output)", name, "output"))
        connect(wire, boxes[-1].key)
    return Diagram(flat.definition.name, tuple(boxes), tuple(arrows))


def _box(node: FlatNode) -> Box:
    if node.is_inlet:
        return Box(node.name, node.name, "input", tuple(filter(None, [node.inputs["in"].unit])))
    if node.type_name == "input" and isinstance(node.node, Source):
        return Box(node.name, node.node.label.rpartition("/")[2], "source")
    settings = []
    for name, written in node.written.items():
        entries = written.value if isinstance(written.value, dict) else {name: written.value}
        settings += [f"{key}: {_brief(value)}" for key, value in entries.items()]
    role: Literal["source", "node"] = "source" if isinstance(node.node, Source) else "node"
    return Box(node.name, node.name, role, (node.type_name, *settings))


def _brief(value: Any) -> str:
    if isinstance(value, list | tuple | np.ndarray) and len(value):
        text = ", ".join(map(_brief, value[:8]))
        return f"[{text}]" if len(text) <= 30 and len(value) <= 8 else f"list of {len(value)}"
    return str(value).lower() if isinstance(value, bool) else str(value)
