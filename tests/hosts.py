"""Runs a graph's hosts as real processes, for the tests and for tools/faults.py."""

import json
import random
import socket
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from helpers import FLOWCORE

from flowcore.nodes.sim.patient import Patient

THREE_HOSTS = """flowcore: 1
inputs: {pressure: }
nodes:
  smooth: {type: fir, in: pressure, taps: [0.25, 0.5, 0.25]}
  total: {type: sum, in: [smooth, echo]}
  late: {type: delay, in: total, time: 30 s}
  echo: {type: gain, in: late, factor: 0.001}
  pulses: {type: pressure_beats, in: total}
  held: {type: hold, in: {in: pulses, clock: slow}, field: sbp_mmHg}
  slow: {type: fir, in: smooth, taps: [1], decimate: 10}
outputs: {slow: , total: , beats: pulses, held: }
hosts:
  a: {nodes: [smooth, slow]}
  b: {nodes: [total, pulses]}
  c: {nodes: [late, echo, held]}
"""


def write_replay(folder, seconds):
    """A recording with a gap, and a graph whose three hosts share a feedback loop; returns the arguments."""
    times = np.arange(seconds * 125) / 125
    rows = np.column_stack([times, Patient().pressure(times)])
    np.savetxt(
        folder / "line.csv", np.delete(rows, range(5000, 5100), 0), "%.3f", ",", header="time_s,p_mmHg", comments=""
    )
    (folder / "three.yaml").write_text(THREE_HOSTS)
    return [folder / "three.yaml", "--in", f"pressure={folder / 'line.csv'}"]


def free_addresses(names):
    with ExitStack() as stack:
        ports = [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in names]
    return {name: f"127.0.0.1:{port}" for name, port in zip(names, ports, strict=True)}


def tables(folder):
    return {path.name: path.read_bytes() for path in Path(folder).rglob("*.csv")}


class Hosts(ExitStack):
    """Each host writes to its own folder under `folder`. Leaving the `with` block kills what still runs."""

    def __init__(self, folder, arguments, names, state=False, addresses=None):
        super().__init__()
        self.folder, self.arguments, self.state, self.processes = folder, arguments, state, {}
        self.addresses = addresses or free_addresses(names)
        folder.mkdir(exist_ok=True)

    def start(self, name, *more, before=()):
        options = [
            "--host",
            name,
            "--out",
            self.folder / name,
            *(f"--address={a}={b}" for a, b in self.addresses.items()),
        ]
        options += ["--state", self.folder / f"{name}-state"] if self.state else []
        with (self.folder / f"{name}.log").open("w") as log:
            command = [*before, *FLOWCORE, "run", *self.arguments, *options, *more]
            process = self.processes[name] = subprocess.Popen(list(map(str, command)), stdout=log, stderr=log)
        self.callback(lambda: (process.kill(), process.wait()))
        return process

    def start_all(self):
        for name in self.addresses:
            self.start(name)

    def kill(self, name):
        self.processes[name].kill()
        self.processes[name].wait()

    def statuses(self, seconds=90):
        return {name: process.wait(seconds) for name, process in self.processes.items()}

    def said(self, name):
        return (self.folder / f"{name}.log").read_text()

    def record(self, name):
        return json.loads((self.folder / name / "run.json").read_text())

    def kill_at_random(self, times, pause, seed):
        """SIGKILLs and restarts each host in turn, at random moments; returns how many were still running."""
        chance, kills = random.Random(seed), 0
        while kills < times and any(process.poll() is None for process in self.processes.values()):
            for name in chance.sample(list(self.processes), len(self.processes)):
                time.sleep(chance.uniform(0, pause))
                if self.processes[name].poll() is None:
                    self.kill(name)
                    self.start(name)
                    kills += 1
        return kills
