"""One run of a plan: moves its sources through stream time, and ends it in order."""

import math
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

from .._ext.engine.schedule import Schedule
from ..core.errors import FlowcoreError, GraphError, InputError, RunError
from ..core.kernel_node import KernelNode
from ..core.node import LoopBreaker, Source
from ..core.params import Parameter
from ..core.streams import Spec
from ..graph.plan import Plan, held_back
from ..graph.ports import Feed
from ..run.inputs import InMemory
from .dataflow import Network
from .live import Retimer
from .source_step import SourceStep
from .steps import NodeStep, end_stream

# Sources advance by a stride at a time. It holds at most this many values of any one stream, which bounds
# memory, and shrinks while a stride takes long, so that a stop is noticed soon.
_STRIDE_VALUES = 65_536
# Kernels between arrays in memory pass a stride through a block at a time, so it can be longer.
_COMPILED_STRIDE_VALUES = 8 * _STRIDE_VALUES
_SLOW_STRIDE_S = 0.2
_EVENT_STRIDE_S = 1e9
_POLL_S = 0.02
_DRAIN_WITHIN_S = 3.0

_OPTIONS = {
    "block": Parameter(annotation=int | None, at_least=1, at_most=1 << 20),
    "duration": Parameter(annotation=float | None, unit="s", above=0),
    "speed": Parameter(annotation=float | None, above=0),
    "rate": Parameter(annotation=float | None, unit="Hz", above=0),
    "at": Parameter(annotation=float | None, unit="s"),
}


def option(name: str, written: object) -> Any:
    """A checked option of a run."""
    try:
        return _OPTIONS[name].convert(written)
    except InputError as error:
        raise InputError(f"{name}: {error.cause}", error.remedy) from None


