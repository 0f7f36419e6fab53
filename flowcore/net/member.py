"""Gets one host ready: finds its part of the graph, its checkpoint and its peers."""

import hashlib
import math
import secrets
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..api.graph import check_graph
from ..clocks.files import share_clock
from ..core.codec import spec_from_plain, spec_to_plain
from ..core.errors import Fault, FlowcoreError, GraphError, InputError, describe, quote, suggest
from ..core.node import Source, UsesFiles
from ..core.streams import Spec
from ..device.zeromq import Security, endpoint
from ..formats import Recording
from ..graph.flat import FlatGraph
from ..graph.partition import (
    Crossing,
    Placement,
    difference,
    find_crossings,
    fingerprint,
    hosts_of,
    part_of,
    place_nodes,
)
from ..graph.plan import Plan, set_up
from ..run.checkpoints.store import Checkpoints
from .clock_exchange import ClockExchange
from .handshake import Handshake
from .messages import Hello, Pong, Status
from .transport import Post

_ALONE = "run"
_DIGESTED_BYTES = 1 << 20
_TELL_FAILURE_TIMES = 10


class PeerError(FlowcoreError):
    """Another host has failed."""


@dataclass(frozen=True)
class Deployment:
    """Without a `host`, the whole graph runs here. `addresses` override the graph's.

    `until_stopped` asks that this host's simulations do not end by themselves.
    """

    host: str | None = None
    state: Path | None = None
    addresses: Mapping[str, str] = field(default_factory=dict)
    keys: Path | None = None
    insecure: bool = False
    until_stopped: bool = False


