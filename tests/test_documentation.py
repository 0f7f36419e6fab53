"""The examples run, and the manual shows them as they are."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import flowcore

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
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
    sources = [path.read_text(encoding="utf-8") for kind in ("*.py", "*.yaml") for path in EXAMPLES.rglob(kind)]
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    shown = re.findall(r"```(?:python\n|yaml\n(?=flowcore: 1))(.*?)```", text, re.DOTALL)
    assert len(shown) >= 6
    assert [code for code in shown if not any(code in source for source in sources)] == []


def test_the_tutorial_prints_what_it_shows_and_finds_the_made_up_pressures(cli, tmp_path, monkeypatch, capsys):
    shutil.copytree(EXAMPLES / "tutorial", tmp_path, dirs_exist_ok=True)
    monkeypatch.syspath_prepend(tmp_path)
    sessions = re.findall(r"```console\n(.*?)```", (ROOT / "docs" / "tutorial.md").read_text("utf-8"), re.DOTALL)
    steps = re.findall(r"^\$ (.*)\n((?:[^$].*\n)*)", "".join(sessions), re.MULTILINE)
    assert len(steps) == 7
    for command, shown in steps:
        program, *arguments = shlex.split(command)
        if program == "python":
            runpy.run_path(*arguments)
            printed = capsys.readouterr().out
        else:
            printed = cli(*arguments).output
        assert re.fullmatch(".*".join(map(re.escape, shown.split("…"))), printed, re.DOTALL), printed
    # make_recording.py's own figures: 120/80 mmHg at 75 bpm, with nothing from 30 to 32 s.
    for run in ("arterial", "smooth"):
        beats = pd.read_csv(f"out/{run}/beats.csv")
        assert beats[["sbp_mmHg", "dbp_mmHg", "hr_bpm"]].median().tolist() == pytest.approx([120, 80, 75], abs=0.5)
        assert not beats["time_s"].between(30, 32).any()
    pulses = pd.read_csv("out/pulse/pulse.csv")
    assert pulses["pulse_mmHg"].between(39.5, 40.5).all() and not pulses["wide"].any()


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_to_files_and_headings(page):
    for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_readme_lists_every_page():
    listed = {ROOT / file for file in re.findall(r"^\| \[.*?\]\((.*?)\)", prose(PAGES[0]), re.MULTILINE)}
    assert listed == set(PAGES[1:])


def test_the_command_line_page_names_every_command(cli):
    names = re.findall(r"^  (\w+)  ", cli("--help").stdout, re.MULTILINE)
    assert sorted(re.findall(r"^\| `flowcore (\w+)", prose(ROOT / "docs" / "command-line.md"), re.MULTILINE)) == names


def test_the_node_reference_is_current(cli):
    assert cli("nodes", "--all").stdout == (ROOT / "docs" / "nodes.md").read_text(encoding="utf-8"), "run make docs"