class Engine:
    """Use it from one thread at a time. `watched` adds streams to the outputs; `saved` continues a run."""

    def __init__(
        self,
        plan: Plan,
        block: int | None = None,
        duration: float | str | None = None,
        watched: Mapping[str, Feed] | None = None,
        saved: Any = None,
        retimers: Mapping[str, Retimer] | None = None,
    ) -> None:
        self.plan = plan
        self.network = network = Network(plan, {**(watched or {}), **plan.outputs}, option("block", block))
        self.status = "running"
        self.error: BaseException | None = None
        self.wall_s = 0.0
        self.began = time.monotonic()
        #: Held while `run` works on the graph, so that another thread can look or change between strides.
        self.turn = threading.Lock()
        self._opened: list[NodeStep] = []
        self._wake = threading.Event()

        signals = [stream.spec for stream in network.streams.values() if isinstance(stream.spec, Spec)]
        self.origin = min((spec.start for spec in signals), default=0.0)
        is_compiled = all(isinstance(each.node, KernelNode | InMemory) for each in plan.nodes.values())
        values = _COMPILED_STRIDE_VALUES if is_compiled else _STRIDE_VALUES
        self.longest_stride = self.stride = min(
            (max(values // spec.channels, block or 1) / spec.rate for spec in signals), default=_EVENT_STRIDE_S
        )
        self._shortest_stride = max((1 / spec.rate for spec in signals), default=_EVENT_STRIDE_S)
        self._leaders = [step for step in network.sources if not step.node.endless]
        self._followers = [step for step in network.sources if step.node.endless]
        self._leading = [network.streams[endpoint] for endpoint in plan.leading_streams()]
        self._arriving = [stream for source, stream in network.streams.items() if source.node in plan.elsewhere]
        sources = [each.node for each in plan.nodes.values() if isinstance(each.node, Source)]
        seconds = option("duration", duration)
        if seconds is None and not self._leading:
            seconds = max((source.default_duration for source in sources), default=0.0)
        self.end = math.inf if seconds is None else self.origin + seconds

        for step in network.sources:
            step.context.ends_at = self.end

        fastest = max((spec.rate for spec in signals), default=1.0)
        self.schedule = Schedule(
            network.scheduled,
            bool(plan.loops),
            network.inlets,
            network.taps,
            int(min(self.stride * fastest, _STRIDE_VALUES)),
        )
        if all(step.node.exact for step in network.steps.values()) and not network.inlets:
            # Start short, in case a node is slow. (Under an FFT, strides of varying length would show.)
            self.stride = max(self.stride / 2048, min(self.stride, self._shortest_stride))
        with self.guarded():
            self._start(saved, retimers or {})

    def _start(self, saved: Any, retimers: Mapping[str, Retimer]) -> None:
        network = self.network
        for step in network.steps.values():
            with self._blaming(step):
                step.start()
                if isinstance(step.node, LoopBreaker) and step.node.in_loop and saved is None:
                    step.context.now = self.origin
                    step.emit(step.node.head_start(), self.origin + step.node.lead - self._lag_around(step))
        if saved is not None:
            network.restore(saved)
        # Sources first: a port that cannot be opened then leaves no empty output files behind.
        for step in sorted(network.steps.values(), key=lambda each: each not in network.sources):
            if isinstance(step, SourceStep) and step.node.live and step.finished:
                continue
            try:
                step.node.open()
            except InputError as error:
                raise GraphError(step.planned.flat.fault(error)) from error
            except Exception as error:
                raise step.failure(error) from error
            self._opened.append(step)
        for source in network.sources:
            if source.node.live and not source.finished:
                source.go_live(self._wake, retimers.get(source.name))

    def _lag_around(self, step: NodeStep) -> float:
        """By how much events in the step's loop can be dated before the run's start."""
        members = [self.plan.nodes[name] for loop in self.plan.loops if step.name in loop for name in loop]
        return max(held_back(each) - each.node.latency for each in members)

    @contextmanager
    def _blaming(self, step: NodeStep) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            raise step.failure(error) from error

    @contextmanager
    def guarded(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            raise self.fail(error)  # noqa: B904 (`fail` sets the cause)

    def fail(self, error: BaseException) -> BaseException:
        """End the run on an error, and return the error to raise: with the node's name, if one is at fault."""
        step = self.schedule.failed
        if isinstance(step, NodeStep) and isinstance(error, Exception) and error is not self.error:
            error = step.failure(error)
        if self.status == "running":
            self.status, self.error = "failed", error
            self._close()
        return error

    @property
    def position(self) -> float:
        """The stream time that the furthest source or input has reached."""
        streams = [*self._leading, *(each for step in self._followers for each in step.outputs), *self._arriving]
        signals = [stream for stream in streams if isinstance(stream.spec, Spec) and stream.frontier > self.origin]
        return max([self.origin, *(stream.frontier for stream in signals or streams)])

    def advance(self, limit: float) -> bool:
        """Move the sources one stride towards a stream time, and run the graph. False if none could move."""
        began = time.perf_counter()
        active = [step for step in self.network.sources if not step.finished]
        slowest = min((max(step.position, self.origin) for step in active), default=self.origin)
        has_pace = any(step.node.endless or step.has_signals for step in active)
        # Events alone take little memory, and may lie years ahead.
        clock = min(limit, self.end, slowest + (self.stride if has_pace else _EVENT_STRIDE_S))
        moved = [step.advance(clock) for step in self._leaders if not step.finished]
        # An endless source stays within the others, or it would outlast them by part of a stride.
        reach = max((stream.frontier for stream in self._leading), default=math.inf)
        moved += [step.advance(min(clock, reach)) for step in self._followers if not step.finished]
        leaders_ended = bool(self._leading) and all(stream.ended for stream in self._leading)
        for step in active:
            last = min(self.end, reach) if leaders_ended and step.node.endless else self.end
            if not (step.finished or step.is_behind(last)):
                step.end()
                moved.append(True)
        self.schedule.settle()
        took = time.perf_counter() - began
        if took > _SLOW_STRIDE_S and self.stride > 2 * self._shortest_stride:
            self.stride /= 2
        elif took < _SLOW_STRIDE_S / 8 and clock < limit and any(moved):
            self.stride = min(self.stride * (8 if took < _SLOW_STRIDE_S / 64 else 2), self.longest_stride)
        return any(moved)

    @property
    def source_error(self) -> RunError | None:
        return next((step.error for step in self.network.sources if step.error), None)

    def run(self, deliver: Callable[[], None], stop: threading.Event, speed: float | None = None) -> None:
        """Run to the end, or until `stop` is set. `deliver` is called whenever there may be new output."""
        sources = self.network.sources
        began = time.monotonic()
        with self.guarded():
            try:
                while not (stop.is_set() or self.source_error or all(step.finished for step in sources)):
                    limit = self.origin + (time.monotonic() - began) * speed if speed else math.inf
                    with self.turn:
                        moved = self.advance(limit)
                    deliver()
                    if speed and not any(step.is_behind(limit) for step in sources if not step.finished):
                        stop.wait(_POLL_S)
                    elif not moved:
                        self.wait()
                self.flush(deliver)
            except Exception:
                if self.schedule.failed is not None:
                    deliver()
                raise
            self.close("stopped" if stop.is_set() else "finished")

    def wait(self) -> None:
        """No source could move: wait a moment for a live one."""
        waiting = [step for step in self.network.sources if not step.finished]
        if not any(step.live for step in waiting):
            cause = "it waits for commands that depend on its own output; lengthen the loop's delay"
            raise waiting[0].failure(FlowcoreError(cause))
        self._wake.wait(_POLL_S)
        self._wake.clear()

    def play_out(self, deliver: Callable[[], None]) -> None:
        """End the pushed inputs, and read the graph's own recordings to their end, as `run` would."""
        for stream in self.network.inlets.values():
            end_stream(stream)
        ending = [step for step in self.network.sources if not step.live]
        if len(ending) == len(self.network.sources):
            while not (all(step.finished for step in ending) or self.source_error) and self.advance(math.inf):
                deliver()

    def stop_sources(self, deliver: Callable[[], None]) -> None:
        """End every source here; a live one after what it has already read."""
        sources = self.network.sources
        live = [step for step in sources if step.live]
        for step in sources:
            if step.live:
                step.live.stop()
        deadline = time.monotonic() + _DRAIN_WITHIN_S
        while any(not step.finished for step in live) and time.monotonic() < deadline and self.advance(math.inf):
            deliver()
        for step in sources:
            if not step.finished:
                step.abandon()

    def flush(self, deliver: Callable[[], None]) -> None:
        """End every source and input here, and let each node give what it held back."""
        self.stop_sources(deliver)
        for stream in self.network.inlets.values():
            end_stream(stream)
        self.schedule.settle()
        deliver()
        if self.source_error:
            raise self.source_error
        for step in self.network.steps.values():
            if not step.finished:
                raise step.failure(FlowcoreError("its loop waits for itself; lengthen the loop's delay"))

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Hold the live sources between two reads, with all that they have read taken in, so as to save them."""
        with ExitStack() as holding:
            for step in self.network.sources:
                holding.enter_context(step.paused())
            yield

    def close(self, status: str) -> None:
        self.status = status
        if failures := self._close():
            self.status, self.error = "failed", failures[0]
            raise failures[0]

    def _close(self) -> list[RunError]:
        failures = []
        for source in self.network.sources:
            if source.live:
                source.live.stop()
        while self._opened:
            step = self._opened.pop()
            try:
                step.node.close()
            except Exception as error:
                failures.append(step.failure(error))
        self.wall_s = time.monotonic() - self.began
        return failures
