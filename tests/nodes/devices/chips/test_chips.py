"""The chips' nodes against the simulated patient's truth, in closed loops, and through real transports."""

import re
import socket

import numpy as np
import pytest
from helpers import wait_until
from numpy.testing import assert_allclose, assert_array_equal

import flowcore
from flowcore import Events
from flowcore.nodes.devices.chips.ads1291 import Ads1291
from flowcore.nodes.devices.chips.afe4490 import Afe4490
from flowcore.nodes.sim.patient import Patient

PATIENT = Patient(course="rest")


def commands(*pairs, lasting=20.0):
    """A last command, too late to act, makes the input last as long as the run."""
    times, rates = zip(*pairs, (lasting, 500), strict=True)
    return Events(times, rate_hz=rates)


def test_the_ads1291_gives_the_patients_ecg_whatever_its_settings(device):
    for settings in ({}, {"rate": "1 kHz", "gain": 12, "reference": 4.033}):
        out = device("ads1291", **settings).run(duration=5)
        assert out["ecg"].unit == "mV" and out.record["simulated"] and not out.record["gaps"] + out.record["notes"]
        assert_allclose(out["ecg"].values[:, 0], PATIENT.ecg(out["ecg"].time_s), atol=0.04)


def test_the_afe4490_gives_the_patients_pulse_upright_and_without_the_ambient_light(device):
    out = device("afe4490").run(duration=10)
    blood = PATIENT.ppg(out["ppg"].time_s)
    assert_allclose(out["ppg"].values[:, 0], -0.6 * (1 - 0.02 * blood), atol=1e-4)
    assert_allclose(out["red"].values[:, 0], -0.3 * (1 - 0.01 * blood), atol=1e-4)


@pytest.mark.parametrize("rate", [500, 250, 125])
def test_r_peaks_keep_their_time_at_a_lower_rate(device, rate):
    ecg = device("ads1291", True).run(commands=commands((0, rate), lasting=60))["ecg"].values[:, 0]
    truth, errors = PATIENT.r_times(1, 59), []
    for time in truth:
        around = round(time * 500) + np.arange(-4, 5)
        curvature, slope, _ = np.polyfit(around / 500 - time, ecg[around], 2)
        errors.append(-1000 * slope / (2 * curvature))
    assert abs(np.mean(errors)) < 0.05 and np.abs(errors).max() < 0.5


@pytest.mark.parametrize("rate", [500, 125])
def test_pulse_feet_keep_their_time_at_a_lower_rate(device, rate):
    ppg = device("afe4490", True).run(commands=commands((0, rate), lasting=60))["ppg"].values[:, 0]
    errors = []
    for beat in PATIENT.arrivals(1, 58):
        # The shift that best lays the true curve on the samples around the foot.
        around = round(500 * beat["time_s"] + beat["pat_ms"] / 2) + np.arange(-20, 40)
        truth = -0.6 * (1 - 0.02 * PATIENT.ppg(around / 500))
        slope = np.gradient(truth, 1 / 500)
        errors.append(1000 * (truth - ppg[around]) @ slope / (slope @ slope))
    assert abs(np.mean(errors)) < 0.05 and np.abs(errors).max() < 0.3


def test_powering_down_is_a_gap_from_the_first_slot_a_fifth_of_a_second_later(device):
    out = device("afe4490", True).run(commands=commands((1.0, 0), (3.01, 500)))
    gaps = [(gap["start_s"], gap["end_s"], gap["reason"]) for gap in out.record["gaps"]]
    assert gaps == [(1.2, 3.24, "powered down")] * 2


def test_the_notes_give_the_shares_saved_and_interpolated(device):
    notes = device("ads1291", True).run(commands=commands((24.8, 125), (74.8, 0), lasting=100)).record["notes"]
    saved, interpolated = (float(re.search(r"([\d.]+) %", note)[1]) for note in notes)
    assert "saved" in notes[0] and saved == pytest.approx(50 * 0.75 + 25, abs=0.2)
    assert "interpolated" in notes[1] and interpolated == pytest.approx(50 * 0.75, abs=0.2)


@pytest.mark.parametrize(("asked", "got"), [(1, 125), (200, 250), (8000, 500)])
def test_a_rate_that_is_not_on_offer_is_raised_but_never_past_the_nodes(device, asked, got):
    one, other = (device("ads1291", True).run(commands=commands((0, rate), lasting=1)) for rate in (asked, got))
    assert_array_equal(one["ecg"].values, other["ecg"].values)


@pytest.mark.parametrize("rate", [-1, np.nan])
def test_a_command_without_a_rate_fails_the_run(device, rate):
    with pytest.raises(flowcore.RunError, match="rate_hz"):
        device("ads1291", True).run(commands=commands((1, rate)))


@pytest.mark.parametrize("settings", [{"rate": 360}, {"gain": 5}, {"course": "calm"}])
def test_settings_that_do_not_exist_are_refused(device, settings):
    with pytest.raises(flowcore.GraphError, match=str(*settings.values())):
        device("ads1291", **settings).run()


