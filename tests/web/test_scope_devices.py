"""The live scope with devices: switching the pressure logger's mode, and the cuff beside real sensors."""

import json
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from helpers import start_flowcore
from viewer import run_viewed

import flowcore


def emulated(stack, device):
    emulator = stack.enter_context(start_flowcore("emulate", device, "--tcp", 0))
    stack.callback(emulator.terminate)
    return emulator.stdout.readline().strip()


def test_real_sensors_leave_only_the_cuff_to_a_person(cli):
    def act(viewer):
        viewer.watch("cuff")
        viewer.until(lambda: viewer.head["position"] > 0.5)
        viewer.ask(type="enter", name="cuff", values={"sbp_mmHg": "128", "dbp_mmHg": "84"})
        viewer.until(lambda: viewer.pieces["cuff"])

    with ExitStack() as stack:
        ports = [f"--set=ecg_port={emulated(stack, 'ads1291')}", f"--set=ppg_port={emulated(stack, 'afe4490')}"]
        result, viewer = run_viewed(cli, ["ptt-monitor", *ports], act)
    assert result.exit_code == 0 and not viewer.description["simulated"]
    assert viewer.pieces["cuff"][0]["columns"][1:] == [[128], [84]]


@pytest.mark.parametrize("is_live", [False, True])
def test_another_mode_is_a_gap_and_the_samples_then_keep_their_time(cli, is_live):
    def act(viewer):
        assert [each["device"] for each in viewer.description["parameters"]] == ["logger"]
        viewer.watch("proximal")
        for mode in ("acquisition", "test", "transmission"):
            start = viewer.head["position"]
            viewer.until(lambda start=start: viewer.head["position"] > start + 0.5)
            assert "refused" not in viewer.ask(type="change", name="mode", value=mode)
        viewer.until(lambda: np.isfinite(viewer.values("proximal")[-200:]).all())

    with ExitStack() as stack:
        arguments = ["pressure-logger", "--out", "out", "--set", "calibration=[[0.4, 0, 5.4, 200]]"]
        if is_live:
            arguments += ["--set", f"port={emulated(stack, 'ads1292')}"]
        _, viewer = run_viewed(cli, arguments, act)
    reasons = [gap["reason"] for gap in json.loads(Path("out/run.json").read_text())["gaps"]]
    assert set(reasons) == {"the logger was in acquisition mode", "the logger was in test mode"}
    unbroken, seen = flowcore.Graph(), viewer.values("proximal")
    unbroken.output(unbroken.add("logger", "ads1292"))
    expected = unbroken.run(duration=len(seen) / 1000)["logger"].values
    np.testing.assert_array_equal(seen[np.isfinite(seen)], expected[np.isfinite(seen)])
