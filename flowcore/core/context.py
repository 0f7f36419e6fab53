"""What the engine tells a node. It is kept apart from the node's attributes, whose names are the author's."""

import math
from dataclasses import dataclass
from typing import Any

# No attribute can have this name.
_KEY = "flowcore context"


@dataclass
class Context:
    """The engine writes these, and a node reads them through the attributes of the same names on its base."""

    node_name: str = ""
    now: float = 0.0
    origin: float = 0.0
    ends_at: float = math.inf
    in_loop: bool = False


def context_of(node: object) -> Context:
    context: Context = vars(node).get(_KEY) or vars(node).setdefault(_KEY, Context())
    return context


class FromContext:
    """An attribute that shows a field of the node's context, unless the node has its own of that name."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, node: object, owner: type) -> Any:
        return vars(Context() if node is None else context_of(node))[self._name]
