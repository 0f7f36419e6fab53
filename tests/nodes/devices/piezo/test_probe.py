"""The probe through its real transports: pseudo-terminals, loopback sockets and files."""

import os
import socket
import time
import tty
from contextlib import contextmanager

import numpy as np
import pytest
from helpers import start_flowcore, wait_until
from numpy.testing import assert_array_equal

import flowcore
from flowcore.device import connection
from flowcore.nodes.devices.piezo.probe import PiezoProbe
from flowcore.nodes.sim.patient import Patient

BYTES = PiezoProbe().emulated_bytes(0, 8000)
VOLTS = np.frombuffer(BYTES, [("control", "u1"), ("code", "<u2")])["code"] * (3.3 / 4095)


def probe(port):
    graph = flowcore.Graph()
    graph.output(graph.add("probe", "piezo_probe", port=str(port)))
    return graph


class Collected(list):
    @property
    def values(self):
        return np.concatenate([[], *(block.values[:, 0] for block in list(self))])

    def wait_for(self, samples):
        wait_until(lambda: np.isfinite(self.values).sum() >= samples)


@contextmanager
def terminal(name):
    """A pseudo-terminal under a fixed name, as a USB adapter appears; yields a function that sends."""
    near, far = os.openpty()
    tty.setraw(far)
    name.symlink_to(os.ttyname(far))
    try:
        yield lambda data: os.write(near, data)
    finally:
        name.unlink()
        os.close(near)
        os.close(far)


def test_the_emulated_sensor_gives_the_pressures_slope_at_one_volt_and_40_db():
    times = np.arange(8000) / 1000
    slope = np.gradient(Patient().pressure(times - 0.005))
    assert np.corrcoef(VOLTS, slope)[0, 1] > 0.99
    assert VOLTS.max() - 1.65 == pytest.approx(1, abs=0.1)
    noise = np.median(np.abs(np.diff(VOLTS, 3))) / 0.6745 / np.sqrt(20)
    assert 20 * np.log10(VOLTS.std() / noise) == pytest.approx(40, abs=1.5)


def test_the_default_run_decodes_the_emulators_bytes():
    out = probe("sim").run(duration=8)
    assert_array_equal(out["probe"].values[:, 0], VOLTS)
    assert out.record["simulated"] and not out.record["gaps"]


def test_a_file_of_raw_bytes_with_damage_lists_the_gap(tmp_path):
    (tmp_path / "raw.bin").write_bytes(BYTES[:3000] + b"\xff" * 30 + BYTES[3030:])
    out = probe(tmp_path / "raw.bin").run()
    assert_array_equal(out["probe"].values[1010:, 0], VOLTS[1010:])
    [gap] = out.record["gaps"]
    assert (gap["end_s"], gap["samples"]) == (1.01, 11) and "corrupt" in gap["reason"]
    assert not out.record["simulated"]


@pytest.mark.parametrize("transport", [[], ["--tcp", 0]], ids=["serial", "tcp"])
def test_flowcore_emulate_is_read_through_the_real_transport(transport):
    with start_flowcore("emulate", "piezo", *transport) as emulator:
        try:
            out = probe(emulator.stdout.readline().strip()).run(duration="0.5 s")
        finally:
            emulator.terminate()
        assert emulator.wait(10) == 0
    got = out["probe"].values[:, 0]
    assert len(got) == 500 and not out.record["gaps"]
    # A serial device does not wait for its reader.
    assert (np.lib.stride_tricks.sliding_window_view(VOLTS, 500) == got).all(axis=1).any()


def test_live_and_emulated_runs_of_the_piezo_graph_agree():
    with start_flowcore("emulate", "piezo_probe", "--tcp", 0, "--speed", 100) as emulator:
        try:
            live = flowcore.load("piezo", port=emulator.stdout.readline().strip()).run(duration=12)
        finally:
            emulator.terminate()
    emulated = flowcore.load("piezo").run(duration=12)
    assert len(live["beats"]) > 8
    assert_array_equal(live["waveform"].values, emulated["waveform"].values)
    assert_array_equal(live["beats"]["time_s"], emulated["beats"]["time_s"])


def test_unplugging_a_serial_port_is_a_gap_and_it_reconnects(tmp_path):
    name, got = tmp_path / "ttyUSB0", Collected()
    with terminal(name) as send:
        running = probe(name).start(on={"probe": got.append})
        send(BYTES[:600])
        got.wait_for(199)
    with running:
        wait_until(lambda: np.isnan(got.values).sum() > 300)
        with terminal(name) as send:
            # Opening a port discards what waits in it, so keep sending as a device would.
            wait_until(lambda: send(BYTES[600:690]) and np.isfinite(got.values).sum() > 230)
    [gap, *_] = running.record["gaps"]
    assert gap["start_s"] == 0.2 and "disconnected" in gap["reason"]
    assert_array_equal(got.values[:200], VOLTS[:200])
    assert_array_equal(got.values[200 + gap["samples"] :][:29], VOLTS[200:229])


def test_a_silent_serial_line_is_a_gap_as_long_as_the_silence(tmp_path):
    name, got = tmp_path / "ttyS0", Collected()
    with terminal(name) as send, probe(name).start(on={"probe": got.append}) as running:
        began = time.monotonic()
        send(BYTES[:300])
        wait_until(lambda: np.isnan(got.values).any())
        send(BYTES[300:600])
        got.wait_for(199)
        longest = time.monotonic() - began
    gap = running.record["gaps"][0]
    assert "silent" in gap["reason"] and 1000 <= gap["samples"] <= 1000 * longest
    assert_array_equal(got.values[np.isfinite(got.values)], VOLTS[:200])


def test_a_closed_connection_is_a_gap_and_it_reconnects():
    got = Collected()
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(20)
        with probe(f"tcp://127.0.0.1:{server.getsockname()[1]}").start(on={"probe": got.append}) as running:
            for part in (BYTES[:3000], BYTES[3000:3300]):
                with server.accept()[0] as client:
                    client.sendall(part)
            got.wait_for(1100)
    assert_array_equal(got.values[np.isfinite(got.values)], VOLTS[:1100])
    assert running.record["gaps"][0]["start_s"] == 1


def test_a_port_that_is_not_there_is_refused_before_the_run(tmp_path):
    with pytest.raises(flowcore.GraphError, match=r"(?s)cannot open port .*No such file.*serial ports here"):
        probe(tmp_path / "ttyUSB9").run()


def test_a_device_that_never_speaks_is_an_error(tmp_path, monkeypatch):
    monkeypatch.setattr(connection, "FIRST_BYTES_WITHIN_S", 0.1)
    with terminal(tmp_path / "tty"), pytest.raises(flowcore.RunError, match="sent nothing"):
        probe(tmp_path / "tty").run(duration=1)
