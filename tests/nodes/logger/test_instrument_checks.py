"""The instrument checks give Roux et al.'s figures from their inputs."""

from pathlib import Path

import numpy as np
import pytest
from helpers import noise, through

import flowcore
from flowcore import Signal

EXAMPLES = Path(__file__).parents[3] / "examples"


def bits(microvolts, **parameters):
    return through("converter_noise", Signal(microvolts, 1000, "uV"), full_scale="3.3 V", **parameters)


def test_the_papers_noise_gives_its_effective_bits():
    [row] = bits(500 + 1.926 * np.tile([1, -1], 512))
    assert (row["rms_uV"], row["enob"]) == (pytest.approx(1.926), pytest.approx(20.21, abs=0.005))
    assert flowcore.load(EXAMPLES / "converter_noise.yaml").run()["bits"]["enob"].mean() == pytest.approx(
        20.21, abs=0.03
    )


def test_noise_free_bits_count_the_steps_that_the_peaks_leave():
    assert bits(np.linspace(0, 3.3e6 / 2**19, 1024))["noise_free_bits"] == pytest.approx([19])


def test_a_full_scale_tone_that_is_a_little_off_its_frequency_is_taken_out():
    hiss = 1.926 * noise(1024).values[:, 0]
    [row] = bits(1.5e6 * np.sin(2 * np.pi * 292.2 * np.arange(1024) / 1000 + 1) + hiss, tone="292 Hz")
    assert row["rms_uV"] == pytest.approx(hiss.std(), rel=0.01)


def test_a_dead_or_broken_frame_gives_no_bits():
    assert np.isnan(bits([7.0] * 1024 + [np.nan] + [1, 2] * 512, tone=73)["enob"]).tolist() == [True, True]


def test_table_one_gives_the_papers_current_and_battery():
    [row] = flowcore.load(EXAMPLES / "logger_budget.yaml").run()["budget"]
    assert (round(row["mean_current_mA"], 1), round(row["battery_mAh"])) == (68.9, 3334)
    assert (row["channel_MB"], row["card_MB"]) == pytest.approx((259.2, 518.4))


def budget(**parameters):
    graph = flowcore.Graph()
    graph.output(graph.add("y", "logger_budget", recording="24 h", rate="2 kHz", **parameters))
    return graph.run()["y"]


def test_the_papers_700_megabytes_fit_four_bytes_at_two_kilohertz():
    assert budget(phases=[["68 mA", "24 h"]], sample_bytes=4)["channel_MB"] == pytest.approx([691.2])


@pytest.mark.parametrize("phase", [["24 h", "68 mA"], ["68", "24"], ["68 mA"], ["68 mA", "0 s"]])
def test_a_phase_needs_a_current_and_a_time(phase):
    with pytest.raises(flowcore.GraphError, match="not a current and a time"):
        budget(phases=[phase])
