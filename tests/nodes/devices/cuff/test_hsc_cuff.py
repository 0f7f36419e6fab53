"""The HSC decoder, and the cuff's control loop: above all that it vents, in simulation and over a wire."""

import select
import socket
import threading
from contextlib import contextmanager, suppress

import numpy as np
import pytest
from helpers import wait_until
from hypothesis import given
from hypothesis import strategies as st

import flowcore
from flowcore.nodes.devices.bridge import packets
from flowcore.nodes.devices.cuff import hsc
from flowcore.nodes.devices.cuff.hsc_cuff import HscCuff
from flowcore.nodes.devices.cuff.protocol import CHIP, DRIVE, command

VENT = (False, 0)
# A small cuff fills at 20 mmHg/s, from 2.2 s on. Each case: the device, the controller, and the phase of the vent.
CAUSES = [
    ({"fault": "squeeze", "fault_at": 8}, {}, "over-pressure"),
    ({"fault": "sensor", "fault_at": 4}, {}, "sensor fault or lost data"),
    ({"fault": "lost packets", "fault_at": 4}, {}, "sensor fault or lost data"),
    ({"fault_at": 4}, {"timeout": 2}, "time-out"),
]


class Breaks(flowcore.Node):
    def process(self, block):
        if (block > 25).any():
            raise ValueError("broken")
        return block


def loop(device, controller=None):
    graph = flowcore.Graph()
    graph.add("cuff", "hsc_cuff", "drive", **device)
    graph.output(graph.add("commands", "cuff_controller", "cuff", **controller or {}))
    graph.add("drive", "delay", "commands", time=0.2)
    graph.output("cuff")
    return graph


@contextmanager
def wired(silent_from=np.inf, **parameters):
    """An emulated cuff on loopback, which waits for the controller while it pumps. Yields port and commands."""
    device, wire, heard = HscCuff(size=0.5, **parameters), bytearray(), []

    def serve():
        with listener.accept()[0] as client, suppress(ConnectionError):
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            sent = 0
            while True:
                data = device.emulated_bytes(sent, 20) if sent < 100 * silent_from else b""
                client.sendall(data)
                sent += 20
                is_awaited = data and sent >= 200 and VENT not in heard
                if select.select([client], [], [], 0.5 if is_awaited else 0.01)[0]:
                    if not (data := client.recv(4096)):
                        return
                    wire.extend(data)
                    device.emulator_hears(data)
                    heard[:] = [DRIVE.unpack(each) for _, each in packets.unpack(bytes(wire), CHIP.code, [3])[0]]

    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(20)
        server = threading.Thread(target=serve)
        server.start()
        try:
            yield f"127.0.0.1:{listener.getsockname()[1]}", heard
        finally:
            server.join()


def run_until_vented(graph, heard):
    """Returns what the cuff had heard before the run was stopped, since stopping vents too."""
    with graph.start():
        wait_until(lambda: VENT in heard)
        return list(heard)


def test_the_data_sheets_transfer_function_and_status_bits(decode):
    words = "0E526000 06666000 399A6000 4E526000 8E526000 CE526000 00000000 0E52FFFF"
    frames = bytes.fromhex(words)
    values, reasons = decode(HscCuff(), packets.packet(0x28, 0, frames[:16]) + packets.packet(0x28, 1, frames[16:]))
    assert values["cuff"] == pytest.approx([120.02, 0, 775.72, *[np.nan] * 4, 120.02], abs=0.01, nan_ok=True)
    assert all(
        word in why for word, why in zip(("command", "stale", "fault", "range"), reasons["cuff"][3:], strict=False)
    )


