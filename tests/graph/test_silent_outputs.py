"""A source's parameters can turn its ports off."""

import numpy as np
import pytest

import flowcore


class Pair(flowcore.Source):
    """1 on the port `one` and 2 on `two`, of those that are `on`."""

    outputs = {"one": flowcore.Output(), "two": flowcore.Output()}
    on: list[str]
    endless = True

    def __init__(self, **parameters):
        super().__init__(**parameters)
        self.silent_outputs = self.outputs.keys() - self.on
        self.outputs = {name: port for name, port in self.outputs.items() if name in self.on}

    def setup(self):
        return self.each(lambda value: flowcore.Spec(10))

    def read(self, until):
        return self.each(lambda value: np.full(10, value))

    def each(self, make):
        made = tuple(make({"one": 1.0, "two": 2.0}[name]) for name in self.outputs)
        return made if len(made) > 1 else made[0]


class Refuses(flowcore.Node):
    def setup(self, signal):
        raise flowcore.SetupError("it was set up")


def graph_with(*on):
    graph = flowcore.Graph()
    graph.add("pair", Pair, on=on)
    graph.output("first", "pair")
    graph.output(graph.add("tenfold", "gain", "pair.two", factor=10))
    graph.output(graph.add("total", "sum", ["pair.one", "pair.two"]))
    return graph


@pytest.mark.parametrize(
    ("on", "expected"),
    [
        (["one", "two"], {"first": 1, "tenfold": 20, "total": 3}),
        (["one"], {"first": 1, "total": 1}),
        (["two"], {"tenfold": 20, "total": 2}),
    ],
)
def test_what_needs_a_silent_port_is_left_out_and_the_other_ports_keep_their_streams(on, expected):
    assert {name: signal.values.mean() for name, signal in graph_with(*on).run(duration=1).items()} == expected


def test_a_node_behind_a_silent_port_is_not_set_up():
    silent, fed = graph_with("one"), graph_with("two")
    for graph in (silent, fed):
        graph.add("costly", Refuses, graph.input("x", "pair.two"))
    assert list(silent.run(duration=1)) == ["first", "total"]
    assert list(silent.run(duration=1).record["inputs"]) == []
    with pytest.raises(flowcore.GraphError, match="it was set up"):
        fed.run(duration=1)


def test_a_misspelt_port_is_still_a_fault():
    graph = graph_with("one")
    graph.output("other", "pair.too")
    with pytest.raises(flowcore.GraphError, match="no output port 'too'"):
        graph.run(duration=1)
