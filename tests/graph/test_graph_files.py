"""What graph files can say, and the ways that people save them."""

import json

import jsonschema
import numpy as np
import pytest
import yaml
from helpers import noise
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import flowcore
from flowcore import GraphError, Signal
from flowcore.graph import yaml_text
from flowcore.graph.graph_file import shipped_graphs
from flowcore.graph.schema import graph_schema

SCALE = """
params: {factor: 2}
inputs: {x: }
nodes:
  scaled: {type: gain, in: x, factor: $factor}
outputs: {y: scaled, same: x}
"""


def test_subgraphs_nest_with_their_own_parameters_and_folders(graph_file):
    graph_file(SCALE, "parts/scale.yaml")
    graph_file(
        """
        params: {k: 1}
        inputs: {x: }
        nodes:
          first: {type: scale.yaml, in: x}
          second: {type: scale.yaml, in: {x: first.y}, factor: $k}
        outputs: {y: second, halfway: second.same}
        """,
        "parts/twice.yaml",
    )
    top = graph_file(
        """
        params: {outer: 5}
        inputs: {x: }
        nodes: {both: {type: parts/twice.yaml, in: x, k: $outer}}
        outputs: {y: both, halfway: both.halfway}
        """
    )
    with flowcore.load(top, outer=3).open(x=flowcore.Spec(1)) as live:
        assert {name: each.values.item() for name, each in live.push(x=[1]).items()} == {"y": 6, "halfway": 2}
        live.set("outer", 10)
        assert live.push(x=[1])["y"].values.item() == 20


def test_a_shipped_graph_is_a_node_type_and_its_device_is_not_started(graph_file):
    path = graph_file("inputs: {p: }\nnodes: {line: {type: arterial, in: p}}\noutputs: {beats: line}")
    record = flowcore.load(path).run(p=noise(unit="mmHg")).record
    assert "line/pulses" in record["counts"] and "line/patient" not in record["counts"] and not record["simulated"]
    assert not flowcore.load("piezo", port="/dev/none").run(probe=noise(unit="V")).record["simulated"]


def test_what_only_served_a_subgraphs_own_feeder_is_not_started(graph_file):
    graph_file(
        "inputs: {x: volts}\nnodes: {adc: {type: noise, rate: 1}, volts: {type: gain, in: adc, factor: 2}}\n"
        "outputs: {x: }",
        "part.yaml",
    )
    path = graph_file("inputs: {x: }\nnodes: {part: {type: part.yaml, in: x}}\noutputs: {y: part}")
    assert list(flowcore.load(path).run(x=noise()).record["counts"]) == ["x (input)"]


TWO_INPUTS = """
params: {unused: }
inputs:
  a: wave
  b: {from: scaled, optional: OPTIONAL}
nodes:
  wave: {type: sine, rate: 1000, frequency: 1}
  hiss: {type: noise, rate: 1000}
  scaled: {type: gain, in: hiss, factor: 2}
  smooth: {type: moving, in: b, window: 1}
  total: {type: integrator, in: {in: a, reset: smooth}}
outputs: {total: total, smooth: smooth}
"""


def test_an_optional_input_stays_silent_beside_a_bound_one(graph_file):
    graph = flowcore.load(graph_file(TWO_INPUTS.replace("OPTIONAL", "true")))
    assert graph.run().record["simulated"] and set(graph.run()) == {"total", "smooth"}
    out = graph.run(a=Signal(np.ones(4), 1))
    assert list(out) == ["total"] and not out.record["simulated"]
    assert out["total"].values[:, 0].tolist() == [1, 2, 3, 4]


def test_a_required_input_is_not_simulated_beside_a_bound_one(graph_file):
    with pytest.raises(GraphError, match=r"graph.yaml:5: input 'b' is not bound, and its simulated data may not"):
        flowcore.load(graph_file(TWO_INPUTS.replace("OPTIONAL", "false"))).run(a=noise())


def test_a_node_and_a_recording_are_found_beside_the_graph_file(graph_file, tmp_path):
    path = graph_file(
        "nodes: {f: {type: read_file, path: x.csv, rate: 1}, n: {type: 'my_own:Negate', in: f}}\noutputs: {n: }"
    )
    (tmp_path / "x.csv").write_text("x\n1\n2\n")
    (tmp_path / "my_own.py").write_text(
        "import flowcore\nclass Negate(flowcore.Node):\n  def process(self, x): return -x"
    )
    assert flowcore.load(path).run()["n"].values[:, 0].tolist() == [-1, -2]


def test_hosts_change_nothing_in_one_process(graph_file):
    path = graph_file(SCALE + 'hosts:\n  only: {address: "127.0.0.1:5601", nodes: [scaled]}')
    assert flowcore.load(path).run(x=Signal([1], 1))["y"].values.item() == 2


def test_faults_of_a_graph_built_in_python_name_the_line_that_added_the_node():
    graph = flowcore.Graph()
    graph.add("f", "lowpass", graph.input("x"), cutoff=900)
    with pytest.raises(GraphError) as caught:
        graph.run(x=noise())
    [fault] = caught.value.faults
    assert (fault.place.file, fault.place.line) == (__file__, caught.traceback[0].lineno - 1)


