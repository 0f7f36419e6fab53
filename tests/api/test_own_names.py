"""A user's names are the user's: the engine neither reads nor writes them, and no option takes them."""

from pathlib import Path

import pandas as pd
import pytest
from helpers import noise
from numpy.testing import assert_array_equal

import flowcore

OPTIONS = "out state format overwrite report host addresses keys insecure unit time_unit part context".split()  # noqa: SIM905
OF_ANY_NODE = "context origin ends_at in_loop lead label progress files_read files_written held_back_s migrations out"
NODES = f"""
import numpy, flowcore

def with_parameters(base, names):
    fields = dict.fromkeys(names.split(), 100.0)
    total = lambda self: sum(getattr(self, name) for name in fields) / len(fields)
    return type("Base", (base,), {{"__annotations__": dict.fromkeys(fields, float), "mean": total, **fields}})

class Level(with_parameters(flowcore.Source, {OF_ANY_NODE!r})):
    def setup(self): return flowcore.Spec(10)
    def start(self): return 0
    def read(self, until):
        self.state += 1
        return numpy.full(10, self.mean()) if self.state < 4 else None

class Scale(with_parameters(flowcore.Node, {OF_ANY_NODE + " endless live simulated default_duration"!r})):
    def process(self, block): return block * 0 + self.mean()
"""
GRAPH = """
nodes:
  level: {type: "names:Level", origin: 100}
  total: {type: sum, in: [level, scale]}
  late: {type: delay, in: total, time: 0.5 s}
  scale: {type: "names:Scale", in: late}
outputs: {total: }
"""


@pytest.mark.parametrize("options", [[], ["--state=state", "--report", "--speed=50"], ["--split"]])
def test_parameters_may_have_any_name_that_was_free(cli, graph_file, options):
    Path("names.py").write_text(NODES)
    result = cli("run", graph_file(GRAPH), "--out=out", *options)
    assert result.exit_code == 0 and "simulated" not in result.output, result.output
    assert pd.read_csv("out/total.csv").iloc[:, 1].tolist() == [200] * 30


def test_attributes_are_left_alone():
    class Keeps(flowcore.Node):
        def setup(self, signal):
            self.now, self.context = "mine", "mine too"
            return signal

        def process(self, block):
            assert (self.now, self.context) == ("mine", "mine too")
            return block

    graph = flowcore.Graph()
    graph.output(graph.add("y", Keeps, graph.input("x")))
    assert len(graph.run(x=noise())["y"]) == 2000


@pytest.mark.parametrize("name", OPTIONS)
def test_an_input_has_the_first_claim_to_a_keyword(cli, name):
    graph, x = flowcore.Graph(), noise(50)
    graph.output(graph.add("y", "gain", graph.input(name), factor=1))
    x.to_pandas().to_csv("x.csv", index=False)
    for given in (x, "x.csv"):
        assert_array_equal(graph.run(**{name: given})["y"].values, x.values)
    with graph.open(**{name: x.spec}) as live:
        assert_array_equal(live.push(**{name: x.values})["y"].values, x.values)
    assert [path.name for path in Path().iterdir()] == ["x.csv"]


def test_the_option_is_still_there_when_the_input_goes_in_the_dict(cli):
    graph = flowcore.Graph()
    graph.output(graph.add("y", "gain", graph.input("out"), factor=1))
    graph.run({"out": noise(50)}, out="folder")
    assert len(pd.read_csv("folder/y.csv")) == 50
