"""Hosts agree that they run one graph, and tell each other about the sources that only they can open."""

import hashlib
import json
import threading
import time
from collections.abc import Callable
from typing import Any

import msgspec

from .. import __version__
from ..core.codec import spec_from_plain
from ..core.errors import InputError, quote
from ..graph.partition import Placement, difference
from .messages import PROTOCOL, Hello, Introduction, encode
from .transport import Every, Post

_SAY_WAITING_EVERY_S = 5.0
# For a peer to hear our Hello too, and so learn why there is no run.
_LAST_WORDS_S = 0.5


class Handshake:
    """`sources` holds what is known of each source: at first of this host's own, and at last of all."""

    def __init__(self, post: Post, fingerprint: dict[str, str], placement: Placement, sources: dict[str, Any]) -> None:
        self._post, self._placement, self.sources = post, placement, sources
        self._fingerprint = {**fingerprint, "the version of flowcore": __version__}
        self._met: set[str] = set()
        #: Why a peer cannot take part.
        self.complaints: dict[str, str] = {}

    @property
    def run(self) -> int:
        """A number that hosts share only if their graphs and streams agree."""
        agreed = json.dumps([self._fingerprint, self.sources], sort_keys=True)
        return int.from_bytes(hashlib.sha256(agreed.encode()).digest()[:7])

    def greet(self, peer: str, is_answer: bool = False) -> None:
        body = encode(Introduction(self._fingerprint, self.sources, is_answer))
        self._post.send(peer, Hello(PROTOCOL, self._post.host, msgspec.Raw(body)))

    def hear(self, hello: Hello) -> None:
        """Raises ValueError for a malformed one."""
        if hello.host not in self._post.peers:
            raise ValueError("an unknown host")
        if hello.protocol != PROTOCOL:
            self.complaints[hello.host] = f"it speaks protocol {hello.protocol}, and this host {PROTOCOL}"
            return
        theirs = msgspec.msgpack.decode(hello.body, type=Introduction)
        if not theirs.is_answer:
            self.greet(hello.host, is_answer=True)
        both = self.sources.keys() & theirs.sources.keys()
        if differing := difference(self._fingerprint, theirs.fingerprint):
            self.complaints[hello.host] = f"its graph differs in {differing}"
        elif differing := difference(
            *({name: known[name] for name in both} for known in (self.sources, theirs.sources))
        ):
            self.complaints[hello.host] = f"its stream differs for {quote(differing)}"
            if any(self.sources[name].get("start") != theirs.sources[name].get("start") for name in both):
                self.complaints[hello.host] += ", a live source that was started again without --state"
        else:
            own = {name: each for name, each in theirs.sources.items() if hello.host in self._placement.get(name, ())}
            _check(own)
            self.sources |= own
            self._met.add(hello.host)
            self.complaints.pop(hello.host, None)

    def meet_all(self, stop: threading.Event, tell: Callable[[str], None]) -> None:
        """Raises InputError if a peer runs something else, and KeyboardInterrupt if stopped first."""
        post = self._post
        greeting, reminding = Every(0.05), Every(_SAY_WAITING_EVERY_S, at_once=False)
        refuse_at = None
        while (absent := [peer for peer in post.peers if peer not in self._met]) or self.complaints:
            if stop.is_set():
                raise KeyboardInterrupt
            if greeting():
                for peer in {*absent, *self.complaints}:
                    self.greet(peer)
            if reminding():
                tell(self.waiting_for(absent))
            for message, _ in post.receive(0.02):
                try:
                    if isinstance(message, Hello):
                        self.hear(message)
                except (ValueError, msgspec.DecodeError):
                    post.malformed += 1
            refuse_at = (refuse_at or time.monotonic() + _LAST_WORDS_S) if self.complaints else None
            if refuse_at and time.monotonic() > refuse_at:
                causes = (f"host '{peer}' cannot take part: {cause}" for peer, cause in self.complaints.items())
                raise InputError("; ".join(causes), "give every host the same graph, inputs, options and release")

    def waiting_for(self, peers: list[str]) -> str:
        named = [
            f"'{peer}' at {self._post.addresses[peer]}"
            + (f" ({self.complaints[peer]})" if peer in self.complaints else "")
            for peer in peers
        ]
        strangers = f"; {self._post.strangers} connection(s) with an unknown key were refused" * bool(
            self._post.strangers
        )
        return f"Waiting for host {', '.join(named)}{strangers}"


def _check(sources: dict[str, Any]) -> None:
    try:
        # The run's number is made from this.
        json.dumps(sources, sort_keys=True)
        for facts in sources.values():
            for spec in facts["specs"]:
                spec_from_plain(spec)
            msgspec.convert([facts["mark"], facts["live"]], tuple[tuple[float, float] | None, bool])
    except (KeyError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise ValueError(error) from None
