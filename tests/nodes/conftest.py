import numpy as np
import pytest

from flowcore.core.streams import Events, Spec


@pytest.fixture(scope="session")
def detect():
    """Runs a pulse node over one channel, and holds it to its promises of order and latency."""

    def run(node, values, rate, cuts=(), **spec):
        spec = Spec(rate, 1, "mmHg", **spec)
        node.setup(spec)
        node.state = node.start()
        parts, given, promised = [], 0, -np.inf
        for block in np.split(np.asarray(values, float)[:, None], sorted(cuts)):
            events = node.process(block)
            given += len(block)
            assert (np.diff([promised, *events["time_s"], events.until]) >= 0).all()
            assert events.until >= spec.time(given) - spec.lag - node.latency
            promised = events.until
            parts.append(events)
            saved, node.state = node.save(), node.start()
            node.restore(saved)
        last = node.finish()
        assert (last["time_s"] >= promised).all()
        return Events.join([*parts, last])

    return run
