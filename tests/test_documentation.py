"""The examples run, and the manual shows them as they are."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import flowcore

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# From the examples' own inputs: 16 and 10 kPa at 1.25 Hz; a unit sine's RMS; the simulated patient's settings.
PRINTED = {
    "whole_recording.py": "120/75 mmHg\n75 bpm\n",
    "push_blocks.py": "notch at 60 Hz: 0.7 mV left\nnotch at 50 Hz: 0.0 mV left\nchanged at sample 3200\n",
    "background.py": "simulated: 72 bpm, systolic 120 mmHg\n",
    "own_nodes.py": "[nan, 10.0, 10.0] V/s\n",
}


@pytest.mark.parametrize("script", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.name)
def test_an_example_prints_its_known_result(script, tmp_path):
    assert subprocess.check_output([sys.executable, script], cwd=tmp_path, text=True) == PRINTED[script.name]


def test_the_example_graphs_give_their_known_results():
    assert flowcore.load(EXAMPLES / "echo.yaml").run()["sound"].values[10:1000:250, 0].tolist() == [1, 0.5, 0.25, 0.125]
    assert flowcore.load(EXAMPLES / "pulse_rate.yaml").run()["beats"]["hr_bpm"].mean() == pytest.approx(72, abs=1)


def test_code_in_the_manual_is_taken_from_the_examples():
    sources = [path.read_text(encoding="utf-8") for path in EXAMPLES.glob("*.*")]
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    shown = re.findall(r"```(?:python\n|yaml\n(?=flowcore: 1))(.*?)```", text, re.DOTALL)
    assert len(shown) >= 6
    assert [code for code in shown if not any(code in source for source in sources)] == []


def test_links_lead_to_files():
    links = [(page, to) for page in PAGES for to in re.findall(r"\]\((?!https:|#)([^)#]+)", page.read_text("utf-8"))]
    assert links and [to for page, to in links if not (page.parent / to).exists()] == []


def test_the_node_reference_is_current(cli):
    assert cli("nodes", "--all").stdout == (ROOT / "docs" / "nodes.md").read_text(encoding="utf-8"), "run make docs"
