"""The two ends of a stream between hosts. They do no networking, so they can be tested against any faults.

An item's sequence number is its index in the stream. The sender keeps it until the receiver has it safe, and a
host that starts again from a checkpoint makes the same items under the same numbers, so repeats are cut off.
"""

import math
import secrets
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._ext.engine.buffers import SignalStream, Stream
from ..core.codec import pack, unpack
from ..core.errors import FlowcoreError
from ..core.streams import Block, Events, Signal
from ..engine.event_stream import EventStream
from .messages import Data, Want
from .spool import Record, Spool

MEMORY_BYTES = 8 << 20
SPOOL_BYTES = 1 << 30
_RECORD_VALUES = 1 << 17
_RECORD_EVENTS = 1024
_RECORD_OVERHEAD = 200
_SPOOL_FULL = "the spool for another host was full"


class Reach(NamedTuple):
    """How far a stream has got."""

    items: int = 0
    frontier: float = -math.inf
    ended: bool = False


class Outbox:
    """With `is_live` the stream cannot wait, so past SPOOL_BYTES it is given up as a gap."""

    def __init__(self, run: int, number: int, stream: Stream, spool: Spool, is_live: bool) -> None:
        self._run, self._number, self.stream, self._spool, self._is_live = run, number, stream, spool, is_live
        self._sent: deque[Record] = deque()
        self._unsent: deque[Record] = deque()
        self._lost: Record | None = None
        self._bytes = self._items = 0
        self._want: Want | None = None
        self._told: Reach | None = None
        self.released = Reach()
        self.dropped_events = 0

    @property
    def is_settled(self) -> bool:
        return self._want is not None and self._want.has_end

    @property
    def waiting_bytes(self) -> int:
        """What is kept until the receiver has it safe, in memory and on disk."""
        return self._bytes + self._spool.tail - self._spool.head

    def add(self, block: Block) -> None:
        if isinstance(block, Signal):
            spec, step = block.spec, max(_RECORD_VALUES // block.spec.channels, 1)
            for at in range(0, len(block), step):
                values, first = block.values[at : at + step], block.index + at
                self._keep(Record(first, len(values), spec.time(first), spec.time(first + len(values)), values))
            return
        for at in range(0, len(block), _RECORD_EVENTS):
            columns = {name: column[at : at + _RECORD_EVENTS] for name, column in block.columns.items()}
            times = columns["time_s"]
            self._keep(Record(self._items, len(times), float(times[0]), float(times[-1]), pack(columns)))

    def _keep(self, record: Record) -> None:
        if self._is_live and self._spool and self._spool.tail > SPOOL_BYTES:
            if isinstance(record.payload, bytes):
                self.dropped_events += record.size
                return
            lost = self._lost or record._replace(size=0, payload=b"", reason=_SPOOL_FULL)
            self._lost = lost._replace(size=lost.size + record.size, frontier=record.frontier)
        elif self._spool or self._bytes > MEMORY_BYTES:
            self._refill()
            self._spool.append(record)
        else:
            self._refill()
            self._hold(record)
        self._items = record.end

    def _hold(self, record: Record) -> None:
        self._unsent.append(record)
        self._bytes += _size(record)

    def _refill(self) -> None:
        while self._spool and self._bytes < MEMORY_BYTES:
            self._hold(self._spool.pop())
        if self._lost and not self._spool:
            self._hold(self._lost)
            self._lost = None

    def release(self) -> None:
        """All that has been added may now be sent."""
        self.released = Reach(self._items, self.stream.frontier, self.stream.ended)

    def hear(self, want: Want) -> None:
        if self._want is None or want.token != self._want.token:
            self._unsent.extendleft(reversed(self._sent))
            self._sent.clear()
            self._told = None
        self._want = want
        for records in (self._sent, self._unsent):
            while records and records[0].end <= want.safe:
                self._bytes -= _size(records.popleft())

    def send(self, transmit: Callable[[Data, Any], bool], horizon: float, remind: bool = False) -> None:
        """Send what starts before `horizon`, until `transmit` refuses. `remind` shows up a lost last message."""
        if self._want is None:
            return
        while True:
            if not self._unsent:
                self._refill()
            if not self._unsent or (record := self._unsent[0]).end > self.released.items or record.start > horizon:
                break
            if record.reason and record.size > (step := max(_RECORD_VALUES // self.stream.spec.channels, 1)):
                cut = self.stream.spec.time(record.first + step)
                self._unsent[0] = record._replace(first=record.first + step, size=record.size - step, start=cut)
                self._unsent.appendleft(record := record._replace(size=step, frontier=cut))
                self._bytes += _size(record)
            is_last = record.end == self.released.items
            reach = self.released if is_last else Reach(record.end, record.frontier)
            if record.end > self._want.next and not self._transmit(transmit, record, reach):
                return
            self._sent.append(self._unsent.popleft())
        if self._unsent and self._unsent[0].first < self.released.items:
            reach = Reach(self._unsent[0].first, self._unsent[0].start)
        elif self._sent and self._sent[-1].end < self.released.items:
            reach = Reach(self._sent[-1].end, self._sent[-1].frontier)
        else:
            reach = self.released
        if remind or reach != self._told:
            self._transmit(transmit, Record(reach.items, 0, 0, 0), reach)

    def _transmit(self, transmit: Callable[[Data, Any], bool], record: Record, reach: Reach) -> bool:
        assert self._want is not None
        kept = self._sent or self._unsent
        oldest = kept[0].first if kept else self._items
        header = Data(
            self._run, self._number, self._want.token, record.first, record.size, *reach[1:], oldest, record.reason
        )
        if is_sent := transmit(header, record.payload):
            self._told = reach
        return is_sent

    def save(self) -> dict[str, Any]:
        return {
            "records": [*self._sent, *self._unsent],
            "lost": self._lost,
            "spool": self._spool.save(),
            "items": self._items,
            "dropped_events": self.dropped_events,
            "has_end": self.is_settled,
        }

    def restore(self, saved: dict[str, Any]) -> None:
        for record in saved["records"]:
            self._hold(Record(*record))
        self._lost = saved["lost"] and Record(*saved["lost"])
        self._spool.head, self._spool.tail = saved["spool"]
        self._items, self.dropped_events = saved["items"], saved["dropped_events"]
        self._want = Want(-1, self._items, self._items, True) if saved["has_end"] else None
        self.release()


def _size(record: Record) -> int:
    return _RECORD_OVERHEAD + (len(record.payload) if isinstance(record.payload, bytes) else int(record.payload.nbytes))


def _kinds(columns: dict[str, Any]) -> dict[str, str]:
    return {name: np.asarray(column).dtype.kind for name, column in columns.items()}


class Inbox:
    """Writes a link's items to the stream, each once and in order. `safe` is how far they are beyond loss."""

    def __init__(self, stream: Stream, sender: str, has_data: bool) -> None:
        self.stream, self._sender, self.has_data = stream, sender, has_data
        self._token = secrets.randbits(62)
        self._reason = f"missing on host '{sender}'"
        self.secure()

    def secure(self) -> None:
        self.safe = Reach(self.stream.written, self.stream.frontier, self.stream.ended)

    def want(self) -> Want:
        return Want(self._token, self.stream.written, self.safe.items, self.safe.ended)

    def receive(self, header: Data, payload: Any) -> bool:
        """False if something before it was lost. Raises ValueError, with nothing changed, for a malformed one."""
        stream = self.stream
        if stream.ended:
            return True
        if header.first > stream.written:
            if header.token != self._token:
                return True
            if header.oldest > stream.written:
                raise FlowcoreError(
                    f"host '{self._sender}' no longer has the start of '{stream.name}', which this host took in an "
                    "earlier run; start all hosts again, with --state so that each can resume"
                )
            self._token += 1
            return False
        repeated = stream.written - header.first
        if (
            header.first < 0
            or header.count < 0
            or not header.frontier < math.inf
            or (header.count and not self.has_data)
        ):
            raise ValueError("an impossible header")
        if header.count > repeated:
            self._append(header, payload, repeated)
        if header.count >= repeated:
            if isinstance(stream, EventStream) or not self.has_data:
                stream.frontier = max(stream.frontier, header.frontier)
            stream.ended = header.ended
        return True

    def _append(self, header: Data, payload: Any, repeated: int) -> None:
        stream = self.stream
        if isinstance(stream, SignalStream):
            shape = header.count, stream.spec.channels
            if header.reason and header.count > _RECORD_VALUES:
                raise ValueError("an impossible gap")
            values = np.full(shape, np.nan) if header.reason else np.frombuffer(payload).reshape(shape)
            stream.append_lasting(
                values[repeated:] if values.flags.aligned else values[repeated:].copy(), header.reason or self._reason
            )
        elif isinstance(stream, EventStream):
            columns = unpack(payload)
            if not isinstance(columns, dict) or {np.shape(each) for each in columns.values()} != {(header.count,)}:
                raise ValueError("columns that do not match the header")
            if _kinds(columns) != _kinds(stream.nothing.columns):
                raise ValueError("columns that do not match the stream")
            stream.append(
                stream.checked(Events.of({name: each[repeated:] for name, each in columns.items()})), -math.inf
            )
