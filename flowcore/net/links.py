"""One host's links with all its peers: it routes messages, keeps the heartbeat and works out the credit."""

import math
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import msgspec

from ..core.streams import Spec
from ..engine.engine import Engine
from ..graph.partition import Crossing
from ..graph.plan import held_back
from .handshake import Handshake
from .link import Inbox, Outbox
from .messages import Data, Hello, Message, Status
from .spool import Spool
from .transport import Every, Post

HEARTBEAT_S = 0.1
AWAY_AFTER_S = 2.0
# Sources may run this many strides ahead of the slowest host, on top of what the nodes hold back.
_WINDOW_STRIDES = 12


class Mesh:
    """`spools` is where backlogs outlast the process; `other` gets the messages that are not the links'."""

    def __init__(
        self,
        engine: Engine,
        post: Post,
        handshake: Handshake,
        crossings: list[Crossing],
        spools: Path | None,
        other: Callable[[Message], None],
    ) -> None:
        self._engine, self._post, self._handshake, self._other = engine, post, handshake, other
        self._run, self._crossings = handshake.run, crossings
        streams = engine.network.streams
        is_live = any(source.node.live for source in engine.network.sources)
        self._spools: list[Spool] = []
        self.inboxes: dict[int, Inbox] = {}
        self.outboxes: dict[int, Outbox] = {}
        for number, each in enumerate(crossings):
            if each.receiver == post.host:
                self.inboxes[number] = Inbox(streams[each.stream], each.sender, each.has_data)
            elif each.sender == post.host:
                self._spools.append(Spool(spools and spools / f"{post.host}-{number}.spool"))
                self.outboxes[number] = Outbox(self._run, number, streams[each.stream], self._spools[-1], is_live)
        self._transmit = {number: partial(post.send, crossings[number].receiver) for number in self.outboxes}
        self.window = _WINDOW_STRIDES * engine.longest_stride + sum(map(held_back, engine.plan.nodes.values()))
        self.statuses: dict[str, Status] = {}
        self._heard_at = dict.fromkeys(post.peers, -math.inf)
        self._heartbeat = Every(HEARTBEAT_S)
        self._said: Status | None = None
        self._is_urgent = False
        self.stopping = self.is_settled = False
        self.secure()

    @property
    def away(self) -> list[str]:
        return [peer for peer, heard in self._heard_at.items() if time.monotonic() - heard > AWAY_AFTER_S]

    def position(self) -> tuple[float, bool]:
        """Up to when this host has all its input, and whether any of that is a signal still coming."""
        engine = self._engine
        arriving = [inbox.stream for inbox in self.inboxes.values() if inbox.has_data and not inbox.stream.ended]
        sources = [step for step in engine.network.sources if not step.finished]
        times = [*(stream.frontier for stream in arriving), *(step.position for step in sources)]
        is_paced = any(isinstance(stream.spec, Spec) for stream in arriving)
        is_paced |= any(step.has_signals or step.node.endless for step in sources)
        return max(min(times, default=math.inf), engine.origin), is_paced

    @property
    def horizon(self) -> float:
        """The credit: no host makes or sends anything past this stream time, which bounds every queue."""
        hosts = [self.safe_position]
        awaited, away = self._awaited(), self.away
        for peer in self._heard_at:
            # One that is away holds this host back only if it is still owed data. It may have finished.
            if peer in awaited or peer not in away:
                status = self.statuses.get(peer)
                hosts.append((status.position, status.is_paced) if status else (self._engine.origin, True))
        if self.stopping or not any(is_paced for _, is_paced in hosts):
            return math.inf
        return min(position for position, _ in hosts) + self.window

    def _awaited(self) -> set[str]:
        return {self._crossings[number].receiver for number, each in self.outboxes.items() if not each.is_settled}

    def awaited_and_away(self) -> list[str]:
        senders = {self._crossings[number].sender for number, each in self.inboxes.items() if not each.stream.ended}
        return [peer for peer in self.away if peer in senders | self._awaited()]

    @property
    def is_delivered(self) -> bool:
        return not self._awaited()

    @property
    def is_needed(self) -> bool:
        """Whether a peer may still lack this host's introduction or its last acknowledgement."""
        senders = {self._crossings[number].sender for number in self.inboxes}
        statuses = [(peer, self.statuses.get(peer)) for peer in self._heard_at]
        return any(status is None or (peer in senders and not status.is_settled) for peer, status in statuses)

    def secure(self) -> None:
        """All that has arrived is now beyond loss, as far as this run can make it so."""
        self.safe_position = self.position()
        for inbox in self.inboxes.values():
            inbox.secure()
        for spool in self._spools:
            spool.shrink()

    def gather(self) -> None:
        blocks = {stream: tap.collect() for stream, tap in self._engine.network.exports.items()}
        for number, outbox in self.outboxes.items():
            if self._crossings[number].has_data:
                outbox.add(blocks[self._crossings[number].stream])

    def release(self) -> None:
        for outbox in self.outboxes.values():
            outbox.release()

    def receive(self, timeout: float) -> bool:
        """True if any data came."""
        has_data = False
        for message, payload in self._post.receive(timeout):
            try:
                if isinstance(message, Hello):
                    self._handshake.hear(message)
                    self._is_urgent = True
                elif message.run != self._run:
                    raise ValueError("from another run")
                elif isinstance(message, Data):
                    self._is_urgent |= not self.inboxes[message.link].receive(message, payload)
                    has_data = True
                elif isinstance(message, Status):
                    self._hear(message)
                else:
                    self._other(message)
            except (ValueError, KeyError, msgspec.DecodeError):
                self._post.malformed += 1
        return has_data

    def _hear(self, status: Status) -> None:
        if status.host not in self._heard_at or math.isnan(status.position):
            raise ValueError("an impossible status")
        self._is_urgent |= status.host not in self.statuses
        self.statuses[status.host], self._heard_at[status.host] = status, time.monotonic()
        for number, want in status.wants.items():
            if number in self.outboxes and self._crossings[number].receiver == status.host:
                self.outboxes[number].hear(want)

    def send(self) -> None:
        is_due, horizon = self._heartbeat(), self.horizon
        for number, outbox in self.outboxes.items():
            outbox.send(self._transmit[number], horizon, remind=is_due)
        position, is_paced = self.safe_position
        said = self._said
        flags = self.stopping, self.is_settled, ""
        if not (is_due or self._is_urgent or said is None):
            has_moved = position > said.position + self.window / 8 or is_paced != said.is_paced
            ends = [want.has_end for want in said.wants.values()] != [each.safe.ended for each in self.inboxes.values()]
            if not (has_moved or ends or flags != (said.stopping, said.is_settled, said.failure)):
                return
        wants = {number: inbox.want() for number, inbox in self.inboxes.items()}
        self._said, self._is_urgent = Status(self._run, self._post.host, position, is_paced, wants, *flags), False
        for peer in self._post.peers:
            self._post.send(peer, self._said)
        for peer in self.away if is_due else ():
            self._handshake.greet(peer)

    def links(self) -> list[dict[str, Any]]:
        """The state of the link with each peer, for a display."""
        return [self._link(peer) for peer in self._heard_at]

    def _link(self, peer: str) -> dict[str, Any]:
        status = self.statuses.get(peer)
        outboxes = [each for number, each in self.outboxes.items() if self._crossings[number].receiver == peer]
        inboxes = [each for number, each in self.inboxes.items() if self._crossings[number].sender == peer]
        if status is None:
            state = "waiting"
        elif status.failure or status.stopping or status.is_settled:
            state = "failed" if status.failure else "stopped" if status.stopping else "finished"
        else:
            state = "away" if peer in self.away else "connected"
        return {
            "peer": peer,
            "state": state,
            "silent_s": time.monotonic() - self._heard_at[peer] if status else None,
            "sent": sum(each.released.items for each in outboxes),
            "received": sum(each.stream.written for each in inboxes),
            "waiting_bytes": sum(each.waiting_bytes for each in outboxes),
        }

    def notes(self) -> list[str]:
        dropped = sum(outbox.dropped_events for outbox in self.outboxes.values())
        counts = {
            "malformed or foreign message(s) were refused": self._post.malformed,
            "connection(s) with an unknown key were refused": self._post.strangers,
            "event(s) were lost, since the spool for another host was full": dropped,
        }
        return [f"{count:,} {words}" for words, count in counts.items() if count]

    def save(self) -> list[Any]:
        return [outbox.save() for outbox in self.outboxes.values()]

    def restore(self, saved: list[Any]) -> None:
        for outbox, state in zip(self.outboxes.values(), saved, strict=True):
            outbox.restore(state)

    def close(self) -> None:
        for spool in self._spools:
            spool.close()
