"""The pressure logger's link: its modes, and what is recorded of it."""

import socket
import struct
import threading
import zlib
from contextlib import contextmanager, nullcontext

import numpy as np
import pytest
import wfdb
from helpers import wait_until
from hypothesis import given, settings
from hypothesis import strategies as st

import flowcore
from flowcore.engine import live
from flowcore.nodes.devices.codes.queue import CodeQueue
from flowcore.nodes.devices.logger.ads1292 import Ads1292
from flowcore.nodes.devices.logger.protocol import LinkDecoder
from flowcore.nodes.sim.day import Day

EMULATED_GAUGES = [[0.4, 0, 5.4, 200], [-0.25, 0, 4.55, 200]]
GAP = -(2**31)


def packet(slot, payload):
    body = b"\xfc\xb1\x01\x53" + struct.pack("<IH", slot % 2**32, len(payload)) + payload
    return body + struct.pack("<I", zlib.crc32(body))


def counting(slots, mode=b"T", gain=1):
    """At 250 Hz; each sample's codes are its number and the negative of that."""

    def frames(slot):
        words = [word % 2**24 for index in range(10 * slot, 10 * slot + 10) for word in (0xC00000, index, -index)]
        return b"".join(word.to_bytes(3, "big") for word in words)

    return b"".join(packet(slot, struct.pack("<cBH", mode, gain, 250) + frames(slot)) for slot in slots)


def first_channel(ports):
    stretches = [each for port in ports for each in port]
    parts = [[each.reason] * each.samples if isinstance(each, flowcore.Missing) else each[:, 0] for each in stretches]
    return [value for part in parts for value in part]


def recorded(path):
    return wfdb.rdrecord(str(path.with_suffix("")), physical=False).d_signal[:, 0].tolist()