@given(st.lists(st.floats(0, 775), min_size=24, max_size=24), st.lists(st.integers(0, 170)), st.integers(28, 139))
def test_any_split_decodes_to_half_a_count_and_damage_costs_one_packet(decode, pressures, cuts, damaged):
    frames = hsc.encode(np.array(pressures))
    data = bytearray(b"".join(packets.packet(0x28, slot, frames[16 * slot :][:16]) for slot in range(6)))
    data[damaged + 2] ^= 0x10
    expected = np.where(np.arange(24) // 4 == (damaged + 2) // 30, np.nan, pressures)
    assert decode(HscCuff(), bytes(data), cuts)[0]["cuff"] == pytest.approx(expected, abs=0.03, nan_ok=True)


@pytest.mark.parametrize(("device", "controller", "cause"), CAUSES)
def test_the_simulated_cuff_is_vented_at_once(device, controller, cause):
    out = loop({"size": 0.5, **device}, controller).run(duration=16)
    commands = list(out["commands"])
    vent = next(each for each in commands if not each["pump"])
    assert vent["phase"] == cause and 0 <= vent["time_s"] - device["fault_at"] < 0.3
    assert all((each["pump"], each["valve_pct"]) == VENT for each in commands if each["time_s"] >= vent["time_s"])
    assert np.nanmax(out["cuff"].values) > 30 and out["cuff"].values[-1, 0] < 1


def test_a_leaking_cuff_is_given_up_after_a_minute_and_a_stop_ends_with_a_vent():
    commands = loop({"fault": "leak"}).run(duration=70)["commands"]
    assert commands["time_s"][commands["phase"] == "time-out"].tolist() == pytest.approx([62])
    *_, before, last = loop({}).run(duration=6)["commands"]
    assert before["pump"] and (last["pump"], last["valve_pct"], last["phase"]) == (*VENT, "the run stopped")


@pytest.mark.parametrize(("device", "controller", "cause"), CAUSES)
def test_a_live_cuff_is_told_to_vent(device, controller, cause):
    with wired(**device) as (port, heard):
        before_the_stop = run_until_vented(loop({"port": port}, controller), heard)
    assert before_the_stop[0] == (True, 10_000) and len(before_the_stop) < 5 * device["fault_at"] + 5
    assert set(heard[heard.index(VENT) :]) == {VENT}


def test_a_live_cuff_is_told_to_vent_when_it_falls_silent():
    with wired(silent_from=3) as (port, heard):
        assert run_until_vented(loop({"port": port}), heard)[0] == (True, 10_000)


def test_a_live_cuff_is_told_to_vent_when_the_run_is_stopped():
    with wired() as (port, heard), loop({"port": port}).start():
        wait_until(lambda: len(heard) > 2)
        assert VENT not in heard
    assert heard[-1] == VENT


def test_a_live_cuff_is_told_to_vent_when_a_node_fails():
    with wired() as (port, heard):
        graph = loop({"port": port})
        graph.output(graph.add("fragile", Breaks, "cuff"))
        with pytest.raises(flowcore.RunError, match="broken"):
            graph.run(duration=60)
    assert heard[0] == (True, 10_000) and heard[-1] == VENT


def test_the_firmware_vents_2_s_after_the_last_command_and_ignores_an_older_one(decode):
    device = HscCuff(fault="no pulse")
    device.emulator_hears(command(0, True, 100))
    data = device.emulated_bytes(0, 600)
    device.emulator_hears(command(90, True, 100))
    pressure = decode(device, data + device.emulated_bytes(600, 600))[0]["cuff"]
    assert pressure.argmax() == pytest.approx(200, abs=5) and pressure[600:].max() < 3


def test_commands_go_back_through_flowcore_emulate(emulator):
    with emulator("cuff", "--tcp", 0, "--speed", 3, "--set", "size=0.5") as port:
        out = loop({"port": port}, {"timeout": 2}).run(duration=8)
    assert out["cuff"].values.max() > 10 and out["cuff"].values[-1, 0] < 5


@pytest.mark.parametrize(("size", "systolic", "diastolic"), [(0.6, 95, 55), (1.6, 190, 110)])
def test_inflation_follows_the_patient_and_the_rate_holds_in_another_cuff(size, systolic, diastolic):
    out = loop({"size": size, "course": [[0, systolic, diastolic, 72, 0]]}).run(duration=100)
    times = out["commands"]["time_s"][out["commands"]["phase"] == "deflate"]
    top, bottom = np.interp([times[2], times[-1]], out["cuff"].time_s, out["cuff"].values[:, 0])
    assert 15 < top - systolic < 55 and 5 < diastolic - bottom < 35
    assert (top - bottom) / (times[-1] - times[2]) == pytest.approx(3, rel=0.1)


def test_every_repeats_the_measurement_after_a_rest():
    commands = loop({}, {"every": 30, "timeout": 4}).run(duration=75)["commands"]
    starts = commands["time_s"][np.diff(commands["pump"].astype(int), prepend=0) == 1]
    assert starts == pytest.approx([2, 36, 70])
