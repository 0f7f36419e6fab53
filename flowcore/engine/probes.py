"""Taps that come and go during a run, without a trace in its results or checkpoints."""

import math
from collections.abc import Iterator

from .._ext.engine.buffers import SignalStream, Stream, Tap
from ..core.streams import Block
from .event_stream import EventStream, EventTap


class Probes:
    """Use it from the engine's thread, between strides, and `collect` after each."""

    def __init__(self) -> None:
        # A stream cannot let go of a reader, so each tap is kept, and closed while nobody wants it.
        self._taps: dict[Stream, Tap | EventTap] = {}

    def attach(self, stream: Stream) -> None:
        """Tap a stream from its next sample or event on."""
        if stream not in self._taps:
            assert isinstance(stream, SignalStream | EventStream)
            self._taps[stream] = Tap(stream, stream.spec) if isinstance(stream, SignalStream) else EventTap(stream)
        tap = self._taps[stream]
        tap.position, tap.closed = stream.written, False

    def detach(self, stream: Stream) -> None:
        tap = self._taps[stream]
        tap.closed = True
        if isinstance(tap, EventTap):
            tap.take(math.inf)

    def collect(self) -> Iterator[tuple[Stream, Block]]:
        for stream, tap in self._taps.items():
            if not tap.closed and tap.position < stream.written:
                yield stream, tap.collect()
