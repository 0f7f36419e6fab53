"""Plan → the streams, readers and steps that run it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._ext.dsp.arithmetic import Gain
from .._ext.engine.buffers import Reader, SignalStream, Stream, Tap
from .._ext.engine.schedule import Step
from ..core.kernel_node import KernelNode
from ..core.node import LoopBreaker, Source
from ..core.state import from_plain, to_plain
from ..core.streams import Events, Spec
from ..graph.bind import source_name
from ..graph.flat import Endpoint
from ..graph.plan import Plan, PlannedNode
from ..graph.ports import Feed
from ..run.inputs import Pushed
from .event_stream import EventReader, EventStream, EventTap
from .gaps import GapLog
from .source_step import SourceStep
from .steps import NodeStep

# Unless the caller chooses: kernels keep their blocks in cache, while Python nodes and FFTs take all there is.
_KERNEL_BLOCK = 4096
_PYTHON_BLOCK = 1 << 17


class _Conversion(Step):
    """Changes a signal's unit on its way to a port."""

    def __init__(self, source: SignalStream, factors: tuple[float, ...], block: int) -> None:
        super().__init__([Reader(source)], block, True)
        self.converted = SignalStream(source.name, source.spec, block)
        self.use_kernel(Gain(factors), self.converted)

    def conclude(self) -> None:
        self.finished = self.converted.ended = True


class Network:
    """`scheduled` holds the steps that the schedule runs, `steps` those that are nodes, sources included."""

    def __init__(self, plan: Plan, watched: Mapping[str, Feed], block: int | None) -> None:
        self.block, self._is_chosen = block or _KERNEL_BLOCK, block is not None
        self.streams: dict[Endpoint, Stream] = {}
        self.steps: dict[str, NodeStep] = {}
        self.sources: list[SourceStep] = []
        self.scheduled: list[Step] = []
        self._conversions: dict[tuple[Endpoint, tuple[float, ...]], _Conversion] = {}
        for planned in plan.nodes.values():
            self._add_streams(planned, planned.name in plan.elsewhere)
        for planned in plan.nodes.values():
            if not (isinstance(planned.node, Pushed) or planned.name in plan.elsewhere):
                self._add_step(planned)
        self.inlets = {
            name: self.streams[feed.source]
            for name, feed in plan.inputs.items()
            if feed.source.node == source_name(name) and isinstance(plan.nodes[feed.source.node].node, Pushed)
        }
        self.taps = {name: self._tap(feed) for name, feed in watched.items()}
        self.exports = {each: self._tap(Feed(each, self.streams[each].spec, frozenset())) for each in plan.exported}
        for loop in plan.loops:
            self._bound_loop(plan, loop)

    def _add_streams(self, planned: PlannedNode, is_elsewhere: bool) -> None:
        for index, (port, spec) in enumerate(zip(planned.node.outputs, planned.specs, strict=True)):
            name = f"{planned.name}.{port}" if index else planned.name
            stream: Stream
            if isinstance(spec, Spec):
                stream = SignalStream(name, spec, self.block)
                if is_elsewhere or isinstance(planned.node, Source):
                    stream.gaps = GapLog(np.full(spec.channels, -1))
            else:
                stream = EventStream(name, spec)
            self.streams[Endpoint(planned.name, index)] = stream

    def _add_step(self, planned: PlannedNode) -> None:
        ports = [self._reader(feed) if feed else None for feed in planned.feeds]
        outputs = [self.streams[Endpoint(planned.name, port)] for port in range(len(planned.specs))]
        kind = SourceStep if isinstance(planned.node, Source) else NodeStep
        batches = not (self._is_chosen or (isinstance(planned.node, KernelNode) and planned.node.exact))
        step = self.steps[planned.name] = kind(planned, ports, outputs, _PYTHON_BLOCK if batches else self.block)
        step.batches = batches
        if isinstance(step, SourceStep):
            self.sources.append(step)
        else:
            self.scheduled.append(step)

    def _stream(self, feed: Feed) -> Any:
        stream = self.streams[feed.source]
        if not (feed.is_converted and isinstance(stream, SignalStream)):
            return stream
        key = feed.source, feed.factors
        if key not in self._conversions:
            self._conversions[key] = _Conversion(stream, feed.factors, self.block)
            self.scheduled.append(self._conversions[key])
        return self._conversions[key].converted

    def _reader(self, feed: Feed) -> Reader:
        stream = self._stream(feed)
        return Reader(stream, feed.spec.start) if isinstance(feed.spec, Spec) else EventReader(stream)

    def _tap(self, feed: Feed) -> Tap | EventTap:
        stream = self._stream(feed)
        return Tap(stream, feed.spec) if isinstance(feed.spec, Spec) else EventTap(stream)

    def _bound_loop(self, plan: Plan, loop: list[str]) -> None:
        own, entering = plan.loop_drivers(loop)
        drivers = [self.streams[endpoint] for endpoint in (*own, *entering)]
        for step in (self.steps[name] for name in loop if name in self.steps):
            # A delay's output ends with the drivers, unless a source needs it to be ahead in order to go on.
            if not isinstance(step, SourceStep):
                step.follow(drivers, step.node.lead if isinstance(step.node, LoopBreaker) and not own else 0.0)

    def _all_streams(self) -> list[Any]:
        return [*self.streams.values(), *(each.converted for each in self._conversions.values())]

    def save(self) -> Any:
        """Every node's state and all that waits between nodes, as plain data. Outputs must be collected."""
        return to_plain(
            {
                "steps": {name: step.save() for name, step in self.steps.items()},
                "streams": [_save_stream(stream) for stream in self._all_streams()],
            }
        )

    def restore(self, saved: Any) -> None:
        saved = to_plain(saved)
        for name, step in self.steps.items():
            step.restore(saved["steps"][name])
        for stream, state in zip(self._all_streams(), saved["streams"], strict=True):
            _restore_stream(stream, state)


def _save_stream(stream: SignalStream | EventStream) -> dict[str, Any]:
    readers = [[reader.position, reader.padded, reader.closed] for reader in stream.readers]
    saved = {
        "written": stream.written,
        "frontier": stream.frontier,
        "ended": stream.ended,
        "readers": readers,
    }
    if isinstance(stream, SignalStream):
        return {**saved, "backlog": stream.backlog(), "gaps": stream.gaps, "gap_open": stream.gap_open}
    return {**saved, "waiting": [[part.columns for part in reader.waiting] for reader in stream.readers]}


def _restore_stream(stream: SignalStream | EventStream, saved: dict[str, Any]) -> None:
    for reader, state in zip(stream.readers, saved["readers"], strict=True):
        reader.position, reader.padded, reader.closed = state
    if isinstance(stream, SignalStream):
        stream.refill(saved["written"], saved["backlog"])
        stream.gaps, stream.gap_open = from_plain(stream.gaps, saved["gaps"]), saved["gap_open"]
    else:
        for reader, waiting in zip(stream.readers, saved["waiting"], strict=True):
            reader.waiting = [Events.of(columns) for columns in waiting]
    stream.written, stream.frontier, stream.ended = saved["written"], saved["frontier"], saved["ended"]
