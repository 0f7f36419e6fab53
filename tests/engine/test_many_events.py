"""No stride in time bounds the number of events, so sources of events take turns."""

import tracemalloc

import numpy as np
import pytest

import flowcore
from flowcore import Events, Input, Node, Signal


class Discard(Node):
    inputs = {"in": Input("any")}
    outputs = {}

    def start(self):
        return 0

    def process(self, block):
        self.state += len(block)

    def notes(self):
        yield str(self.state)


MANY = Events(np.arange(2_000_000) / 1000)
FEW = Events([0, 1999.0], v=[1.0, 2.0])


@pytest.mark.parametrize(
    ("kind", "ports", "parameters", "other", "count"),
    [
        ("merge", ["a", "b"], {}, Events(MANY["time_s"] + 1000), 4_000_000),
        ("join", {"in": "a", "with": "b"}, {"match": "latest"}, FEW, 2_000_000),
        ("join", {"in": "b", "with": "a"}, {}, FEW, 2),
        ("join", {"in": "a", "with": "b"}, {}, Signal(np.zeros(1000), 1), 2_000_000),
        ("hold", "b", {"field": "v", "rate": 1000}, FEW, 1_999_001),
    ],
)
def test_millions_of_events_or_samples_are_never_held_whole(kind, ports, parameters, other, count):
    graph = flowcore.Graph()
    graph.input("a"), graph.input("b")
    graph.add("sink", Discard, graph.add("y", kind, ports, **parameters))
    graph.run(a=FEW, b=other if isinstance(other, Signal) else FEW)
    tracemalloc.start()
    try:
        notes = graph.run(a=MANY, b=other).record["notes"]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert f"sink: {count}" in notes
    assert peak < MANY["time_s"].nbytes / 2
