"""A graph as its author wrote it, in a file or in Python."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..core.errors import Fault, GraphError, Place, quote, suggest
from ..core.node import Input
from ..core.params import Parameter
from ..core.quantity import Quantity
from .yaml_text import PlacedMapping

NAME = re.compile(r"\w[\w-]{0,99}")
MAX_FAULTS = 100


def add_faults(faults: list[Fault], *new: Fault) -> None:
    """Add those that are new. Raises GraphError past a limit, since each remedy takes a search among all names."""
    faults[:] = dict.fromkeys([*faults, *new])
    if len(faults) > MAX_FAULTS:
        enough = Fault(faults[MAX_FAULTS].place, f"checking stopped after {MAX_FAULTS} faults", "mend these first")
        raise GraphError(*faults[:MAX_FAULTS], enough)


@dataclass(frozen=True)
class Written:
    """A value and where it came from. Relative paths in it start from `folder`.

    `uses` holds the graph parameters that it was made from; `verbatim` says that it is just one's value.
    """

    value: Any
    place: Place
    folder: Path = Path()
    uses: frozenset[str] = frozenset()
    verbatim: bool = False


@dataclass(frozen=True)
class Reference:
    """A stream, written as `name` or `name.port`."""

    text: str
    place: Place


@dataclass
class NodeDefinition:
    """`wires` is by port; the key None stands for the node's first."""

    type: Written
    wires: dict[str | None, list[Reference]]
    parameters: dict[str, Written]
    place: Place


@dataclass
class InputDefinition:
    port: Input
    feeder: Reference | None
    place: Place


@dataclass
class ParameterDefinition:
    """`limits` checks a numeric value where the graph states a unit or bounds."""

    default: Written
    doc: str = ""
    limits: Parameter | None = None

    def checked(self, value: object) -> object:
        """Return the value, with the stated unit if it is a bare number. Raises InputError."""
        if self.limits is None or (number := self.limits.convert(value)) is None:
            return value
        is_bare = self.limits.unit and not Quantity.parse(str(value)).unit
        return f"{number!r} {self.limits.unit}".replace(".0 ", " ") if is_bare else value


@dataclass
class HostDefinition:
    address: str
    nodes: list[str]
    place: Place


@dataclass
class Definition:
    """`faults` holds what was found wrong while reading it, to be reported with all the rest."""

    name: str
    place: Place
    path: Path | None = None
    #: The content of its file, if it has one.
    text: str = ""
    doc: str = ""
    parameters: dict[str, ParameterDefinition] = field(default_factory=dict)
    inputs: dict[str, InputDefinition] = field(default_factory=dict)
    nodes: dict[str, NodeDefinition] = field(default_factory=dict)
    outputs: dict[str, Reference] = field(default_factory=dict)
    hosts: dict[str, HostDefinition] = field(default_factory=dict)
    faults: list[Fault] = field(default_factory=list)
    _folded_outputs: set[str] = field(default_factory=set, init=False)
    _host_of: dict[str, str] = field(default_factory=dict, init=False)

    @property
    def folder(self) -> Path:
        return self.path.parent if self.path else Path()

    def fault(self, place: Place, cause: str, remedy: str) -> None:
        add_faults(self.faults, Fault(place, cause, remedy))

    def add_input(self, name: str, port: Input, feeder: object, place: Place) -> None:
        self._check_name(name, place, self.inputs, self.nodes)
        reference = None if feeder is None else self._reference(feeder, place)
        self.inputs[name] = InputDefinition(port, reference, place)

    def add_node(self, name: str, kind: Written, wires: Written, parameters: dict[str, Written], place: Place) -> None:
        self._check_name(name, place, self.inputs, self.nodes)
        by_port = wires.value if isinstance(wires.value, dict) else {None: wires.value}
        places: dict[Any, Place] = by_port.places if isinstance(by_port, PlacedMapping) else {}
        references = {
            port: [
                self._reference(each, places.get(port, wires.place))
                for each in (streams if isinstance(streams, list | tuple) else [streams])
            ]
            for port, streams in by_port.items()
            if streams is not None
        }
        self.nodes[name] = NodeDefinition(kind, references, parameters, place)

    def add_output(self, name: str, stream: object, place: Place) -> None:
        # Outputs become files, and some file systems ignore case.
        self._check_name(name, place, [name] if name.casefold() in self._folded_outputs else [])
        self._folded_outputs.add(name.casefold())
        self.outputs[name] = self._reference(stream, place)

    def add_host(self, name: str, host: HostDefinition) -> None:
        self._check_name(name, host.place)
        for node in host.nodes:
            if node not in self.nodes and node not in self.inputs:
                self.fault(host.place, f"unknown node {quote(node)}", suggest(node, self.nodes, "nodes"))
            if (other := self._host_of.setdefault(node, name)) != name:
                self.fault(host.place, f"node '{node}' is on host '{other}' too", "list it under one host")
        self.hosts[name] = host

    def _reference(self, stream: object, place: Place) -> Reference:
        return Reference(str(stream) if isinstance(stream, str | int) else quote(stream), place)

    def _check_name(self, name: str, place: Place, *taken: Any) -> None:
        if not NAME.fullmatch(name):
            self.fault(place, f"{quote(name)} cannot be a name", "use up to 100 letters, digits, _ and -")
        elif any(name in names for names in taken):
            self.fault(place, f"the name '{name}' is used twice", "rename one of them")
