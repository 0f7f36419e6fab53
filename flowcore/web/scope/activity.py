"""Each node's rate, load and gaps."""

import math
import time
from collections import deque
from collections.abc import Container
from typing import Any

from ..._ext.engine.buffers import SignalStream
from ...core.node import Source
from ...core.streams import Spec
from ...engine.engine import Engine
from ...graph.flat import Endpoint
from ...graph.plan import Plan

_AVERAGED_S = 5.0
_LISTED_GAPS = 5


class GraphActivity:
    """Use it from the engine's thread."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._past = deque([self._counts()])
        # Only sources list their gaps, so any other node is given those of the sources that lead to it.
        self._scanned = {
            endpoint: stream
            for endpoint, stream in engine.dataflow.streams.items()
            if isinstance(stream, SignalStream) and stream.gaps
        }
        self._behind = leading_to(engine.plan, self._scanned)

    def _counts(self) -> tuple[float, float, dict[str, tuple[int, int]]]:
        steps = self._engine.dataflow.steps
        return (
            time.monotonic(),
            self._engine.position,
            {
                name: (step.nanoseconds, sum(stream.written for stream in step.outputs[:1]))
                for name, step in steps.items()
            },
        )

    def nodes(self) -> dict[str, dict[str, Any]]:
        """`rate` is a signal's own, or the recent events in a second of stream time. `load` is a share of a core."""
        now, reached, counts = latest = self._counts()
        self._past.append(latest)
        while self._past[1][0] < now - _AVERAGED_S:
            self._past.popleft()
        then, had_reached, earlier = self._past[0]
        gaps = {endpoint: _gap_count(stream) for endpoint, stream in self._scanned.items()}
        figures = {}
        for name, step in self._engine.dataflow.steps.items():
            busy_ns, given = (new - old for new, old in zip(counts[name], earlier[name], strict=True))
            spec = step.outputs[0].spec if step.outputs else None
            figures[name] = {
                "rate": spec.rate
                if isinstance(spec, Spec)
                else given / (reached - had_reached or math.inf)
                if spec
                else None,
                "unit": "Hz" if isinstance(spec, Spec) else "/s",
                "load": busy_ns / 1e9 / (now - then),
                "gaps": sum(gaps[endpoint] for endpoint in self._behind[name]),
                "in_gap": any(self._scanned[endpoint].gap_open for endpoint in self._behind[name]),
            }
        return figures

    def latest_gaps(self) -> list[dict[str, Any]]:
        """Return those of this host's own sources, since another host's reach it without their reasons."""
        found: list[dict[str, Any]] = []
        for endpoint, stream in self._scanned.items():
            if endpoint.node not in self._engine.plan.elsewhere:
                log = stream.gaps
                still_open: list[list[Any]] = [[int(begin), None, log.reason] for begin in _open_since(stream)]
                found += [
                    {
                        "stream": stream.name,
                        "start_s": stream.spec.time(begin),
                        "end_s": end and stream.spec.time(end),
                        "reason": reason,
                    }
                    for begin, end, reason, *_ in (*log.closed[-_LISTED_GAPS:], *still_open)
                ]
        return sorted(found, key=lambda gap: gap["start_s"])[-_LISTED_GAPS:]


def leading_to(plan: Plan, chosen: Container[Endpoint]) -> dict[str, set[Endpoint]]:
    """Return for each node the nearest of the chosen streams that lead to it. A source has only its own."""
    behind: dict[str, set[Endpoint]] = {name: set() for name in plan.nodes}
    # Twice, to go round the loops.
    for planned in [*plan.nodes.values()] * 2:
        if isinstance(planned.node, Source):
            own = (Endpoint(planned.name, port) for port in range(len(planned.specs)))
            behind[planned.name] = {endpoint for endpoint in own if endpoint in chosen}
            continue
        for source in (feed.source for feed in planned.feeds if feed):
            is_dead_end = isinstance(plan.nodes[source.node].node, Source)
            behind[planned.name] |= {source} if source in chosen else set() if is_dead_end else behind[source.node]
    return behind


def _open_since(stream: SignalStream) -> set[int]:
    return set(stream.gaps.opened.tolist()) - {-1} if stream.gap_open else set()


def _gap_count(stream: SignalStream) -> int:
    count: int = len(stream.gaps.closed) + stream.gaps.unlisted + len(_open_since(stream))
    return count
