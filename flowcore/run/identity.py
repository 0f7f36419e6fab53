"""What tells one run from another: its graph, its sources and their data. Hosts and checkpoints compare these."""

import hashlib
import json
import secrets
from collections.abc import Collection, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from ..clocks.files import share_clock
from ..core.codec import spec_from_plain, spec_to_plain
from ..core.errors import GraphError
from ..core.node import Source, UsesFiles, parameter_values
from ..core.streams import Signal, StreamSpec
from ..engine.sources import InMemory
from ..formats.recording import HINTS, Recording, Timing
from ..graph.flat import FlatGraph, FlatNode
from ..graph.partition import Placement
from ..graph.plan import Plan, set_up
from .files import stamp


class SourceFacts(msgspec.Struct, frozen=True):
    """SourceFacts are what other hosts cannot find out about a source for themselves."""

    specs: list[dict[str, Any]]
    timing: Timing | None
    live: bool
    digests: list[str]
    #: A live source that starts again numbers its samples anew, and this lets its peers tell.
    start: str
    until_stopped: bool
    #: A checkpoint of format 1 does not tell the date, so a host that can open the file goes by that.
    lacks_date: bool = False

    def __post_init__(self) -> None:
        try:
            self.specs[:] = [spec_to_plain(spec_from_plain(spec)) for spec in self.specs]
        except (LookupError, AttributeError, OverflowError) as error:
            raise ValueError(f"a stream's description is incomplete: {error}") from None

    def describes_the_same(self, other: "SourceFacts") -> bool:
        firsts = [each.timing and each.timing.first for each in (self, other)]
        return (self.specs, self.live, firsts[0]) == (other.specs, other.live, firsts[1])


def restored_facts(plain: object) -> dict[str, SourceFacts]:
    """Return each source's facts from what `Identity.plain_sources` gave. Raises ValueError."""
    return msgspec.convert(plain, dict[str, SourceFacts])


class _Inputs:
    """The data that a node reads, with a digest of the whole of each part.

    A source that does not declare its files is taken to read those that its parameters name, unless they change
    during the run, since it may be writing them.
    """

    def __init__(self, node: Source | UsesFiles) -> None:
        if isinstance(node, UsesFiles):
            self.files = {str(number): path for number, path in enumerate(node.files_read())}
            self._stamps = {}
        else:
            paths = {name: each for name, each in parameter_values(node).items() if isinstance(each, Path)}
            self.files = {name: path for name, path in paths.items() if not node.live and stamp(path)}
            self._stamps = {name: stamp(path) for name, path in self.files.items()}
        self.digests = {key: _file_digest(path) for key, path in self.files.items()}
        if isinstance(node, Recording):
            # The other hints show in the stream's description.
            self.digests |= {"its part": ascii(node.part), "its time unit": ascii(node.time_unit)}
        if isinstance(node, InMemory):
            digest = hashlib.sha256()
            for array in [node.block.values] if isinstance(node.block, Signal) else node.block.columns.values():
                plain = array.astype(str) if array.dtype.hasobject else np.ascontiguousarray(array)
                digest.update(plain.view(np.uint8).data)
            self.digests["its data"] = digest.hexdigest()

    def keep_only(self, keys: Collection[str]) -> None:
        self.digests = {key: digest for key, digest in self.digests.items() if key in keys}

    def still_read(self) -> dict[str, str]:
        written = {name for name, first in self._stamps.items() if stamp(self.files[name]) != first}
        return {key: digest for key, digest in self.digests.items() if key not in written}


def _file_digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        # A record may lack a segment's file, which its reader reports as a gap.
        return "unreadable"


