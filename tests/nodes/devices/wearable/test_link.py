"""The wearable's master over loopback: discovery, configuration, reconnection and resuming."""

import socket
import threading
import time
from contextlib import closing, contextmanager, suppress

import numpy as np
import pytest
import wfdb
from helpers import start_flowcore, wait_until
from numpy.testing import assert_array_equal

import flowcore
from flowcore.engine import live
from flowcore.nodes.devices.wearable import discovery
from flowcore.nodes.devices.wearable.master import WearableMaster

CHAIN = {"modules": ["emg"], "spare": 1, "rate": 500}


def graph_of(**parameters):
    graph = flowcore.Graph()
    graph.add("master", WearableMaster, **{**CHAIN, **parameters})
    graph.output("raw", "master.raw")
    return graph


@contextmanager
def running(server, serve):
    """Calls `serve` again and again on a thread, and yields the server's port."""
    stop = threading.Event()

    def loop():
        while not stop.is_set():
            with suppress(OSError):
                serve()

    server.settimeout(0.02)
    thread = threading.Thread(target=loop)
    thread.start()
    try:
        yield server.getsockname()[1]
    finally:
        stop.set()
        thread.join()
        server.close()


def master(*visits):
    """Each connection configures it, gets the next of these ranges of slots, and is closed."""
    server, waiting = socket.create_server(("127.0.0.1", 0)), list(visits)
    emulator = WearableMaster(modules=["climate"]).state.emulator
    emulator.session = 1

    def serve():
        with server.accept()[0] as client:
            client.settimeout(5)
            emulator.hear(client.recv(4096))
            client.sendall(emulator.send(waiting.pop(0) if waiting else range(0)))

    return running(server, serve)


def beacon(answers):
    server = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    server.bind(("127.0.0.1", 0))

    def serve():
        datagram, sender = server.recvfrom(100)
        for answer in answers() if datagram == b"Discovery" else ():
            server.sendto(answer.encode(), sender)

    return running(server, serve)


def test_the_emulate_command_is_found_and_configured_and_gives_the_simulated_samples():
    with start_flowcore("emulate", "wearable_master", "--set", "discovery=0", "--speed", 10) as process:
        try:
            address, found_by = (process.stdout.readline().strip() for _ in range(2))
            assert found_by.startswith("discover:127.0.0.1:")
            out = graph_of(port=found_by, gain=12).run(duration=2)
        finally:
            process.terminate()
    assert_array_equal(out["raw"].values, graph_of(gain=12).run(duration=2)["raw"].values)
    assert f"found the master 'emulator' at {address}" in "".join(out.record["notes"])


def test_a_master_that_moves_is_found_again_by_name_and_the_gap_is_exact(tmp_path):
    with master(range(50)) as old, master(range(87, 150)) as new:
        answers = iter([[f"flowcore-wearable 1 {old} vest", "noise"]])
        moved = [f"flowcore-wearable 1 {old} other", f"flowcore-wearable 1 {new} vest"]
        with beacon(lambda: next(answers, moved)) as port:
            out = graph_of(port=f"discover:127.0.0.1:{port}", record=tmp_path / "x.hea").run(duration=3)
    expected = graph_of().run(duration=3)["raw"].values
    expected[500:870] = np.nan
    assert_array_equal(out["raw"].values, expected)
    assert_array_equal(wfdb.rdrecord(tmp_path / "x").p_signal, expected)
    gaps = [(gap["start_s"], gap["samples"], gap["reason"]) for gap in out.record["gaps"] if gap["stream"] == "master"]
    assert gaps == [(1, 370, "the device was disconnected")]


@pytest.mark.parametrize(
    ("answers", "message"),
    [
        (["flowcore-wearable 2 5000 newer", "flowcore-wearable 1 99999 odd"], "no master answers at 127.0.0.1"),
        (["flowcore-wearable 1 5000 a", "flowcore-wearable 1 5001 b"], "a at 127.0.0.1:5000, b at 127.0.0.1:5001"),
    ],
)
def test_discovery_wants_exactly_one_master(answers, message, monkeypatch):
    monkeypatch.setattr(discovery, "_TRIES", 2)
    with beacon(lambda: answers) as port, pytest.raises(flowcore.SetupError, match=message):
        discovery.Finder(f"discover:127.0.0.1:{port}").find()


def test_a_resumed_run_keeps_its_place_in_time_and_its_recording(tmp_path):
    def opened(saved=None):
        node = WearableMaster(**CHAIN, port=f"127.0.0.1:{port}", record=tmp_path / "x.hea")
        if saved:
            node.restore(saved)
        node.open()
        return closing(node)

    def read_to(node, samples):
        pieces = []
        wait_until(lambda: pieces.extend(node.read(np.inf)[0]) or node.state.queue.taken >= samples)
        return [np.full((each.samples, 5), np.nan) if isinstance(each, flowcore.Missing) else each for each in pieces]

    with master(range(50), range(50, 60), range(100, 150)) as port:
        with opened() as first:
            head, saved = read_to(first, 500), first.save()
            read_to(first, 600)
        with opened(saved) as second:
            joined = np.vstack([*head, *read_to(second, 1500)])
    expected = graph_of().run(duration=3)["raw"].values
    expected[600:1000] = np.nan
    assert_array_equal(wfdb.rdrecord(tmp_path / "x").p_signal, expected)
    expected[500:600] = np.nan
    assert_array_equal(joined, expected)


def test_a_slow_graph_holds_the_master_back_and_loses_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(live, "_QUEUED_VALUES", 1000)
    is_stalled, released, blocks = threading.Event(), threading.Event(), []

    class Stalled(flowcore.Node):
        def process(self, block):
            if len(block):
                is_stalled.set()
                assert released.wait(30)
            return block

    with master(range(5000)) as port:
        graph = graph_of(port=f"127.0.0.1:{port}", record=tmp_path / "x.hea")
        graph.output(graph.add("view", Stalled, "master.raw"))
        with graph.start(on={"raw": blocks.append}, duration=100) as run:
            assert is_stalled.wait(30)
            time.sleep(0.1)
            # The recording holds all that has been read, in four bytes for each of five channels.
            read_ahead = (tmp_path / "x.dat").stat().st_size // 20
            released.set()
            assert run.wait(30)
    # The graph is stuck in one read of under 10,000 samples, and one more waits for it.
    assert read_ahead < 2 * 10_000
    assert_array_equal(np.vstack([block.values for block in blocks]), graph_of().run(duration=100)["raw"].values)
