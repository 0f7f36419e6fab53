"""A graph reduced to what a drawing shows."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Box:
    """`key` is unique in its diagram; `lines` are small print under the title, such as type and parameters."""

    key: str
    title: str
    role: Literal["input", "source", "node", "output"]
    lines: tuple[str, ...] = ()


@dataclass(frozen=True)
class Arrow:
    """From one box's key to another's; `label` names the ports, where a node has several."""

    source: str
    target: str
    label: str = ""
    events: bool = False


@dataclass(frozen=True)
class Diagram:
    title: str
    boxes: tuple[Box, ...]
    arrows: tuple[Arrow, ...]