@contextmanager
def logger(talk):
    """A loopback server that calls `talk(connection)` once the node has asked for transmission."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(30)
        heard = []

        def serve():
            with server.accept()[0] as connection:
                heard.append(connection.recv(15, socket.MSG_WAITALL))
                talk(connection)
                try:
                    while connection.recv(4096):
                        pass
                except ConnectionError:
                    pass

        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        yield f"127.0.0.1:{server.getsockname()[1]}"
        thread.join(30)
        assert heard == [packet(0, b"T")]


def read_until(node, samples):
    wait_until(lambda: node.read(np.inf) is None or node.state.queue.taken >= samples)


@settings(derandomize=True, deadline=None, database=None)
@given(st.integers(108, 1500), st.integers(0, 400), st.binary(max_size=200), st.integers(0, 2500))
def test_damage_on_the_link_costs_its_packets_and_moves_nothing(at, lost, inserted, cut):
    sent, decoder = counting(range(-5, 15)), LinkDecoder("transmission", 250, 1)
    data = sent[:at] + inserted + sent[at + lost :]
    values = first_channel(decoder.feed(data[:cut]) + decoder.feed(data[cut:]))
    assert len(values) == 200
    for index, value in enumerate(values):
        is_touched = at // 108 <= index // 10 <= (at + lost) // 108
        assert value == index - 50 or (is_touched and value == "packets were lost or damaged")


def test_a_test_sine_never_enters_the_gauges_stream():
    data = counting([0], b"S") + counting([1]) + counting([2], b"S") + counting([3])
    values = first_channel(LinkDecoder("transmission", 250, 1).feed(data))
    assert values == [*range(10, 20), *["the logger was in another mode"] * 10, *range(30, 40)]


def test_a_restart_is_marked_and_a_repeated_packet_dropped():
    [stretches] = LinkDecoder("transmission", 250, 1).feed(counting([900, 900, 0]))
    values = first_channel([stretches])
    assert stretches[1].estimated
    assert values == [*range(9000, 9010), *["the device restarted (length unknown)"] * 10, *range(10)]


def test_a_logger_at_another_gain_is_refused():
    with pytest.raises(flowcore.InputError, match="set rate=250 and gain=2"):
        LinkDecoder("transmission", 250, 1).feed(counting([0], gain=2))


def test_the_test_sine_is_marked_and_is_no_pressure(device):
    graph = device("ads1292", mode="test")
    sine = graph.run(duration=1)["proximal"]
    assert (sine.spec.names, sine.spec.unit, sine.spec.simulated) == (("test_sine_1",), "mV", True)
    np.testing.assert_allclose(sine.values[:, 0], 1210 * np.sin(2 * np.pi * 5 * sine.time_s), atol=0.001)
    graph.output(graph.add("beats", "pressure_beats", "device"))
    with pytest.raises(flowcore.GraphError, match="mV"):
        graph.run(duration=1)


def test_a_logger_on_a_serial_port_obeys_each_mode(device, emulator):
    with emulator("ads1292", "--set", "mode=acquisition", "--set", "rate=250") as port:
        sine = device("ads1292", port=port, rate=250, mode="test").run(duration=0.2)["distal"].values
        view = device("ads1292", port=port, rate=250, calibration=EMULATED_GAUGES).run(duration=0.2)["proximal"].values
        left = device("ads1292", port=port, rate=250, mode="acquisition").run()
    assert np.nanmax(abs(sine)) == pytest.approx(1210, rel=0.01)
    # The day has gone on meanwhile, so the view matches it from some later slot.
    truth = Day().pressures(np.arange(60_000) / 250)[:, 0].reshape(-1, 10)
    assert abs(truth - view[:10, 0]).max(axis=1).min() < 0.4
    assert (len(left["proximal"]), left["proximal"].spec.unit) == (0, "mmHg")
    assert "device: the logger writes to its card and sends nothing" in left.record["notes"]


def test_a_stalled_graph_and_a_full_queue_cost_the_recording_nothing(device, tmp_path, monkeypatch):
    monkeypatch.setattr(live, "QUEUED_CHUNKS", 2)
    path, signal_file = tmp_path / "day.hea", tmp_path / "day.dat"
    released = threading.Event()

    class Stalled(flowcore.Node):
        def process(self, block):
            assert released.wait(30)
            return block

    def talk(connection):
        for slot in range(30):
            connection.sendall(counting([slot]))
            wait_until(lambda slot=slot: signal_file.stat().st_size >= 80 * (slot + 1))
        released.set()
        # A gap is reported with the next reading that finds room.
        connection.sendall(counting([30]))

    with logger(talk) as port:
        graph = device("ads1292", port=port, rate=250, calibration=[], record=path)
        graph.output(graph.add("view", Stalled, "device"))
        out = graph.run(duration=1.2)
    assert any(gap["reason"] == "the graph fell behind the source" for gap in out.record["gaps"])
    assert recorded(path)[:300] == list(range(300))


def test_a_live_recording_stops_where_the_run_is_to_end(device, tmp_path):
    with logger(lambda connection: connection.sendall(counting(range(20)))) as port:
        device("ads1292", port=port, rate=250, calibration=[], record=tmp_path / "day.hea").run(duration=0.5)
    assert recorded(tmp_path / "day.hea") == list(range(125))


@pytest.mark.parametrize(("later", "lost"), [(range(9, 11), 40), (range(2**20 * 8, 2**20 * 8 + 2), 10)])
def test_a_live_recording_continues_after_all_that_it_holds(tmp_path, later, lost):
    path, is_saved = tmp_path / "day.hea", threading.Event()

    def talk(connection):
        connection.sendall(counting(range(2)))
        is_saved.wait(30)
        connection.sendall(counting(range(2, 5)))

    with logger(talk) as port:
        node = Ads1292(port=port, rate=250, calibration=[], record=path)
        node.setup()
        node.open()
        read_until(node, 20)
        saved = node.save()
        is_saved.set()
        read_until(node, 50)
        node.close()
    with logger(lambda connection: connection.sendall(counting(later))) as port:
        node = Ads1292(port=port, rate=250, calibration=[], record=path)
        node.setup()
        # Without the time of its last read, no gap by the clock is added to those under test.
        node.restore(saved | {"read_at": None})
        node.open()
        read_until(node, 70 + lost)
        node.close()
    assert recorded(path) == [
        *range(50),
        *[GAP] * lost,
        *(index % 2**24 for index in range(10 * later[0], 10 * later.stop)),
    ]


def test_packets_behind_a_damaged_length_are_given_when_the_bytes_break_off():
    decoder, claims_more = LinkDecoder("transmission", 250, 1), packet(1, bytes(364))[:30]
    stretches = decoder.feed(counting([0]) + claims_more + counting([2])) + decoder.flush()
    assert first_channel(stretches) == [*range(10), *["packets were lost or damaged"] * 10, *range(20, 30)]


def test_a_checkpoint_from_before_the_first_packet_does_not_take_the_loggers_count_for_a_loss(tmp_path):
    saved = None
    for slots, length in ((range(9000, 9002), 20), (range(9005, 9007), 40)):
        with logger(lambda connection, slots=slots: connection.sendall(counting(slots))) as port:
            node = Ads1292(port=port, rate=250, calibration=[], record=tmp_path / "day.hea")
            node.setup()
            if saved:
                node.restore(saved)
            node.open()
            saved = node.save()
            read_until(node, length)
            node.close()
    assert recorded(tmp_path / "day.hea") == [*range(90000, 90020), *range(90050, 90070)]


def test_an_estimated_gap_stays_so_when_it_is_queued_split_and_saved():
    queue, later = CodeQueue(), CodeQueue()
    queue.add([flowcore.Missing(10, "restarted", estimated=True)])
    assert queue.take(4) == [flowcore.Missing(4, "restarted", estimated=True)]
    later.restore(queue.save())
    assert later.take(100) == [flowcore.Missing(6, "restarted", estimated=True)]


@pytest.mark.parametrize("is_live", [False, True], ids=["sim", "tcp"])
def test_a_switch_of_mode_is_a_gap_until_the_first_mode_returns(emulator, is_live):
    with emulator("ads1292", "--tcp", 0, "--set", "rate=250") if is_live else nullcontext("sim") as port:
        graph = flowcore.Graph()
        mode = graph.param("mode", "transmission")
        graph.output(graph.add("logger", "ads1292", port=port, rate=250, calibration=EMULATED_GAUGES, mode=mode))
        missing = []
        with graph.start(on={"logger": lambda block: missing.extend(np.isnan(block.values[:, 0]))}, speed=4) as running:
            wait_until(lambda: missing)
            running.set("mode", "acquisition")
            wait_until(lambda: sum(missing) >= 50)
            running.set("mode", "transmission")
            wait_until(lambda: not missing[-1])
    assert {gap["reason"] for gap in running.record["gaps"]} == {"the logger was in acquisition mode"}
