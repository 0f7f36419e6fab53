"""Graphs and programs that were written for a release still work. Its shipped graphs run in test_paused_runs.py."""

import json
import pkgutil
import runpy
import shutil
from pathlib import Path

import pandas as pd
import pytest
from released.archives import MANIFESTS, listed, succeed

import flowcore
from flowcore.graph.graph_file import composed_types

# From the examples' own inputs: 16 and 10 kPa at 1.25 Hz; a unit sine's RMS; the simulated patient's settings.
PRINTED = {
    "whole_recording.py": "120/75 mmHg\n75 bpm\n",
    "push_blocks.py": "notch at 60 Hz: 0.7 mV left\nnotch at 50 Hz: 0.0 mV left\nchanged at sample 3200\n",
    "background.py": "simulated: 72 bpm, systolic 120 mmHg\n",
    "own_nodes.py": "[nan, 10.0, 10.0] V/s\n",
}


@pytest.mark.parametrize(("commit", "name"), listed("example_programs"))
def test_an_example_program_prints_its_known_result(unpacked, commit, name, capsys):
    runpy.run_path(str(unpacked / commit / "examples" / name), run_name="__main__")
    assert capsys.readouterr().out == PRINTED[name]


# Those that need a clinic run in test_stored_clinic.py.
@pytest.mark.parametrize(("commit", "name"), [each for each in listed("example_graphs") if "clinic" not in each[1]])
def test_an_example_graph_runs(cli, unpacked, commit, name):
    succeed(cli, "run", unpacked / commit / "examples" / name, "--duration=90", "--out=out")
    record = json.loads(Path("out/run.json").read_text(encoding="utf-8"))
    assert record["status"] == "finished"
    assert any(len(pd.read_csv(table)) for table in Path("out").glob("*.csv"))


@pytest.mark.parametrize("commit", MANIFESTS)
def test_the_zeromq_example_has_no_fault(cli, unpacked, commit):
    result = cli("check", unpacked / commit / "examples/zmq/smooth.yaml")
    assert result.exit_code == 0, result.stderr


@pytest.mark.parametrize("commit", MANIFESTS)
def test_the_tutorial_finds_its_made_up_pressures(cli, unpacked, commit, tmp_path):
    shutil.copytree(unpacked / commit / "examples/tutorial", tmp_path, dirs_exist_ok=True)
    runpy.run_path("make_recording.py")
    succeed(cli, "run", "pulse.yaml", "--in=pressure=recording.csv", "--out=out")
    # make_recording.py makes 120/80 mmHg.
    assert pd.read_csv("out/pulse.csv")["pulse_mmHg"].median() == pytest.approx(40, abs=0.5)


@pytest.mark.parametrize("commit", MANIFESTS)
def test_every_node_class_imports_from_where_it_was(commit):
    for path in MANIFESTS[commit]["node_classes"]:
        assert issubclass(pkgutil.resolve_name(path), flowcore.Node), path


@pytest.mark.parametrize("commit", MANIFESTS)
def test_a_node_class_serves_as_a_type_just_as_its_name_does(cli, graph_file, commit):
    def describe_and_check(node_type):
        described = succeed(cli, "nodes", node_type)
        # Most nodes lack an input or a parameter here, and must then be told the same faults.
        graph = graph_file(f'nodes:\n  tried:\n    type: "{node_type}"\n')
        checked = cli("check", graph)
        return checked.exit_code, described + checked.output

    for path, name in MANIFESTS[commit]["node_classes"].items():
        if name in composed_types():
            assert describe_and_check(path)[0] == describe_and_check(name)[0]
        elif name:
            status, text = describe_and_check(path)
            assert (status, text.replace(path, name)) == describe_and_check(name)
