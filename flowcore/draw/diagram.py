"""A graph reduced to what a drawing shows."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from ..core.node import Source
from ..graph.flat import Endpoint, FlatGraph, FlatNode, Link


@dataclass(frozen=True)
class Box:
    """`key` is unique in its diagram; `lines` are small print under the title, such as type and parameters."""

    key: str
    title: str
    role: Literal["input", "source", "node", "output"]
    lines: tuple[str, ...] = ()


@dataclass(frozen=True)
class Arrow:
    """From one box's key to another's; `label` names the ports, where a node has several.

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


def make_diagram(title: str, flat: FlatGraph, events: Collection[Endpoint] = ()) -> Diagram:
    """The expanded graph. `events` adds the streams that are known to carry events though their port may not."""
    boxes: list[Box] = []
    arrows: list[Arrow] = []

    def connect(link: Link, target: str, port: str = "") -> None:
        source, names = link.source, []
        # A subgraph's input is no block: draw the arrow from what feeds it.
        while source.node in hidden and source.node not in names:
            names.append(source.node)
            source = flat.nodes[source.node].links["in"][0].source
        if source.node in flat.nodes:
            name, output = list(flat.nodes[source.node].outputs.items())[source.port]
            label = " → ".join(filter(None, [name if source.port else "", port]))
            arrows.append(Arrow(source.node, target, label, output.kind == "events" or source in events, source.port))

    hidden = {name for name, node in flat.nodes.items() if node.is_inlet and name not in flat.inputs and node.links}
    for name, node in flat.nodes.items():
        if name not in hidden:
            boxes.append(_box(node))
            for port, links in node.links.items():
                for link in links:
                    connect(link, name, "" if port == "in" else port)
    for name, link in flat.outputs.items():
        boxes.append(Box(f"{name} (output)", name, "output"))
        connect(link, boxes[-1].key)
    return Diagram(title, tuple(boxes), tuple(arrows))


def _box(node: FlatNode) -> Box:
    if node.is_inlet:
        return Box(node.name, node.name, "input", tuple(filter(None, [node.inputs["in"].unit])))
    if node.type_name == "input":
        return Box(node.name, getattr(node.node, "label", node.name).rpartition("/")[2], "source")
    settings = [f"{name}: {_brief(written.value)}" for name, written in node.written.items()]
    role: Literal["source", "node"] = "source" if isinstance(node.node, Source) else "node"
    return Box(node.name, node.name, role, (node.type_name, *settings))


def _brief(value: Any) -> str:
    if isinstance(value, list | tuple | np.ndarray) and len(value):
        text = ", ".join(map(_brief, value[:8]))
        return f"[{text}]" if len(text) <= 30 and len(value) <= 8 else f"list of {len(value)}"
    return str(value).lower() if isinstance(value, bool) else str(value)
