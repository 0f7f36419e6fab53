"""Hosts as real processes on loopback."""

import json
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import closing, suppress
from pathlib import Path

import msgpack
import numpy as np
import pytest
import zmq
from helpers import start_flowcore, wait_until
from hosts import Hosts, free_addresses, tables, write_replay

from flowcore.device.zeromq import Security, is_local, make_keys
from flowcore.graph.graph_file import shipped_graphs
from flowcore.net.messages import MAX_MESSAGE_BYTES
from flowcore.nodes.devices.piezo.probe import PiezoProbe

PAIR = """
params: {k: 2, port: sim}
nodes:
  probe: {type: piezo_probe, port: $port}
  y: {type: gain, in: probe, factor: $k}
outputs: {y: }
hosts: {a: {nodes: [probe]}, b: {nodes: [y]}}
"""


def has_output(hosts, name="b", file="y.csv", size=1000):
    path = hosts.folder / name / file
    return lambda: path.exists() and path.stat().st_size > size


@pytest.mark.parametrize("name", shipped_graphs())
def test_every_shipped_graph_gives_the_same_bytes_whole_and_split(cli, name):
    assert cli("run", name, "--out", "whole").exit_code == 0
    assert cli("run", name, "--out", "split", "--split").exit_code == 0
    whole, split = (json.loads(Path(each, "run.json").read_text()) for each in ("whole", "split"))
    assert tables("split") == tables("whole") != {} and len(split["hosts"]) > 1
    assert split["outputs"] == whole["outputs"] and len(split["gaps"]) == len(whole["gaps"])


def test_the_monitor_on_a_recording_gives_the_same_bytes_split(cli, data):
    files = {"ecg": "case2.hea#II", "ppg": "case2.hea#PLETH", "cuff": "case2_cuff.csv"}
    arguments = ["run", "ptt-monitor", *(f"--in={name}={data / 'surgery' / file}" for name, file in files.items())]
    assert cli(*arguments, "--out", "whole").exit_code == cli(*arguments, "--out", "split", "--split").exit_code == 0
    assert tables("split") == tables("whole")


def test_a_generator_keeps_pace_with_a_recording_that_only_another_host_can_open(cli, graph_file, tmp_path):
    text = "inputs: {x: }\nnodes: {y: {type: gain, in: x, factor: 1}, n: {type: noise, rate: 50}}\noutputs: {y: , n: }"
    graph = graph_file(text + "\nhosts: {a: {nodes: [y]}, b: {nodes: [n]}}")
    Path("x.csv").write_text("time_s,x\n" + "".join(f"{at},1\n" for at in range(77)))
    assert cli("run", graph, "--in", "x=x.csv", "--out", "whole").exit_code == 0
    with Hosts(tmp_path / "hosts", [graph], "ab") as hosts:
        hosts.start("b", "--in", "x=nowhere/x.csv")
        hosts.start("a", "--in", "x=x.csv")
        assert hosts.statuses() == {"a": 0, "b": 0}
    assert tables("hosts") == tables("whole") and list(tables("hosts/b")) == ["n.csv"]


def test_hosts_killed_at_random_give_the_bytes_of_one_process(cli, tmp_path):
    arguments = write_replay(tmp_path, 900)
    assert cli("run", *arguments, "--out", "whole").exit_code == 0
    with Hosts(tmp_path / "hosts", [*arguments, "--speed", 150], "abc", state=True) as hosts:
        hosts.start_all()
        wait_until(has_output(hosts, "b", "total.csv"))
        assert hosts.kill_at_random(6, pause=2, seed=0) >= 3
        assert hosts.statuses() == dict.fromkeys("abc", 0)
    assert tables("hosts") == tables("whole")


class Device(threading.Thread):
    """Sends the probe's bytes to the latest client, in real time, and counts its samples."""

    def __init__(self):
        super().__init__()
        self.listener, self.stop = socket.create_server(("127.0.0.1", 0)), threading.Event()
        self.port, self.sent = f"port=127.0.0.1:{self.listener.getsockname()[1]}", 0
        self.data = PiezoProbe().emulated_bytes(0, 200_000)
        self.start()

    def run(self):
        self.listener.settimeout(60)
        client, began = self.listener.accept()[0], time.monotonic()
        self.listener.setblocking(False)
        while not self.stop.wait(0.005):
            with suppress(BlockingIOError):
                newer = self.listener.accept()[0]
                client, _ = newer, client.close()
            due = int((time.monotonic() - began) * 1000)
            with suppress(OSError):
                client.sendall(self.data[3 * self.sent : 3 * due])
            self.sent = due
        client.close()

    def close(self):
        self.stop.set()
        self.join()
        self.listener.close()

    def volts(self):
        return np.frombuffer(self.data, "u1, <u2")["f1"] * (3.3 / 4095)