MICROVOLTS = (
    "flowcore: 1\n# Größe\ninputs: {x: }\nnodes:\n  y:\n    type: sum\n    in: x\n    offset: 1e3 µV\noutputs: {y: y}\n"
)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_any_encoding_and_line_ending_gives_the_same_graph(tmp_path, encoding, ending):
    (tmp_path / "g.yaml").write_bytes(MICROVOLTS.replace("\n", ending).encode(encoding))
    assert_array_equal(flowcore.load(tmp_path / "g.yaml").run(x=Signal([1], 1, "mV"))["y"].values, [[2]])


def test_text_in_an_unknown_code_page_is_not_guessed(tmp_path):
    (tmp_path / "g.yaml").write_bytes("flowcore: 1\nparams: {who: Müller}".encode("cp1252"))
    with pytest.raises(GraphError, match=r"g.yaml:2: .*unknown encoding"):
        flowcore.load(tmp_path / "g.yaml")


def test_scalars_follow_yaml_1_2_and_aliases_merge():
    text = "a: [1e3, no, '1', 1:30, ~, TRUE, 010]\nb: &b {x: 1, y: 2}\nc: {<<: *b, y: 3}"
    parsed = yaml_text.parse(text, "f", [])
    assert parsed["a"] == [1000.0, "no", "1", "1:30", None, True, "010"] and parsed["c"] == {"x": 1, "y": 3}


plain_values = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(10**15), 10**15)
    | st.floats(allow_nan=False, allow_infinity=False)
    | st.text("ab :#é'\"\n1"),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text("abc", min_size=1), inner, max_size=4),
)


@given(plain_values)
def test_json_reads_as_itself(value):
    assert yaml_text.parse(json.dumps(value), "f", []) == value


WORDS = st.sampled_from(
    ["a", "b", "a.out", "$a", "gain", "sum", "delay", "piezo", "noise", 0, 1, -1, "1 ms", None, True]
)
KEYS = st.sampled_from(["a", "b", "type", "in", "from", "factor", "time", "rate", "unit", "min", "default", "nodes"])
ANYTHING = st.recursive(WORDS, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=4))
SECTIONS = st.sampled_from(["params", "inputs", "nodes", "outputs", "hosts", "doc"])


@given(sections=st.dictionaries(SECTIONS, st.dictionaries(st.sampled_from("ab"), ANYTHING) | ANYTHING))
def test_any_structure_runs_or_gives_located_faults(sections, tmp_path_factory):
    path = tmp_path_factory.mktemp("any") / "g.yaml"
    path.write_text(json.dumps({"flowcore": 1, **sections}, indent=1))
    try:
        assert flowcore.load(path).run(duration=0.1).record["status"] == "finished"
    except GraphError as error:
        assert all(fault.place.line and fault.remedy and "node's code" not in fault.remedy for fault in error.faults)


def test_the_schema_accepts_the_shipped_graphs_and_catches_misspellings():
    validator = jsonschema.Draft7Validator(graph_schema())
    validator.check_schema(validator.schema)
    for path in shipped_graphs().values():
        validator.validate(yaml.safe_load(path.read_text(encoding="utf-8")))
    good = {"type": "lowpass", "in": "x", "cutoff": "20 Hz"}
    assert validator.is_valid({"flowcore": 1, "nodes": {"n": good}})
    for change in ({"type": "lowpas"}, {"ordr": 2}, {"order": "high"}, {"in": {"inn": "x"}}):
        assert not validator.is_valid({"flowcore": 1, "nodes": {"n": good | change}})


def test_a_parameters_unit_and_limits_hold_for_bare_numbers_and_while_running(graph_file):
    text = (
        "params: {t: {default: 100, unit: ms, max: 0.3 s}}\ninputs: {x: }\nnodes: {y: {type: gain, in: x, factor: $t}}"
    )
    with flowcore.load(graph_file(text + "\noutputs: {y: }")).open(x=flowcore.Spec(1, unit="V")) as live:
        assert live.push(x=[1])["y"].values.item() == 0.1
        live.set("t", 200)
        with pytest.raises(flowcore.InputError, match="at most 300 ms"):
            live.set("t", "1 s")
        assert live.push(x=[1])["y"].values.item() == 0.2


@pytest.mark.parametrize("clock", [100, 1_800_000_000])
def test_tables_in_one_run_share_a_clock(graph_file, tmp_path, clock):
    paths = {name: tmp_path / f"{name}.csv" for name in "abe"}
    for name, first in {"a": 0, "b": 2}.items():
        paths[name].write_text("time_s,p/kPa\n" + "".join(f"{clock + first + index},1\n" for index in range(5)))
    paths["e"].write_text(f"time_s,v\n{clock + 1},1\n{clock + 4},1\n")
    out = flowcore.load(graph_file("inputs: {a: , b: , e: {kind: events}}\noutputs: {a: , b: , e: }")).run(paths)
    assert (out["a"].start, out["b"].start, out["e"]["time_s"].tolist(), out["a"].unit) == (0, 2, [1, 4], "kPa")


def test_a_setting_that_only_an_unused_device_reads_is_noted():
    record = flowcore.load("piezo", port="/dev/none", delay="90 ms").run(probe=noise(unit="V")).record
    assert [note for note in record["notes"] if "no effect" in note] == [
        "'port' has no effect: no node that runs uses it"
    ]
