"""A run on a thread of its own, with callbacks on another."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Self

from ..core.errors import RunError, describe
from ..core.streams import Block, Events
from ..engine.engine import Engine
from ..engine.queues import BoundedQueue
from ..run.changes import change
from ..run.record import make_record

QUEUED_BLOCKS = 64
STOP_WITHIN_S = 5.0


class Running:
    """What `Graph.start` returns. Use it in a `with` block, which stops the run."""

    def __init__(
        self,
        engine: Engine,
        callbacks: Mapping[str, Callable[[Any], object]],
        queue: BoundedQueue[tuple[str, Block]],
        speed: float | None,
    ) -> None:
        self._engine, self._callbacks, self._queue = engine, dict(callbacks), queue
        self._dropped: Counter[str] = Counter()
        self._stop, self._abandoned = threading.Event(), threading.Event()
        self._error: BaseException | None = None
        self._runner = threading.Thread(target=self._run, args=[speed], name="flowcore run", daemon=True)
        self._caller = threading.Thread(target=self._call_back, name="flowcore callbacks", daemon=True)
        self._runner.start()
        self._caller.start()

    def _run(self, speed: float | None) -> None:
        try:
            self._engine.run(self._deliver, self._stop, speed)
        except BaseException as error:
            self._error = self._error or error

    def _deliver(self) -> None:
        for name, block in self._engine.schedule.collect().items():
            if name in self._callbacks and len(block) and not self._queue.put((name, block)):
                self._dropped[name] += len(block)

    def _call_back(self) -> None:
        while not self._abandoned.is_set():
            was_running = self._runner.is_alive()
            item = self._queue.get(0.02 if was_running else 0)
            if item is None:
                if not was_running:
                    return
                continue
            name, block = item
            try:
                self._callbacks[name](block)
            except BaseException as error:
                times = block["time_s"] if isinstance(block, Events) else block.time_s
                self._abandon(RunError(f"callback for {name}", times[0], describe(error)), error)

    def _abandon(self, error: RunError, cause: BaseException | None = None) -> None:
        error.__cause__ = cause
        self._error = self._error or error
        self._abandoned.set()
        self._stop.set()
        self._queue.close()

    @contextmanager
    def _between_strides(self) -> Iterator[None]:
        if not self._engine.turn.acquire(timeout=STOP_WITHIN_S):
            raise self._stuck(f"it has not returned for {STOP_WITHIN_S:g} s")
        try:
            yield
        finally:
            self._engine.turn.release()

    def _stuck(self, cause: str) -> RunError:
        name = getattr(self._engine.schedule.failed, "name", "source" if self._runner.is_alive() else "callback")
        return RunError(name, self._engine.position, cause)

    def set(self, parameter: str, value: object, at: float | str | None = None) -> float:
        """Change a parameter; see `Session.set`. It may be called from any thread, a callback's too."""
        with self._between_strides():
            return change(self._engine, parameter, value, at)

    def wait(self, timeout: float | None = None) -> bool:
        """Wait until the run has ended and all is delivered; false on a time-out. Raises the run's error."""
        self._caller.join(timeout)
        if self._caller.is_alive():
            return False
        self._runner.join(STOP_WITHIN_S)
        if self._error:
            raise self._error
        return True

    def stop(self, timeout: float = STOP_WITHIN_S) -> None:
        """Flush and end the run. Past `timeout` seconds it gives up on what is stuck, and raises RunError."""
        self._stop.set()
        self._queue.close()
        if threading.current_thread() is not self._caller and not self.wait(timeout):
            error = self._stuck(f"it did not return within {timeout:g} s of the stop")
            self._abandon(error)
            raise error

    @property
    def record(self) -> dict[str, Any]:
        """The account of the run so far, as in run.json, with what each callback missed under `dropped`."""
        with self._between_strides():
            record = make_record(self._engine)
        if self._error:
            record.update(status="failed", error=describe(self._error))
        return {**record, "dropped": dict(self._dropped)}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if not self._abandoned.is_set() or error[0] is None:
            self.stop()
