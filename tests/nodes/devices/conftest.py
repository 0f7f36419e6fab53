from contextlib import contextmanager
from itertools import pairwise

import numpy as np
import pytest
from helpers import start_flowcore

import flowcore
from flowcore.graph.registry import node_class


@pytest.fixture(scope="session")
def decode():
    """Bytes through a node's decoder, cut at `cuts`: by port, the values and the reason for each ("" if none)."""

    def run(node, data, cuts=()):
        decoder = node.decoder()
        parts = [*(decoder.feed(data[low:high]) for low, high in pairwise([0, *sorted(cuts), 10**9])), decoder.flush()]
        values, reasons = {}, {}
        for port, name in enumerate(node.outputs):
            pairs = []
            for piece in (piece for part in parts for piece in part[port]):
                is_gap = isinstance(piece, flowcore.Missing)
                pairs += [(np.nan, piece.reason)] * piece.samples if is_gap else [(each, "") for each in piece[:, 0]]
            values[name], reasons[name] = np.array([value for value, _ in pairs]), [reason for _, reason in pairs]
        return values, reasons

    return run


@pytest.fixture(scope="session")
def device():
    """A graph of one device with all its outputs; if `commanded`, it has the input `commands`."""

    def build(kind, commanded=False, **parameters):
        graph = flowcore.Graph()
        graph.add("device", kind, graph.input("commands") if commanded else None, **parameters)
        for port in node_class(kind).outputs:
            graph.output(port, f"device.{port}")
        return graph

    return build


@pytest.fixture
def emulator():
    """Runs `flowcore emulate`, and yields its address."""

    @contextmanager
    def serve(*arguments):
        with start_flowcore("emulate", *arguments) as process:
            try:
                yield process.stdout.readline().strip() or pytest.fail(process.stderr.read())
            finally:
                process.terminate()

    return serve