@pytest.mark.parametrize("victim", "ba", ids=["receiver", "sender"])
def test_with_a_live_source_delivered_plus_reported_lost_equals_sent(graph_file, tmp_path, victim):
    with closing(Device()) as device:
        arguments = [graph_file(PAIR), "--set", device.port, "--set", "k=1", "--duration", 8]
        with Hosts(tmp_path / "hosts", arguments, "ab", state=True) as hosts:
            hosts.start_all()
            wait_until(has_output(hosts))
            hosts.kill(victim)
            hosts.start(victim)
            assert hosts.statuses() == {"a": 0, "b": 0}
    got = np.genfromtxt(tmp_path / "hosts/b/y.csv", delimiter=",", skip_header=1)[:, 1]
    lost = sum(gap["samples"] for gap in hosts.record("a")["gaps"])
    assert np.isfinite(got).sum() + lost == len(got) == 8000 and (lost > 0) == (victim == "a")
    there = np.flatnonzero(np.isfinite(got))[-100:]
    # The sender's gap is measured by the clock, so what follows it may be a little out of place.
    shifts = range(-300, 300) if lost else [0]
    assert any((got[there] == device.volts()[np.abs(there + shift)]).all() for shift in shifts)


def test_live_sources_on_two_hosts_report_their_clocks(graph_file, tmp_path):
    with closing(Device()) as one, closing(Device()) as two:
        ports = [each.port.replace("=", ": ") for each in (one, two)]
        graph = graph_file(
            f"nodes:\n  p: {{type: piezo_probe, {ports[0]}}}\n  q: {{type: piezo_probe, {ports[1]}}}\n"
            "  y: {type: merge, in: [p, q]}\noutputs: {y: }\nhosts: {a: {nodes: [p]}, b: {nodes: [q, y]}}"
        )
        with Hosts(tmp_path / "hosts", [graph, "--duration", 5], "ab") as hosts:
            hosts.start_all()
            assert hosts.statuses() == {"a": 0, "b": 0}
    clock = hosts.record("b")["clocks"]["b"]["host"]
    assert abs(clock["offset_ms"]) <= clock["offset_uncertainty_ms"] + 1
    got = np.genfromtxt(tmp_path / "hosts/b/y.csv", delimiter=",", skip_header=1)
    assert got.shape == (5000, 3) and np.isfinite(got[-1000:]).all()


def test_a_live_source_that_starts_again_without_state_is_refused(graph_file, tmp_path):
    with (
        closing(Device()) as device,
        Hosts(tmp_path / "hosts", [graph_file(PAIR), "--set", device.port], "ab") as hosts,
    ):
        hosts.start_all()
        wait_until(has_output(hosts))
        hosts.kill("a")
        assert hosts.start("a").wait(60) == 2 and "started again without --state" in hosts.said("a")


def test_a_host_that_cannot_start_tells_its_peers(graph_file, tmp_path):
    with Hosts(tmp_path / "hosts", [graph_file(PAIR)], "ab") as hosts:
        (tmp_path / "hosts" / "b").mkdir()
        (tmp_path / "hosts" / "b" / "y.csv").write_text("earlier")
        hosts.start_all()
        assert hosts.statuses() == {"a": 1, "b": 2} and "earlier results" in hosts.said("a")


def test_a_different_graph_is_refused_with_the_reason(graph_file, tmp_path):
    with Hosts(tmp_path / "hosts", [graph_file(PAIR)], "ab") as hosts:
        hosts.start("a")
        hosts.start("b", "--set", "k=3")
        assert hosts.statuses() == {"a": 2, "b": 2}
    assert all("its graph differs in node 'y'" in hosts.said(name) for name in "ab") and not tables(hosts.folder)