class Identity:
    """`sources` holds at first the facts of this host's own sources, and after the handshake those of all."""

    def __init__(
        self, flat: FlatGraph, placement: Placement, host: str, duration: float | None, until_stopped: bool
    ) -> None:
        self.fingerprint = fingerprint(flat, placement, duration)
        self._bound = {
            name: each.node
            for name, each in flat.nodes.items()
            if each.type_name == "input" and isinstance(each.node, Recording)
        }
        self.inputs: dict[str, _Inputs] = {}
        self.sources: dict[str, SourceFacts] = {}
        for name, each in flat.nodes.items():
            if isinstance(each.node, Source) and host in placement[name]:
                self._describe(each, each.node, until_stopped)
        self._own = set(self.sources)

    def _describe(self, flat: FlatNode, source: Source, until_stopped: bool) -> None:
        recording = self._bound.get(flat.name)
        if recording:
            recording.shift = 0.0
        specs: list[StreamSpec] = []
        digests: list[str] = []
        # One that takes commands is set up with the whole graph, on every host.
        if not flat.feeders():
            try:
                specs = set_up(source, [None] * len(source.inputs))
                inputs = self.inputs[flat.name] = _Inputs(source)
            except Exception as error:
                raise GraphError(flat.fault(error)) from error
            digests = list(inputs.digests.values()) if isinstance(source, UsesFiles | InMemory) else []
        self.sources[flat.name] = SourceFacts(
            list(map(spec_to_plain, specs)),
            recording.timing if recording else None,
            bool(source.live),
            digests,
            secrets.token_hex(8) if source.live else "",
            bool(source.endless) and until_stopped,
        )

    def add_inputs(self, plan: Plan) -> None:
        """Add the data of this host's remaining nodes, which are now set up."""
        for each in plan.own_nodes():
            if isinstance(each.node, Source | UsesFiles) and each.name not in self.inputs:
                self.inputs[each.name] = _Inputs(each.node)

    @property
    def until_stopped(self) -> bool:
        """This holds for every host if one asked for it, and for the rest of a run that began so."""
        return any(facts.until_stopped for facts in self.sources.values())

    def plain_sources(self) -> dict[str, Any]:
        plain: dict[str, Any] = msgspec.to_builtins(self.sources, enc_hook=_builtin)
        return plain

    def input_digests(self) -> dict[str, dict[str, str]]:
        return {name: inputs.still_read() for name, inputs in self.inputs.items()}

    def describe_others(self) -> dict[str, list[StreamSpec]]:
        """Put all hosts' files on one clock, and return the streams of the sources that are not on this host."""
        for name, recording in self._bound.items():
            facts = self.sources[name]
            if name not in self._own and not (facts.lacks_date and recording.timing):
                recording.timing = facts.timing
        if len(self._bound) > 1:
            share_clock(self._bound.values())
        described = {}
        for name in self.sources.keys() - self._own:
            specs = map(spec_from_plain, self.sources[name].specs)
            described[name] = list(map(self._bound[name].placed_in_time, specs) if name in self._bound else specs)
        return described


def _builtin(value: Any) -> object:
    """Readers may give pandas' dates and numpy's numbers."""
    return value.isoformat() if isinstance(value, datetime) else value.item()


def fingerprint(flat: FlatGraph, placement: Placement, duration: float | None) -> dict[str, str]:
    """Return a digest of each part of a run that bears on its result, named so that a difference can be told.

    Checkpoints of every release hold these, so what goes into a digest must stay as it is.
    """
    parts: dict[str, Any] = {
        "--duration": duration,
        "the outputs": {name: wire.source for name, wire in flat.outputs.items()},
    }
    if flat.start is not None:
        parts["--start"] = flat.start
    for name, each in flat.nodes.items():
        values = parameter_values(each.node) if each.node else {}
        if each.type_name == "input":
            # Whether a file needs hints is known only where the file is; its stream is compared later.
            values = {key: value for key, value in values.items() if key not in HINTS}
        wires = {port: [wire.source for wire in wires] for port, wires in each.wires.items()}
        # Defaults are left out, so that a release can add a parameter.
        given = {key: value for key, value in values.items() if key in each.written or each.type_name == "input"}
        parts[f"node '{name}'"] = [each.type_name, given, wires, placement.get(name)]
    return {
        name: hashlib.sha256(json.dumps(part, default=_text, sort_keys=True).encode()).hexdigest()[:16]
        for name, part in parts.items()
    }


def _text(value: object) -> str:
    """Folders differ between machines."""
    return value.name if isinstance(value, Path) else str(value)


def difference(ours: Mapping[str, object], theirs: Mapping[str, object]) -> str:
    """Name the parts that differ. The result is empty if none does."""
    names = [name for name in {**ours, **theirs} if ours.get(name) != theirs.get(name)]
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
