"""A dataflow engine for biosignals. Research software, not a medical device."""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

if TYPE_CHECKING:
    from .errors import FlowcoreError, GraphError, InputError, RunError, SetupError
    from .node import Example, Input, Node, Output, Source
    from .params import param
    from .runtime.api import Graph, load
    from .runtime.reading import read
    from .streams import Events, EventSpec, Missing, Signal, Spec
    from .units import Quantity

__all__ = [
    "EventSpec",
    "Events",
    "Example",
    "FlowcoreError",
    "Graph",
    "GraphError",
    "Input",
    "InputError",
    "Missing",
    "Node",
    "Output",
    "Quantity",
    "RunError",
    "SetupError",
    "Signal",
    "Source",
    "Spec",
    "load",
    "param",
    "read",
]


def __getattr__(name: str) -> object:
    # Imported on first use, so that `flowcore --help` does not wait for numpy.
    if name in __all__:
        for home in ("errors", "units", "streams", "params", "node", "runtime.api", "runtime.reading"):
            found = vars(import_module(f".{home}", __name__))
            if name in found:
                globals()[name] = found[name]
                return found[name]
    raise AttributeError(f"module 'flowcore' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