@pytest.mark.parametrize(("rate", "folder"), [(250, "."), (100, "other")], ids=["rate", "content"])
def test_a_different_stream_is_refused_with_the_reason(graph_file, tmp_path, rate, folder):
    (tmp_path / "other").mkdir()
    (tmp_path / "other" / "x.csv").write_text("x\n3\n4\n")
    text = "inputs: {x: }\nnodes: {y: {type: gain, in: x, factor: 1}, z: {type: gain, in: x, factor: 1}}\n"
    (tmp_path / "x.csv").write_text("x\n1\n2\n")
    arguments = [graph_file(text + "hosts: {a: {nodes: [y]}, b: {nodes: [z]}}")]
    with Hosts(tmp_path / "hosts", arguments, "ab") as hosts:
        hosts.start("a", "--rate", 100, "--in", f"x={tmp_path}/x.csv")
        hosts.start("b", "--rate", rate, "--in", f"x={tmp_path}/{folder}/x.csv")
        assert hosts.statuses() == {"a": 2, "b": 2}
    assert "its stream differs" in hosts.said("a")


def test_malformed_and_oversized_messages_do_not_harm_the_run(cli, graph_file, tmp_path):
    assert cli("run", graph_file(PAIR), "--duration", 20, "--out", "whole").exit_code == 0
    junk = [b"", b"\xc1", msgpack.packb(["data", 1, 0, 0, 0, 1, 0.0, True, 0, ""]), msgpack.packb(["hello", 1, "a", 5])]
    with Hosts(tmp_path / "hosts", [graph_file(PAIR), "--duration", 20, "--speed", 8], "ab") as hosts:
        hosts.start_all()
        wait_until(has_output(hosts, size=0))
        with closing(Security("stranger")) as security:
            stranger = security.connect(zmq.PUSH, hosts.addresses["b"], "b")
            for frames in [*([each] for each in junk), junk, [bytes(MAX_MESSAGE_BYTES + 1)]]:
                stranger.send_multipart(frames)
            assert hosts.statuses() == {"a": 0, "b": 0}
    assert tables("hosts") == tables("whole") and "5 malformed" in hosts.said("b")


@pytest.mark.parametrize("fate", [signal.SIGKILL, signal.SIGSTOP], ids=["absent", "stalled"])
@pytest.mark.parametrize(("stopped", "other"), ["ab", "ba"])
def test_stopping_finishes_without_the_peer_and_says_so(graph_file, tmp_path, fate, stopped, other):
    with Hosts(tmp_path / "hosts", [graph_file(PAIR), "--duration", "1000 h"], "ab") as hosts:
        hosts.start_all()
        wait_until(has_output(hosts))
        hosts.processes[other].send_signal(fate)
        hosts.processes[stopped].send_signal(signal.SIGINT)
        assert hosts.processes[stopped].wait(30) == 0
    assert "it stopped before" in hosts.said(stopped)


def test_stopping_a_split_run_flushes_all_that_was_sent(graph_file, tmp_path):
    with start_flowcore(
        "run", graph_file(PAIR), "--split", "--duration", "1 h", "--speed", 20, "--out", tmp_path
    ) as process:
        try:
            wait_until(lambda: (tmp_path / "y.csv").exists() and (tmp_path / "y.csv").stat().st_size > 1000)
        finally:
            process.send_signal(signal.SIGINT)
        assert process.wait(30) == 0
    counts = json.loads((tmp_path / "run.json").read_text())["counts"]
    assert counts["probe"]["out"] == counts["y"]["out"] == len(tables(tmp_path)["y.csv"].splitlines()) - 1


def test_a_failure_on_one_host_ends_them_all_and_is_named(cli, graph_file):
    Path("bad.py").write_text("import flowcore\nclass Bad(flowcore.Node):\n  def process(self, x): raise KeyError('k')")
    result = cli("run", graph_file(PAIR.replace("gain, in: probe, factor: $k", "'bad:Bad', in: probe")), "--split")
    assert result.exit_code == 1 and "host 'b' failed: node 'y' failed" in result.stderr


SLOW = """
import time, flowcore
class Slow(flowcore.Node):
    def process(self, block): return time.sleep(0.04) or block
class Fails(flowcore.Node):
    def process(self, block): return 1 / 0 if self.now > 10 else block
"""