class Toggle(flowcore.Node):
    """Asks for another rate at each event."""

    inputs = {"in": flowcore.Input("events")}
    outputs = {"out": flowcore.Output("events")}

    def setup(self, events):
        return flowcore.EventSpec({"rate_hz": float})

    def start(self):
        return [500, 250, 125]

    def process(self, events):
        rows = []
        for time in events["time_s"]:
            self.state = [self.state[-1], *self.state[:-1]]
            rows.append({"time_s": time, "rate_hz": self.state[0]})
        return rows


def closed_loop():
    graph = flowcore.Graph()
    graph.add("ecg", "ads1291", "later")
    graph.add("later", "delay", graph.add("rates", Toggle, graph.add("beats", "edges", "ecg", level=0.7)), time=0.05)
    graph.output("ecg")
    return graph


@pytest.mark.parametrize("options", [{"block": 1}, {"block": 37}, {"speed": 40}], ids=str)
def test_a_closed_loop_is_the_same_for_any_block_and_stride(options):
    expected, blocks = closed_loop().run(duration=6), []
    with closed_loop().start(duration=6, on={"ecg": blocks.append}, **options) as running:
        running.wait()
    assert all(f"at {rate} Hz" in expected.record["notes"][0] for rate in (125, 250))
    assert_array_equal(np.concatenate([block.values for block in blocks]), expected["ecg"].values)


def test_a_recording_replays_with_its_changes_of_rate_and_ignores_commands(device, tmp_path):
    node = Ads1291()
    node.process(Events([1, 2, 3], rate_hz=[125, 0, 500]))
    (tmp_path / "raw.bin").write_bytes(node.emulated_bytes(0, 2000))
    emulated = device("ads1291", True).run(commands=commands((1, 125), (2, 0), (3, 500)), duration=4)
    replayed = device("ads1291", True, port=str(tmp_path / "raw.bin")).run(commands=commands((0, 0), lasting=4))
    assert_array_equal(replayed["ecg"].values, emulated["ecg"].values)
    assert "cannot obey" in replayed.record["notes"][0] and not replayed.record["simulated"]


def test_a_recording_of_another_device_is_refused(device, tmp_path):
    (tmp_path / "raw.bin").write_bytes(Afe4490().emulated_bytes(0, 500))
    with pytest.raises(flowcore.FlowcoreError, match="no frame of this device"):
        device("ads1291", port=str(tmp_path / "raw.bin")).run()


@pytest.mark.parametrize("transport", [[], ["--tcp", 0]], ids=["serial", "tcp"])
def test_flowcore_emulate_obeys_commands_over_the_real_transport(device, emulator, transport):
    blocks = []
    with emulator("ads1291", "--speed", 4, *transport) as port:
        graph = device("ads1291", True, port=port)
        with graph.start(commands=commands((0.4, 0), lasting=1e4), on={"ecg": blocks.append}) as running:
            wait_until(lambda: any(gap["reason"] == "powered down" for gap in running.record["gaps"]))
    assert np.isfinite(blocks[0].values[0, 0])
    assert "saved" in running.record["notes"][0]


def test_a_live_bridge_is_told_the_nodes_rate_again_until_it_obeys(device):
    far_end, blocks, heard = Ads1291(rate=1000), [], []
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(20)
        graph = device("ads1291", port=f"127.0.0.1:{server.getsockname()[1]}")
        with graph.start(on={"ecg": blocks.append}) as running, server.accept()[0] as client:
            client.settimeout(20)
            # The bridge has been running for 4 s, and loses the first command.
            for first in (4000, 5000):
                client.sendall(far_end.emulated_bytes(first, 1000))
                heard.append(client.recv(16))
            far_end.emulator_hears(heard[1])
            client.sendall(far_end.emulated_bytes(6000, 1000))
            wait_until(lambda: sum(map(len, blocks)) >= 1500)
    [gap, *_] = running.record["gaps"]
    assert (gap["start_s"], gap["end_s"]) == (0, 2) and "above the node's rate" in gap["reason"]
    got = np.concatenate([block.values[:, 0] for block in blocks])
    assert_allclose(got[1000:1500], PATIENT.ecg(6 + np.arange(500) / 500), atol=0.04)


def test_a_broken_connection_is_a_gap_of_exact_length(device):
    far_end, blocks = Ads1291(), []
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(20)
        with device("ads1291", port=f"127.0.0.1:{server.getsockname()[1]}").start(on={"ecg": blocks.append}):
            with server.accept()[0] as client:
                client.sendall(far_end.emulated_bytes(0, 500))
                wait_until(lambda: sum(map(len, blocks)) >= 500)
            with server.accept()[0] as client:
                client.sendall(far_end.emulated_bytes(50_000, 500))
                wait_until(lambda: sum(map(len, blocks)) >= 50_500)
    got = np.concatenate([block.values[:, 0] for block in blocks])
    assert np.isnan(got[500:50_000]).all()
    assert_allclose(got[50_000:50_500], PATIENT.ecg(100 + np.arange(500) / 500), atol=0.04)


def test_a_slowed_chip_tells_how_much_its_decoder_holds_back():
    node = Ads1291()
    node.setup(None)
    node.process(flowcore.Events([0], rate_hz=[125]))
    given = sum(len(piece) for piece in node.read(2))
    assert 0 < node.held_back_s() == (node.state.position - given) / 500
