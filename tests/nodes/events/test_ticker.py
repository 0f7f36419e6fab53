import numpy as np
import pytest

import flowcore
from flowcore import Events, EventSpec, Signal, Spec


def ticking(every=2):
    graph = flowcore.Graph()
    graph.output(graph.add("y", "ticker", every=every))
    graph.output(graph.add("same", "delay", graph.input("x"), time=0))
    return graph


@pytest.mark.parametrize(
    ("other", "expected"),
    [
        (Signal(np.zeros(60), 10), [0, 2, 4]),
        (Signal(np.zeros(60), 10, start=1001), [1002, 1004, 1006]),
        (Events([3, 6]), [0, 2, 4, 6]),
        (Events([3], until=8.5), [0, 2, 4, 6, 8]),
        (Events(1.7e9 + np.array([0.5, 5])), [1.7e9, 1.7e9 + 2, 1.7e9 + 4]),
        (Events(), []),
    ],
)
def test_it_ticks_for_as_long_as_the_other_input_lasts(other, expected):
    out = ticking().run(x=other)
    assert out["y"]["time_s"].tolist() == expected
    assert not out.record["simulated"]


def test_it_keeps_up_with_what_is_pushed():
    with ticking().open(x=Spec(10)) as live:
        assert [live.push(x=np.zeros(15))["y"]["time_s"].tolist() for _ in range(4)] == [[0], [2], [4], []]
    with ticking().open(x=EventSpec({})) as live:
        assert live.push(x=Events([4.5]))["y"]["time_s"].tolist() == [0, 2, 4]


def test_many_ticks_do_not_drift():
    assert (ticking("1 ms").run(x=Events([99.9995]))["y"]["time_s"] == np.arange(100_000) * 0.001).all()
