"""A path reaches any parameter of a node or subgraph, before a run and during it."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import flowcore
from flowcore.web.scope import catalogue

INNER = """
params: {k: 2, more: {default: 0, max: 50}}
inputs: {v: }
nodes:
  scaled: {type: gain, in: v, factor: $k + $more}
  total: {type: sum, in: [scaled]}
outputs: {out: total}
"""
OUTER = """
params: {outer: 1}
inputs: {x: wave}
nodes:
  wave: {type: constant, rate: 10, value: 1}
  part: {type: parts/inner.yaml, in: x, k: $outer * 3}
  y: {type: gain, in: part, factor: $outer}
outputs: {y: y}
"""
ONES = flowcore.Signal(np.ones(4), 10)


@pytest.fixture
def outer(graph_file):
    graph_file(INNER, "parts/inner.yaml")
    return graph_file(OUTER)


@pytest.mark.parametrize(
    ("settings", "level"),
    [
        ({"y.factor": 5, "outer": 2}, 30),
        ({"part.k": 7}, 7),
        ({"part.more": 1}, 4),
        ({"part/total.offset": 10}, 13),
        ({"part.scaled.factor": "1/4"}, 0.25),
    ],
)
def test_a_path_reaches_a_parameter_whether_or_not_the_file_gives_it(outer, settings, level):
    out = flowcore.load(outer, **settings).run(x=ONES)
    assert out["y"].values[0, 0] == level
    assert out.record["parameters"] == {"outer": 1, **settings} and not out.record["notes"]


def test_a_setting_of_a_node_that_does_not_run_is_noted(outer):
    notes = flowcore.load(outer, **{"wave.value": 2}).run(x=ONES).record["notes"]
    assert notes == ["'wave.value' has no effect: no node that runs uses it"]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("prt.k=1", "did you mean 'part'"),
        ("scaled.factor=1", "did you mean 'part/scaled'"),
        ("part.mor=1", "did you mean 'more'"),
        ("part/scaled.factr=1", "did you mean 'factor'"),
        ("offset=1", "as in part/total.offset"),
        ("y.factor.a=1", "not a mapping"),
        ("part.more=60", "at most 50"),
        ("wave.rate=0", "--set wave.rate: node 'wave' (constant): parameter 'rate': 0.0 Hz is out of range\n"),
    ],
)
def test_a_wrong_setting_says_what_would_do(cli, outer, setting, message):
    result = cli("check", outer, "--set", setting)
    assert result.exit_code == 2 and message in result.stderr


def test_paths_count_from_the_working_folder_and_a_mapping_is_set_whole_or_in_part(cli, graph_file):
    Path("beats.csv").write_text("time_s,a\n1,3\n")
    nodes = "  f: {type: read_file, path: no.csv, events: true}\n  y: {type: compute, in: f, fields: {b: a + 1}}"
    graph = graph_file(f"nodes:\n{nodes}\noutputs: {{y: y}}", "elsewhere/graph.yaml")
    for setting, row in [("y.fields.c=2 * a", {"b": 4, "c": 6}), ("y.fields={c: a^2}", {"c": 9})]:
        cli("run", graph, "--set", "f.path=beats.csv", "--set", setting, "--out", "out", "--overwrite")
        assert pd.read_csv("out/y.csv").iloc[0].to_dict() == {"time_s": 1, "a": 3, **row}
    assert json.loads(Path("out/run.json").read_bytes())["parameters"]["y.fields"] == {"c": "a^2"}


def test_a_change_during_a_run_goes_through_subgraphs_and_arithmetic(outer):
    with flowcore.load(outer).open(x=flowcore.Spec(10)) as live:
        for name, value, level in [
            ("part.more", 1, 4),
            ("outer", 2, 14),
            ("part.k", 9, 20),
            ("part.scaled.factor", 4, 8),
        ]:
            live.set(name, value)
            assert live.push(x=[1.0])["y"].values[0, 0] == level
        with pytest.raises(flowcore.InputError, match="at most 50"):
            live.set("part.more", 60)
        live.set("part.more", 2, at=100)
        with pytest.raises(flowcore.InputError, match="in the order of their times"):
            live.set("part.k", 2, at=50)

        engine = live._run.engine
        shown = {name: catalogue.present_value(engine, name, *to[0]) for name, to in catalogue.controls(engine).items()}
    assert (shown["outer"], shown["part.more"]) == ("2", "2") and not shown.keys() & {"part.k", "part/scaled.factor"}


def test_a_resumed_run_remembers_what_was_changed(outer, tmp_path):
    graph, options = flowcore.load(outer), {"state": tmp_path / "state", "speed": 1e-3, "duration": 10}
    with graph.start(**options) as running:
        running.set("part.more", 10, at=1)
    with graph.start(**options) as running:
        running.set("part.k", 5, at=2)
    assert graph.run(**options | {"speed": None})["y"].values[-1, 0] == 15


def test_a_subgraphs_limit_changes_within_an_alarms_condition(graph_file):
    alarm = "nodes: {high: {type: alarm, in: beats, when: sbp_mmHg > $limit}}\noutputs: {alarms: high}"
    graph = flowcore.Graph()
    inner = graph_file(f"params: {{limit: {{default: 180, unit: mmHg}}}}\ninputs: {{beats: }}\n{alarm}")
    graph.output(graph.add("watch", inner, graph.input("x")))
    with graph.open(x=flowcore.EventSpec({"sbp_mmHg": float})) as live:
        live.set("watch.limit", flowcore.Quantity.parse("20 kPa"), at=2.5)
        alarms = live.push(x=flowcore.Events([1, 2, 3, 4], until=5, sbp_mmHg=[160.0] * 4))["watch"]
    assert alarms["time_s"].tolist() == [3]


def test_a_graphs_own_mapping_can_be_set_from_the_command_line(cli, graph_file):
    graph = graph_file("""
        params: {fields: {default: {n: count()}}}
        nodes: {c: {type: constant, rate: 1, value: 3}, y: {type: aggregate, in: c, fields: $fields}}
        outputs: {y: }
    """)
    assert cli("run", graph, "--set", "fields={m: mean(x)}", "--duration", 4, "--out", "o").exit_code == 0
    assert (graph.parent / "o" / "y.csv").read_text().split()[-2:] == ["time_s,m", "4.0,3.0"]
