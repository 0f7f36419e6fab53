"""Carries the round trips from which a host learns the reference host's clock."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from ..clocks.time_line import TimeLine
from ..device import Device
from ..engine.live import Retimer
from ..graph.plan import Plan
from .messages import Message, Ping, Pong
from .transport import Sockets, Timer

_PING_EVERY_S = 0.1


def steady_clock() -> Callable[[], float]:
    """Return a clock of Unix time that does not jump when the system's clock is set."""
    offset = time.time() - time.monotonic()
    return lambda: offset + time.monotonic()


class ClockExchange:
    """`sources` names this host's live sources. The reference chooses the epoch, and tells it in each Pong."""

    def __init__(self, sockets: Sockets, run: int, reference: str, plan: Plan, sources: list[str], saved: Any) -> None:
        self._sockets, self._run, self._reference, self._plan, self._sources = sockets, run, reference, plan, sources
        self._now, self._pinging = steady_clock(), Timer(_PING_EVERY_S)
        self.line: TimeLine | None = None
        self.retimers: dict[str, Retimer] = {}
        if saved:
            self._begin(saved["epoch"]).restore(saved["line"])
        elif reference == sockets.host:
            self._begin(self._now())

    def _begin(self, epoch: float) -> TimeLine:
        self._epoch = epoch
        line = self.line = TimeLine(epoch, self._reference == self._sockets.host, self._now)
        for name in self._sources:
            planned = self._plan.nodes[name]
            delay = planned.node.held_back_s if isinstance(planned.node, Device) else lambda: 0.0
            retime = line.retimer(name, planned.specs, delay)
            self.retimers[name] = Retimer(retime, partial(line.flush, name))
        return line

    def ping(self) -> None:
        if self._reference != self._sockets.host and self._pinging():
            self._sockets.send(self._reference, Ping(self._run, self._sockets.host, self._now()))

    def hear(self, message: Message) -> None:
        now = self._now()
        if isinstance(message, Ping) and self._reference == self._sockets.host:
            self._sockets.send(message.host, Pong(self._run, message.sent, now, self._now(), self._epoch))
        elif isinstance(message, Pong) and self._reference != self._sockets.host:
            (self.line or self._begin(message.epoch)).exchange(message.sent, message.received, message.replied, now)

    def save(self) -> Any:
        return self.line and {"epoch": self._epoch, "line": self.line.save()}
