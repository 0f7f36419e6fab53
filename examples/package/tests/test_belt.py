import subprocess
import sys

import numpy as np
import pytest
from flowcore_example.belt import BreathBelt
from numpy.testing import assert_allclose, assert_array_equal

import flowcore
from flowcore.testing import check_node


def read(port, duration=None):
    graph = flowcore.Graph()
    graph.output(graph.add("belt", "breath_belt", port=port))
    return graph.run(duration=duration)


def test_known_bytes_give_known_values_and_lost_packets_a_gap_of_their_length(tmp_path):
    # The counter runs FD, FE and then 01, so two packets are lost. The packet numbered 02 has a wrong checksum.
    packets = "B5FD 6400 16  B5FE 06FF B8  B501 E803 A1  B502 0000 00  B503 0100 B9"
    (tmp_path / "belt.raw").write_bytes(b"hello\r\n" + bytes.fromhex(packets))
    out = read(tmp_path / "belt.raw")
    assert_array_equal(out["belt"].values[:, 0], [1, -2.5, np.nan, np.nan, 10, np.nan, 0.01])
    assert [(gap["start_s"], gap["samples"]) for gap in out.record["gaps"]] == [(0.04, 2), (0.1, 1)]


def test_foreign_bytes_are_refused(tmp_path):
    (tmp_path / "notes.txt").write_text("This is no belt.")
    with pytest.raises(flowcore.FlowcoreError, match="no frame of this device"):
        read(tmp_path / "notes.txt")


def test_the_belt_conforms():
    check_node(BreathBelt)


def test_a_live_run_reads_the_emulator():
    command = [sys.executable, "-m", "flowcore", "emulate", "breath_belt", "--tcp=0", "--speed=20", "--set=breaths=30"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as emulator:
        try:
            belt = read(emulator.stdout.readline().strip(), duration="8 s")["belt"]
        finally:
            emulator.terminate()
    assert_allclose(belt.values[:, 0], 10 * np.sin(np.pi * np.arange(400) / 50), atol=0.005)
