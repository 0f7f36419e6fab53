"""Requests that a person makes during a run, such as for another measurement.

They go to a node's input `requests` that nothing feeds. Wiring it would change the run before anyone had asked: a
node would not measure at the start, and a checkpoint would belong to another graph.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from ..core.node import Source
from ..core.streams import EventSpec
from ..engine.engine import Engine
from ..engine.event_stream import EventStream, EventStreamReader
from ..engine.steps import NodeStep

PORT = "requests"


class _Requests(EventStreamReader):
    """The schedule and checkpoints do not know it. Without a request it gives None, as an unconnected port does."""

    def take(self, until: float) -> Any:
        events = super().take(until)
        return events if len(events) else None


def requestable(engine: Engine) -> dict[str, NodeStep]:
    """Return the steps that take requests, each as `node.requests`."""
    found = {}
    for step in engine.dataflow.steps.values():
        port = step.node.inputs.get(PORT)
        is_bare = port and port.kind == "events" and not (port.fields or port.many)
        if is_bare and not (isinstance(step.node, Source) or step.planned.feeds[_place(step)]):
            found[f"{step.name}.{PORT}"] = step
    return found


def request(engine: Engine, step: NodeStep) -> float:
    """Make one at the present stream time, and return that time."""
    time: float = max(engine.origin, engine.position, step.now)
    _add(step, time)
    return time


def resume_requests(engine: Engine, entries: Iterable[Mapping[str, Any]]) -> None:
    """Renew those of a checkpoint's entries that their nodes had yet to reach."""
    steps = requestable(engine)
    for entry in entries:
        if (step := steps.get(entry.get("input", ""))) and entry["time_s"] >= step.now:
            _add(step, entry["time_s"])


def _add(step: NodeStep, time: float) -> None:
    reader = step.ports[_place(step)]
    if not isinstance(reader, _Requests):
        reader = step.ports[_place(step)] = _Requests(EventStream(PORT, EventSpec({})))
    reader.stream.append(reader.stream.checked([{"time_s": time}]), -math.inf)


def _place(step: NodeStep) -> int:
    return list(step.node.inputs).index(PORT)