def test_a_slow_host_gets_through_all_that_a_failed_node_had_given(cli, graph_file):
    Path("slow.py").write_text(SLOW)
    graph = graph_file(
        "nodes:\n  s: {type: sine, rate: 1000, frequency: 1}\n  f: {type: 'slow:Fails', in: s}\n"
        "  w: {type: 'slow:Slow', in: f}\n  y: {type: gain, in: w, factor: 1}\noutputs: {y: }\n"
        "hosts: {a: {nodes: [s, f]}, b: {nodes: [w]}, c: {nodes: [y]}}"
    )
    assert cli("run", graph, "--split", "--duration=20", "--block=100", "--out=out").exit_code == 1
    assert len(tables("out")["y.csv"].splitlines()) == 1 + 10_000


BUSY = """
import sys, time
from flowcore.device.zeromq import Security
from flowcore.net.messages import Ping
from flowcore.net.transport import Sockets
addresses = {"a": f"ipc://{sys.argv[1]}/a", "b": f"ipc://{sys.argv[1]}/b"}
a, b = (Sockets(name, addresses, Security(name)) for name in "ab")
sent = 0
while sent < 100:
    sent += a.send("b", Ping(1, "a", 0.0))
time.sleep(1.2)
a.close()
time.sleep(1.2)
print(sum(1 for _ in range(3) for _ in b.receive(0.1)))
b.close()
"""


def test_a_busy_host_outlives_a_peer_that_leaves_while_its_queue_is_full():
    with tempfile.TemporaryDirectory() as folder:
        assert int(subprocess.check_output([sys.executable, "-c", BUSY, folder], timeout=30)) >= 64


def test_only_the_right_keys_get_data(cli, graph_file, tmp_path):
    assert cli("keys", "a", "b").exit_code == 0 and cli("keys", "a").exit_code == 2
    assert Path("keys/a.key_secret").stat().st_mode & 0o077 == 0
    make_keys(Path("forged"), ["b"])
    Path("forged/a.key").write_bytes(Path("keys/a.key").read_bytes())
    with Hosts(tmp_path / "hosts", [graph_file(PAIR), "--duration", 2], "ab") as hosts:
        hosts.start("a", "--keys", "keys")
        hosts.start("b", "--keys", "forged")
        wait_until(lambda: "unknown key were refused" in hosts.said("a") and "Waiting" in hosts.said("b"))
        assert not tables("hosts")
        hosts.kill("b")
        hosts.start("b", "--keys", "keys")
        assert hosts.statuses() == {"a": 0, "b": 0}
    assert len(tables("hosts")["y.csv"].splitlines()) == 2001


def test_another_machines_address_is_refused_before_any_socket_is_made(cli, graph_file, monkeypatch):
    monkeypatch.setattr(zmq, "Context", None)
    own = free_addresses("a")["a"]
    result = cli("run", graph_file(PAIR), "--host", "a", f"--address=a={own}", "--address=b=elsewhere.invalid:5601")
    assert result.exit_code == 2 and "--keys" in result.stderr and "--insecure" in result.stderr
    assert [is_local(each) for each in ("127.0.0.9:1", "[::1]:1", "localhost:1", "0.0.0.0:1", "*:1")] == [True] * 3 + [
        False
    ] * 2


@pytest.mark.parametrize(
    ("old", "new", "host", "message"),
    [
        ("", "", "c", "no host 'c'"),
        ("[y]", "[]", "a", "graph.yaml:5: node 'y' is on no host"),
        ("[y]", "[y, probe]", "a", "on host 'a' too"),
        ("", "", "a", "graph.yaml:7: host 'a': '' is not an address"),
    ],
)
def test_faults_in_the_hosts_exit_2(cli, graph_file, old, new, host, message):
    result = cli("run", graph_file(PAIR.replace(old, new)), "--host", host)
    assert result.exit_code == 2 and message in result.stderr


def test_listening_never_replaces_a_file(cli, graph_file):
    Path("notes").write_text("keep")
    result = cli("run", graph_file(PAIR), "--host", "a", "--address=a=ipc://notes", "--address=b=ipc://other")
    assert result.exit_code == 2 and Path("notes").read_text() == "keep"


def test_a_host_does_not_replace_a_whole_runs_record(cli, graph_file, tmp_path):
    with Hosts(tmp_path / "hosts", [graph_file(PAIR)], "ab") as hosts:
        assert cli("run", "arterial", "--out", "hosts/a").exit_code == 0
        hosts.start_all()
        assert hosts.statuses()["a"] == 2 and hosts.record("a")["graph"]["name"] == "arterial"
