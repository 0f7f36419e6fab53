"""A run that the caller feeds, block by block."""

import math
from typing import Any, Self

from .._ext.engine.buffers import SignalStream
from .._ext.engine.schedule import Pusher
from ..core.errors import InputError, quote, suggest
from ..core.streams import Events, Samples, Signal, as_samples
from ..engine.engine import Engine
from ..engine.event_stream import EventStream
from ..run.changes import change
from ..run.record import make_record


class Session(Pusher):
    """What `Graph.open` returns. Use it in a `with` block, which finishes the run."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._inlets = inlets = engine.network.inlets
        self._signals = [stream for stream in inlets.values() if isinstance(stream, SignalStream)]
        # Event inputs count as complete as far as the signals are, until the caller states otherwise.
        self._implicit = [stream for stream in inlets.values() if isinstance(stream, EventStream)]
        self._direct = None if engine.network.sources or self._implicit else engine.schedule
        self._rest: dict[str, Any] | None = None

    def _push_slowly(self, blocks: dict[str, Any]) -> dict[str, Any]:
        engine = self._engine
        if engine.status != "running":
            raise InputError(f"the run has {engine.status}", "open the graph again")
        checked = {name: self._checked(name, block) for name, block in blocks.items()}
        try:
            self._feed(checked)
            return engine.schedule.collect()
        except BaseException as error:
            raise self._failure(error)  # noqa: B904 (the cause is set there)

    def _failure(self, error: BaseException) -> BaseException:
        self._direct = None
        return self._engine.fail(error)

    def _checked(self, name: str, block: Any) -> Samples | Events:
        stream = self._inlets.get(name)
        if isinstance(stream, EventStream):
            return stream.checked(block)
        if stream is None:
            raise InputError(f"no input {quote(name)} was opened", suggest(name, self._inlets, "open inputs"))
        spec = stream.spec
        if isinstance(block, Signal):
            if block.rate != spec.rate or block.unit not in ("", spec.unit):
                raise InputError(f"input '{name}' was opened as {spec}, but the block is {block.spec}")
            if sorted(block.channels) == sorted(spec.names) and block.channels != spec.names:
                raise InputError(f"input '{name}' has the channels {spec.names}, not {block.channels}", "reorder them")
            if block.start and abs(block.start - stream.frontier) > 0.5 / spec.rate:
                cause = f"input '{name}' has reached {stream.frontier:g} s, but the block starts at {block.start:g} s"
                raise InputError(cause, "push NaN for samples that were lost")
            block = block.values
        samples = as_samples(block)
        if samples.shape[1] != spec.channels and len(samples):
            cause = f"input '{name}' has {spec.channels} channel(s), but the block's shape is {samples.shape}"
            raise InputError(cause, f"give the shape (samples, {spec.channels})")
        return samples

    def _feed(self, blocks: dict[str, Samples | Events]) -> None:
        """Long blocks go in a stride at a time, in time order, so that the buffers stay small."""
        engine = self._engine
        waiting: dict[Any, Samples] = {}
        for name, block in blocks.items():
            stream: Any = self._inlets[name]
            if not isinstance(block, Events):
                waiting[stream] = block
                continue
            stream.append(block, -math.inf if block.until is None else block.until)
            if block.until is not None and stream in self._implicit:
                self._implicit.remove(stream)
        while True:
            clock = min((each.frontier for each in waiting), default=0) + engine.stride
            for stream, samples in waiting.items():
                count = max(stream.spec.count_before(clock) - stream.written, 1)
                if len(samples):
                    stream.append(samples[:count])
                waiting[stream] = samples[count:]
            waiting = {stream: samples for stream, samples in waiting.items() if len(samples)}
            self._catch_up()
            if not waiting:
                return
            self._gather()

    def _catch_up(self) -> None:
        engine = self._engine
        reached = min((stream.frontier for stream in self._signals), default=-math.inf)
        for stream in self._implicit:
            stream.append(stream.nothing, reached)
        while engine.advance(max(stream.frontier for stream in self._signals or self._inlets.values())):
            self._gather()
        if engine.source_error:
            raise engine.source_error

    def _gather(self) -> None:
        for tap in self._engine.network.taps.values():
            tap.gather()

    def set(self, parameter: str, value: object, at: float | str | None = None) -> float:
        """Change a graph's parameter, or `node.parameter`, from the next sample or from stream time `at`.

        Returns that time, which `record["changes"]` lists with the sample's index once it is reached.
        """
        with self._lock:
            return change(self._engine, parameter, value, at)

    def finish(self) -> dict[str, Any]:
        """End the inputs and return what the nodes had held back. Later calls return the same."""
        with self._lock:
            engine, self._direct = self._engine, None
            if engine.error:
                raise engine.error
            if self._rest is None:
                with engine.guarded():
                    engine.play_out(self._gather)
                    engine.flush(self._gather)
                    engine.close("finished")
                self._rest = engine.schedule.collect()
            return self._rest

    @property
    def record(self) -> dict[str, Any]:
        """The account of the run so far, as in run.json: gaps, changes, notes and each node's counts."""
        with self._lock:
            return make_record(self._engine)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        engine = self._engine
        if engine.status == "running" and error[0] is not None:
            # Keep what has been pushed, but read no further.
            engine.end = engine.position
        if engine.status == "running":
            self.finish()
