"""On a real Dask scheduler and workers, all on loopback."""

import csv
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import start_flowcore, wait_until

pytest.importorskip("distributed")

SCHEDULER = """
import asyncio, distributed
async def serve():
    async with distributed.Scheduler(host="127.0.0.1", port=0, dashboard=False, dashboard_address="127.0.0.1:0") as it:
        print(it.address, flush=True)
        await it.finished()
asyncio.run(serve())
"""
WORKER = """
import asyncio, distributed, sys
async def serve():
    options = {"nthreads": 1, "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    async with distributed.Worker(sys.argv[1], host=sys.argv[2], **options) as it:
        print(it.address, flush=True)
        await it.finished()
asyncio.run(serve())
"""
NODES = """
import os, time
from pathlib import Path
import flowcore

class Gate(flowcore.Node):
    '''Midway, tells its process and that one's worker, and then crawls while the file `hold` exists.'''

    def process(self, block):
        if self.now > 10 and Path("hold").exists():
            if not Path("held").exists():
                Path("held.part").write_text(f"{os.getpid()} {os.getppid()}")
                Path("held.part").rename("held")
            time.sleep(0.1)
        if Path("fail").exists():
            raise ValueError("as asked")
        return block
"""
GRAPH = """
inputs: {x: }
nodes:
  first: {type: integrator, in: x, leak: 1 s}
  gate: {type: "cluster_nodes:Gate", in: first}
  last: {type: integrator, in: gate, leak: 2 s}
outputs: {first: , last: }
hosts:
  near: {address: "127.0.0.1:5601", nodes: [first]}
  middle: {address: "127.0.0.1:5602", nodes: [gate]}
  far: {address: "127.0.0.1:5603", nodes: [last]}
"""
RUN = ("run", "graph.yaml", "--in", "x=s.csv", "--block", 32)


class Cluster:
    def __init__(self, folder):
        self._folder, self.processes = folder, []

    def start(self, script, *arguments):
        environment = {**os.environ, "DASK_TEMPORARY_DIRECTORY": str(self._folder)}
        command = [sys.executable, "-c", script, *arguments]
        self.processes.append(subprocess.Popen(command, cwd=self._folder, env=environment, stdout=subprocess.PIPE))
        return self.processes[-1].stdout.readline().decode().strip()

    def add_worker(self, ip="127.0.0.1"):
        assert self.start(WORKER, self.address, ip)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """One worker with one thread. A test that kills it starts another."""
    cluster = Cluster(tmp_path_factory.mktemp("dask"))
    try:
        cluster.address = cluster.start(SCHEDULER)
        cluster.add_worker()
        yield cluster
    finally:
        for process in cluster.processes:
            with process:
                process.kill()


@pytest.fixture(autouse=True)
def alone(cli, graph_file):
    """The graph and its recording, and in `alone` a single process's results."""
    graph_file(GRAPH)
    Path("cluster_nodes.py").write_text(NODES)
    Path("s.csv").write_text("time_s,p_V\n" + "".join(f"{n / 500},{n * n % 97}\n" for n in range(20_000)))
    assert cli(*RUN, "--out", "alone").exit_code == 0


@pytest.fixture
def start(cluster):
    started = []

    def start(*arguments):
        started.append(start_flowcore(*arguments, "--out", "out", "--cluster", cluster.address))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


def ended(process):
    printed = "".join(process.communicate(timeout=90))
    print(printed)
    return process.returncode, printed


def held():
    """The process that has reached the gate, and its worker."""
    wait_until(Path("held").exists, 90)
    return map(int, Path("held").read_text().split())


def wait_for_death(pid):
    def state():
        return subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout.strip()

    wait_until(lambda: state()[:1] in ("", "Z"))


def assert_same_as_alone(folder):
    for name in ("first.csv", "last.csv"):
        assert Path(folder, name).read_bytes() == Path("alone", name).read_bytes()


def test_a_batch_stops_on_ctrl_c_and_then_survives_a_bad_file(start):
    Path("hold").touch()
    process = start("batch", "graph.yaml", "s.csv", "absent.csv")
    pid, _ = held()
    process.send_signal(signal.SIGINT)
    assert ended(process)[0] == 130
    wait_for_death(pid)
    Path("hold").unlink()
    assert ended(start("batch", "graph.yaml", "s.csv", "absent.csv"))[0] == 1
    with Path("out/summary.csv").open(newline="") as file:
        assert [row["status"] for row in csv.DictReader(file)] == ["finished", "failed"]
    assert_same_as_alone("out/s")


def test_three_hosts_share_one_thread_and_outlive_a_killed_part_and_a_killed_worker(cluster, start):
    Path("hold").touch()
    process = start(*RUN)
    pid, _ = held()
    os.kill(pid, signal.SIGKILL)
    wait_for_death(pid)
    Path("held").unlink()
    pid, worker = held()
    assert worker in [each.pid for each in cluster.processes]
    os.kill(worker, signal.SIGKILL)
    wait_for_death(pid)
    Path("hold").unlink()
    cluster.add_worker()
    status, printed = ended(process)
    assert status == 0 and printed.count("middle: starting again") == 2 and "far: " in printed
    assert_same_as_alone("out")
    assert json.loads(Path("out/run.json").read_text())["status"] == "finished"


def test_ctrl_c_pauses_the_parts_and_a_rerun_completes_them(start):
    process = start(*RUN, "--speed", 0.1)
    wait_until(Path("out/last.csv").exists, 90)
    process.send_signal(signal.SIGINT)
    status, printed = ended(process)
    assert status == 130 and "paused" in printed
    assert ended(start(*RUN))[0] == 0
    assert_same_as_alone("out")


def test_a_part_that_fails_ends_the_run_and_its_message_reaches_the_user(start):
    Path("fail").touch()
    status, printed = ended(start(*RUN))
    assert status == 1 and "middle: error: node 'gate' failed" in printed and "starting again" not in printed
