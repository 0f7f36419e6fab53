"""What a release stored still opens. The archive holds simulated runs that the commit in its name paused midway."""

import json
import tarfile
from pathlib import Path

import pandas as pd
import pytest

ARCHIVE = Path(__file__).with_name("paused-4c8d0cd.tar.xz")
DURATIONS = {"piezo": 12, "arterial": 20, "ecg": 30, "ptt-monitor": 120, "pressure-logger": 40}


@pytest.mark.parametrize("name", DURATIONS)
def test_a_released_checkpoint_goes_on_to_the_result_of_an_unbroken_run(cli, name):
    with tarfile.open(ARCHIVE) as archive:
        archive.extractall(filter="data")
    arguments = ["run", name, "--duration", DURATIONS[name]]
    assert json.loads(Path(name, "out/run.json").read_text())["status"] == "paused"
    resumed = cli(*arguments, "--out", f"{name}/out", "--state", f"{name}/state")
    assert resumed.exit_code == 0, resumed.stderr
    assert any("checkpoint" in note for note in json.loads(Path(name, "out/run.json").read_text())["notes"])
    assert cli(*arguments, "--out", "whole").exit_code == 0
    tables = list(Path("whole").glob("*.csv"))
    assert tables
    for table in tables:
        # Releases and processors may round differently.
        pd.testing.assert_frame_equal(pd.read_csv(Path(name, "out", table.name)), pd.read_csv(table), rtol=1e-6)