class Member(ExitStack):
    """Use it in a `with` block. After `join`, `plan` is this host's part, and `saved` any checkpoint to go on from."""

    plan: Plan

    def __init__(self, flat: FlatGraph, deployment: Deployment, duration: float | None) -> None:
        super().__init__()
        if flat.faults:
            raise GraphError(*flat.faults)
        self._flat, self._deployment = flat, deployment
        self.name = deployment.host or _ALONE
        self._hosts = hosts_of(flat) if deployment.host else {}
        for name in filter(None, (deployment.host, *deployment.addresses)):
            if name not in self._hosts:
                raise InputError(f"the graph has no host {quote(name)}", suggest(name, self._hosts, "hosts"))
        nodes = (name for name, node in flat.nodes.items() if not node.is_inlet)
        self.placement: Placement = (
            place_nodes(flat, self._hosts) if self._hosts else {name: [_ALONE] for name in nodes}
        )
        used = {host for hosts in self.placement.values() for host in hosts}
        #: The hosts that have a node to run with these inputs.
        self.hosts = [name for name in self._hosts or [_ALONE] if name in used]
        self._fingerprint = fingerprint(flat, self.placement, duration)
        self.checkpoints: Checkpoints | None = None
        self.post: Post | None = None
        self.clocks: ClockExchange | None = None
        self.crossings: list[Crossing] = []
        self.saved: dict[str, Any] | None = None

    def join(self, written: Mapping[str, object], stop: threading.Event, tell: Callable[[str], None]) -> None:
        """Wait for the peers, unless a checkpoint tells all. `written` is whatever else must stay as it was."""
        self.sources = self._own_sources()
        self._identity = {**self._fingerprint, **written}
        if self._deployment.state:
            self._resume(self._deployment.state)
        if len(self.hosts) > 1:
            security = Security(self.name, self._deployment.keys, self._deployment.insecure)
            self.post = Post(self.name, {name: self._address(name) for name in self.hosts}, security)
            self.callback(self.post.close)
            self.handshake = Handshake(self.post, self._fingerprint, self.placement, self.sources)
            if self.saved is None:
                self.handshake.meet_all(stop, tell)
            self.push(self._tell_failure)
        with self.restoring():
            whole = self._whole_plan()
            self.crossings = find_crossings(whole, self.placement)
            self.plan = part_of(whole, self.placement, self.crossings, self.name)
            self._share_time_line(stop)

    def restoring(self) -> AbstractContextManager[None]:
        """Around code that takes in `saved`, if there is any."""
        return self.checkpoints.restoring() if self.checkpoints and self.saved else nullcontext()

    @property
    def until_stopped(self) -> bool:
        """It holds for every host if one asked for it, and for the rest of a run that began so."""
        return any(facts.get("until_stopped") for facts in self.sources.values())

    def _address(self, name: str) -> str:
        address = self._deployment.addresses.get(name) or self._hosts[name].address
        try:
            return endpoint(address)
        except InputError as error:
            remedy = f"give the host 'address: HOST:PORT', or add --address {name}=HOST:PORT"
            raise GraphError(Fault(self._hosts[name].place, f"host '{name}': {error.cause}", remedy)) from None

    def _own_sources(self) -> dict[str, Any]:
        """What the other hosts cannot find out for themselves."""
        sources: dict[str, dict[str, Any]] = {}
        for name, each in self._flat.nodes.items():
            if isinstance(node := each.node, Source) and self.name in self.placement[name]:
                mark = None
                if isinstance(node, Recording):
                    node.shift, mark = 0.0, node.clock_mark() if name in self._bound() else None
                try:
                    specs = [] if each.feeders() else set_up(node, [None] * len(node.inputs))
                except Exception as error:
                    raise GraphError(each.fault(error)) from error
                sources[name] = {"specs": list(map(spec_to_plain, specs)), "mark": mark, "live": node.live}
                sources[name]["files"] = (
                    [_digest(path) for path in node.files_read()] if isinstance(node, UsesFiles) else []
                )
                # A live source that starts again numbers its samples anew, so its peers must be able to tell.
                sources[name]["start"] = secrets.token_hex(8) if node.live else ""
                if node.endless and self._deployment.until_stopped:
                    sources[name]["until_stopped"] = True
        return sources

    def _bound(self) -> dict[str, Recording]:
        nodes = self._flat.nodes.values()
        return {
            each.name: each.node for each in nodes if each.type_name == "input" and isinstance(each.node, Recording)
        }

    def _resume(self, folder: Path) -> None:
        self.checkpoints = Checkpoints(folder, self.name)
        self.callback(self.checkpoints.close)
        found = self.checkpoints.read()
        self._unfinished: list[str] = []
        if found is None:
            return
        if "network" not in found:
            self._unfinished = found["new_files"]
            return
        known = {name: found["sources"].get(name, {}) for name in self.sources}
        for name, facts in self.sources.items():
            facts.pop("until_stopped", None)
            facts |= {key: known[name][key] for key in ("start", "until_stopped") if key in known[name]}
        if differing := difference(self._identity, found["identity"]) or difference(self.sources, known):
            raise self.checkpoints.refusal(f"it differs in {differing}")
        self.saved, self.sources = found, found["sources"]

    def claim(self, files: Iterable[Path]) -> None:
        """Before a fresh run makes these files. If it is killed before its first checkpoint, the next removes them."""
        if self.checkpoints and self.saved is None:
            paths = [path.absolute() for path in files]
            for path in paths:
                if str(path) in self._unfinished:
                    path.unlink(missing_ok=True)
            self.checkpoints.write({"new_files": [str(path) for path in paths if not path.exists()]})

    def checkpoint(self, state: Mapping[str, object]) -> None:
        assert self.checkpoints is not None
        self.checkpoints.write({"identity": self._identity, "sources": self.sources, "done": False, **state})

    def mark_done(self) -> None:
        """All is written and no peer needs this host, so the same command again has nothing to do."""
        if self.checkpoints and (latest := self.checkpoints.read()) and (self.post is None or latest["complete"]):
            self.checkpoints.write({**latest, "done": True})

    def _tell_failure(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if self.post and isinstance(error, Exception) and not isinstance(error, PeerError):
            status = Status(self.handshake.run, self.name, math.inf, False, {}, False, False, describe(error))
            for _ in range(_TELL_FAILURE_TIMES):
                for peer in self.post.peers:
                    self.handshake.greet(peer, is_answer=True)
                    self.post.send(peer, status)
                time.sleep(0.03)

    def _whole_plan(self) -> Plan:
        bound = self._bound()
        if len(bound) > 1:
            share_clock({recording: self.sources[name]["mark"] for name, recording in bound.items()})
        described = {}
        for name, facts in self.sources.items():
            if self.name not in self.placement[name]:
                specs = map(spec_from_plain, facts["specs"])
                described[name] = [
                    spec.replace(start=bound[name].shift) if name in bound and isinstance(spec, Spec) else spec
                    for spec in specs
                ]
        return check_graph(self._flat, described)

    def _share_time_line(self, stop: threading.Event) -> None:
        live = [name for name, facts in self.sources.items() if facts["live"]]
        hosts = [host for host in self.hosts if any(host in self.placement[name] for name in live)]
        if self.post is None or len(hosts) < 2 or self.name not in hosts:
            return
        own, run = [name for name in live if self.name in self.placement[name]], self.handshake.run
        clocks = self.clocks = ClockExchange(
            self.post, run, hosts[0], self.plan, own, self.saved and self.saved["clocks"]
        )
        while clocks.line is None:
            if stop.is_set():
                raise KeyboardInterrupt
            clocks.ping()
            for message, _ in self.post.receive(0.02):
                if isinstance(message, Hello) and message.host in self.post.peers:
                    self.handshake.greet(message.host, is_answer=True)
                elif isinstance(message, Pong) and message.run == run:
                    clocks.hear(message)


def _digest(path: Path) -> str:
    """Of a file's size and start: enough to tell recordings apart without reading a day's worth."""
    with path.open("rb") as file:
        return f"{path.stat().st_size}:{hashlib.sha256(file.read(_DIGESTED_BYTES)).hexdigest()[:16]}"
