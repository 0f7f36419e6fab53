"""Lets other programs feed a graph."""

from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec
import zmq

from flowcore import DataLoss, Events, EventSpec, Example, InputError, Missing, Output, SetupError, Source, Spec, param
from flowcore.authoring import Samples, StreamSpec, as_samples
from flowcore.device.zeromq import Security, endpoint

from . import zmq_wire
from .zmq_node import ZmqNode

# ZeroMQ drops the connection rather than take a larger frame into memory.
LARGEST_FRAME_BYTES = 4 * zmq_wire.MAX_MESSAGE_BYTES
_QUEUED_MESSAGES = 64
_POLL_MS = 100
_LAST_REPLY_MS = 1000
# The engine's queue is bounded in reads, so small reads keep a fast feeder from filling the memory.
_VALUES_A_READ = 2048
_EVENTS_A_READ = 64
_MOST_REASONS = 8


class ZmqSubscribe(ZmqNode, Source):
    """Receive a signal or events by ZeroMQ, from a publisher or from a program that feeds it without loss."""

    outputs = {"out": Output("any", "A signal if `rate` is given, events if `fields` is.")}
    live = True
    reports_restarts = True
    listen: bool = param("Listen, and answer each message of a REQ socket; else connect to a publisher.", default=False)
    rate: float | None = param("Of a signal.", default=None, unit="Hz", above=0)
    channels: int | list[str] = param("Of a signal: their number, or their names.", default=1)
    unit: str | list[str] = param("Of a signal: one for all channels, or one for each.", default="")
    fields: dict[str, zmq_wire.TypeName] | None = param(
        "Of events: each name with float, int, bool or str.", default=None
    )
    longest_gap: float = param("A message further ahead of a signal is refused.", default=86_400, unit="s", above=0)
    state: dict[str, Any]

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        fed = {"address": f"ipc://{folder}/feed", "listen": True}
        return [Example({**fed, "rate": 100, "channels": 2, "unit": "mV"}), Example({**fed, "fields": {"n": "int"}})]

    def setup(self) -> StreamSpec:
        self.checked_security()
        if not self.listen and len(self.peers) > 1:
            raise SetupError("it connects to one publisher, so it has one peer", "name only the publisher", "peers")
        self._spec: StreamSpec
        if self.rate is not None and self.fields is None:
            self._spec = Spec(self.rate, self.channels, self.unit)
        elif self.fields is not None and (self.rate, self.channels, self.unit) == (None, 1, ""):
            self._spec = EventSpec({name: zmq_wire.FIELD_TYPES[kind] for name, kind in self.fields.items()})
        else:
            remedy = "give 'rate', 'channels' and 'unit' for a signal, or 'fields' for events"
            raise SetupError("its stream must be declared as either a signal or events", remedy, "rate")
        return self._spec

    def start(self) -> dict[str, Any]:
        self._unread: deque[Samples | Missing | Events] = deque()
        counts = {"lost": 0, "repeated": 0, "broken": 0, "refused": {}}
        return {"next": 0, "complete_to": -zmq_wire.MAX_TIME_S, "ended": False, "remarks": {}, **counts}

    def open_socket(self, security: Security) -> None:
        limits = {"rcvhwm": _QUEUED_MESSAGES, "maxmsgsize": LARGEST_FRAME_BYTES}
        if self.listen:
            self._socket = security.listen(zmq.REP, self.address, self.peers, linger=_LAST_REPLY_MS, **limits)
        else:
            self._socket = security.connect(zmq.SUB, self.address, "".join(self.peers), **limits)
            self._socket.subscribe(b"")
        self._breaks = self._socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        self._breaks.linger = 0

    def read(self, until: float) -> Any:
        if not (self._unread or self.state["ended"]):
            self._receive()
        if self._unread:
            return self._unread.popleft()
        if self.state["ended"] and not self.listen:
            # The publisher repeats its end until its taps have left.
            self._socket.close()
        return None if self.state["ended"] else []

    def _receive(self) -> None:
        # Looked at first, so that what came before a break is read before it is acted on.
        has_broken = self._breaks.poll(0)
        if not self._socket.poll(0 if has_broken else _POLL_MS):
            if has_broken:
                self._mend()
            return
        try:
            frames = self._socket.recv_multipart(zmq.NOBLOCK)
        except zmq.Again:
            return
        refusal = None
        try:
            self._accept(frames)
        except InputError as error:
            refusal, refused = error.cause, self.state["refused"]
            reason = refusal if refusal in refused or len(refused) < _MOST_REASONS else "of other faults"
            refused[reason] = refused.get(reason, 0) + 1
        if self.listen:
            reply = {"flowcore": zmq_wire.FORMAT, "next": self.state["next"], "refused": refusal}
            self._socket.send(msgspec.msgpack.encode(reply))

    def _mend(self) -> None:
        self._breaks.recv_multipart()
        self.state["broken"] += 1
        if not self.listen:
            # ZeroMQ does not reconnect by itself after an oversized frame.
            with suppress(zmq.ZMQError):
                self._socket.disconnect(endpoint(self.address))
            self._socket.connect(endpoint(self.address))

    def _accept(self, frames: Sequence[bytes]) -> None:
        """Take a message, or raise InputError before anything has changed."""
        state = self.state
        header, block = zmq_wire.decode(frames, self._spec, by_name=isinstance(self.channels, list))
        lost, repeated = max(header.index - state["next"], 0), min(max(state["next"] - header.index, 0), len(block))
        if lost and header.can_resend and self.listen:
            return
        if header.end and header.index + len(block) < state["next"]:
            raise InputError("it ends the stream before what has already come")
        if isinstance(block, Events):
            self._take_events(Events.of({name: each[repeated:] for name, each in block.columns.items()}, block.until))
            state["lost"] += lost
        else:
            self._take_samples(block[repeated:], lost)
        state["next"] = max(state["next"], header.index + len(block))
        state["repeated"] += repeated
        state["ended"] = header.end
        if header.simulated:
            state["remarks"]["simulated"] = "the sender says that its data is simulated"
        if isinstance(header, zmq_wire.SignalHeader) and (offset := header.start_s - header.lag_s):
            state["remarks"]["offset"] = f"for the sender, what is at 0 s here happened at {offset:.9g} s"

    def _take_samples(self, samples: Samples, lost: int) -> None:
        assert self.rate is not None
        if lost > self.longest_gap * self.rate:
            raise InputError(f"its index lies more than 'longest_gap', {self.longest_gap:g} s, ahead")
        if lost:
            self._unread.append(Missing(lost, "messages were lost" if self.state["next"] else "sent before it joined"))
        rows = max(_VALUES_A_READ // samples.shape[1], 1)
        self._unread += (samples[first : first + rows] for first in range(0, len(samples), rows))

    def _take_events(self, events: Events) -> None:
        times, complete_to = events["time_s"].tolist(), self.state["complete_to"]
        if times and times[0] < complete_to:
            raise InputError("an event lies before an earlier message's last event or until_s")
        self.state["complete_to"] = max([complete_to, *times[-1:], *([] if events.until is None else [events.until])])
        self._unread += zmq_wire.parts_of(Events.of(events.columns, self.state["complete_to"]), _EVENTS_A_READ)

    def finish(self) -> Any:
        """Return what is unread, since a stop must not lose what has been acknowledged."""
        rest: list[Any] = list(self._unread)
        self._unread.clear()
        return Events.join(rest) if rest and self.fields is not None else rest

    def save(self) -> dict[str, Any]:
        return {**super().save(), "unread": list(map(_plain, self._unread))}

    def restore(self, saved: dict[str, Any]) -> None:
        super().restore({key: value for key, value in saved.items() if key != "unread"})
        self._unread = deque(map(_piece, saved["unread"]))

    def notes(self) -> Iterable[str]:
        yield from super().notes()
        state = self.state
        yield from list(state["remarks"].values())
        for reason, count in list(state["refused"].items()):
            yield DataLoss(f"{count:,} {'messages' if count > 1 else 'message'} refused because {reason}")
        if state["lost"]:
            yield DataLoss(f"events that were sent but never came: {state['lost']:,}")
        if state["repeated"]:
            yield f"samples or events left out because their index had passed: {state['repeated']:,}"
        if state["broken"]:
            causes = f"the sender left, lacked the right key, or sent a frame above {LARGEST_FRAME_BYTES >> 20} MiB"
            yield f"connections that broke before the end ({causes}): {state['broken']:,}"


def _plain(piece: Samples | Missing | Events) -> object:
    if isinstance(piece, Events):
        return {"columns": piece.columns, "until": piece.until}
    return [piece.samples, piece.reason, piece.estimated] if isinstance(piece, Missing) else piece


def _piece(plain: Any) -> Samples | Missing | Events:
    if isinstance(plain, dict):
        return Events.of(**plain)
    return Missing(*plain) if isinstance(plain, list) else as_samples(plain)
