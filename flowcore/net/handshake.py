"""Hosts agree that they run one graph, and tell each other about the sources that only they can open."""

import hashlib
import json
import threading
import time
from collections.abc import Callable

import msgspec

from .. import __version__
from ..core.errors import InputError, quote
from ..graph.partition import Placement
from ..run.identity import Identity, difference, restored_facts
from .messages import PROTOCOL, Hello, Introduction, encode
from .transport import Sockets, Timer

_SAY_WAITING_EVERY_S = 5.0
# For a peer to hear our Hello too, and so learn why there is no run.
_LAST_WORDS_S = 0.5


class Handshake:
    """A Handshake adds the peers' sources to this host's `identity`."""

    def __init__(self, sockets: Sockets, identity: Identity, placement: Placement) -> None:
        self._sockets, self._identity, self._placement = sockets, identity, placement
        self._fingerprint = {**identity.fingerprint, "the version of flowcore": __version__}
        self._met: set[str] = set()
        #: Why a peer cannot take part.
        self.complaints: dict[str, str] = {}

    @property
    def run(self) -> int:
        """Hosts share this number only if their graphs and streams agree."""
        agreed = json.dumps([self._fingerprint, self._identity.plain_sources()], sort_keys=True)
        return int.from_bytes(hashlib.sha256(agreed.encode()).digest()[:7])

    def greet(self, peer: str, is_answer: bool = False) -> None:
        body = encode(Introduction(self._fingerprint, self._identity.plain_sources(), is_answer))
        self._sockets.send(peer, Hello(PROTOCOL, self._sockets.host, msgspec.Raw(body)))

    def hear(self, hello: Hello) -> None:
        """Take in a peer's sources, or note why it cannot take part. A Hello that is of no use counts as malformed."""
        if hello.host not in self._sockets.peers:
            self._sockets.malformed += 1
            return
        try:
            complaint = self._take_in(hello)
        except (ValueError, RecursionError, msgspec.DecodeError) as error:
            complaint = f"its introduction cannot be used ({str(error)[:200]})"
        if complaint:
            self._sockets.malformed += 1
            self.complaints[hello.host] = complaint
        else:
            self._met.add(hello.host)
            self.complaints.pop(hello.host, None)

    def _take_in(self, hello: Hello) -> str | None:
        if hello.protocol != PROTOCOL:
            return f"it speaks protocol {hello.protocol}, and this host {PROTOCOL}"
        introduction = msgspec.msgpack.decode(hello.body, type=Introduction)
        if not introduction.is_answer:
            self.greet(hello.host, is_answer=True)
        if differing := difference(self._fingerprint, introduction.fingerprint):
            return f"its graph differs in {differing}"
        ours, theirs = self._identity.sources, restored_facts(introduction.sources)
        both = sorted(ours.keys() & theirs.keys())
        if differing := difference({name: ours[name] for name in both}, {name: theirs[name] for name in both}):
            has_restarted = any(ours[name].start != theirs[name].start for name in both)
            reason = ", a live source that was started again without --state" if has_restarted else ""
            return f"its stream differs for {quote(differing)}{reason}"
        ours |= {name: each for name, each in theirs.items() if hello.host in self._placement.get(name, ())}
        return None

    def meet_all(self, stop: threading.Event, tell: Callable[[str], None]) -> None:
        """Wait for every peer. Raises InputError if one runs something else, and KeyboardInterrupt on a stop."""
        sockets = self._sockets
        greeting, reminding = Timer(0.05), Timer(_SAY_WAITING_EVERY_S, at_once=False)
        refuse_at = None
        while (absent := [peer for peer in sockets.peers if peer not in self._met]) or self.complaints:
            if stop.is_set():
                raise KeyboardInterrupt
            if greeting():
                for peer in {*absent, *self.complaints}:
                    self.greet(peer)
            if reminding():
                tell(self.waiting_for(absent))
            for message, _ in sockets.receive(0.02):
                if isinstance(message, Hello):
                    self.hear(message)
            refuse_at = (refuse_at or time.monotonic() + _LAST_WORDS_S) if self.complaints else None
            if refuse_at and time.monotonic() > refuse_at:
                causes = (f"host '{peer}' cannot take part: {cause}" for peer, cause in self.complaints.items())
                raise InputError("; ".join(causes), "give every host the same graph, inputs, options and release")

    def waiting_for(self, peers: list[str]) -> str:
        named = [
            f"'{peer}' at {self._sockets.addresses[peer]}"
            + (f" ({self.complaints[peer]})" if peer in self.complaints else "")
            for peer in peers
        ]
        strangers = self._sockets.strangers
        refused = f"; {strangers} connection(s) with an unknown key were refused" if strangers else ""
        return f"Waiting for host {', '.join(named)}{refused}"
