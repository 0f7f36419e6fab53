"""A run that the caller feeds, block by block."""

import math
from typing import Any, Self

from .._ext.engine.buffers import SignalStream
from .._ext.engine.schedule import Pusher
from ..core.errors import InputError, python_wording, quote, suggest
from ..core.streams import Events, Samples, Signal, as_samples
from ..engine.event_stream import EventStream
from ..run.loop import Run
from .result import keep_result


class Session(Pusher):
    """What `Graph.open` returns. Use it in a `with` block, which finishes the run."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._inlets = inlets = run.engine.dataflow.inlets
        self._signals = [stream for stream in inlets.values() if isinstance(stream, SignalStream)]
        # Event inputs count as complete as far as the signals are, until the caller states otherwise.
        self._implicit = [stream for stream in inlets.values() if isinstance(stream, EventStream)]
        # With nothing to read, attend or deliver to, a turn of the run's loop is just the schedule.
        self._direct = None if run.engine.sources or self._implicit or run.attachments else run.engine.schedule
        self._rest: dict[str, Any] | None = None

    def _push_slowly(self, blocks: dict[str, Any]) -> dict[str, Any]:
        if self._run.status != "running":
            raise InputError(f"the run has {self._run.status}", "open the graph again")
        checked = {name: self._checked(name, block) for name, block in blocks.items()}
        try:
            self._feed(checked)
        except BaseException as error:
            raise self._failure(error)  # noqa: B904 (the cause is set there)
        return self._run.collect()

    def _failure(self, error: BaseException) -> BaseException:
        """End the run if it has not ended, and return the error to raise."""
        self._direct = None
        try:
            if self._run.status == "running":
                self._run.fail(error)
        except BaseException as named:
            error = named
        keep_result(self._run, error)
        return error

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
            clock = min((each.frontier for each in waiting), default=0) + self._run.engine.longest_stride
            for stream, samples in waiting.items():
                count = max(stream.spec.count_before(clock) - stream.written, 1)
                if len(samples):
                    stream.append(samples[:count])
                waiting[stream] = samples[count:]
            waiting = {stream: samples for stream, samples in waiting.items() if len(samples)}
            self._catch_up()
            if not waiting:
                return

    def _catch_up(self) -> None:
        reached = min((stream.frontier for stream in self._signals), default=-math.inf)
        for stream in self._implicit:
            stream.append(stream.nothing, reached)
        self._run.catch_up(max(stream.frontier for stream in self._signals or self._inlets.values()))

    def set(self, parameter: str, value: object, at: float | str | None = None) -> float:
        """Change a graph's parameter, or `node.parameter`, from the next sample or from stream time `at`.

        Return that time, which `record["changes"]` lists with the sample's index once it is reached.
        """
        with self._lock:
            return self._run.change(parameter, value, at)

    def finish(self) -> dict[str, Any]:
        """End the inputs and return what the nodes had held back. Later calls return the same."""
        with self._lock, python_wording():
            run, self._direct = self._run, None
            if run.error:
                raise run.error
            if self._rest is None:
                if not run.stop.is_set():
                    run.engine.end_inlets()
                try:
                    run.complete(ends_live_sources=True)
                except BaseException as error:
                    raise self._failure(error)  # noqa: B904
                self._rest = run.collect()
            return self._rest

    @property
    def record(self) -> dict[str, Any]:
        """This is the account of the run so far, as in run.json: gaps, changes, notes and each node's counts."""
        with self._lock:
            return self._run.record()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if error[0] is not None:
            # Keep what has been pushed, but read no further.
            self._run.stop.set()
        if self._run.status == "running":
            self.finish()
