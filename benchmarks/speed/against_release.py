"""Times the same work on two installations in turn: `python against_release.py NEW_PYTHON OLD_PYTHON [WORD...]`.

Install both from their sources, not as editable, so that they start alike. WORDs choose among the rows.
"""

import subprocess
import sys
import tempfile
from functools import cache, partial
from pathlib import Path

import chain
import numpy as np
from timing import HEAD, cpu_seconds, in_blocks, in_turn, row, wall_seconds

import flowcore
from flowcore.nodes.sim.patient import Patient

SECONDS_OF_GRAPHS = {
    "arterial": 1200,
    "cuff": 60,
    "ecg": 1200,
    "orientation": 1200,
    "piezo": 600,
    "pressure-logger": 600,
    "ptt-monitor": 300,
    "wearable": 20,
}


def noise(samples):
    return np.random.default_rng(0).standard_normal((samples, chain.CHANNELS))


def chain_by_run(block):
    signal, graph = flowcore.Signal(noise(2_000_000), chain.RATE_HZ), chain.graph()
    return partial(cpu_seconds, lambda: graph.run(x=signal, block=block))


def pushing(graph, specs, packets):
    def push_all():
        with graph.open(**specs) as live:
            for packet in packets:
                live.push(**packet)

    return partial(cpu_seconds, push_all)


def chain_by_push(block):
    packets = [{"x": each} for each in in_blocks(noise(2_000_000), block)]
    return pushing(chain.graph(), {"x": flowcore.Spec(chain.RATE_HZ, chain.CHANNELS)}, packets)


def monitor_by_push():
    patient, times = Patient(), np.arange(0, 120, 1 / 500)
    waves = zip(in_blocks(patient.ecg(times), 20), in_blocks(patient.ppg(times), 20), strict=True)
    cuff = flowcore.Events([10], sbp_mmHg=[120.0], dbp_mmHg=[80.0])
    specs = {"ecg": flowcore.Spec(500), "ppg": flowcore.Spec(500), "cuff": cuff}
    return pushing(flowcore.load("ptt-monitor"), specs, [{"ecg": ecg, "ppg": ppg} for ecg, ppg in waves])


def short_runs():
    signal, graph = flowcore.Signal(noise(1000), chain.RATE_HZ), chain.graph()
    return partial(cpu_seconds, lambda: [graph.run(x=signal) for _ in range(20)])


def simulation(name, seconds):
    return partial(cpu_seconds, lambda: flowcore.load(name).run(duration=seconds))


def command(*arguments):
    def run():
        with tempfile.TemporaryDirectory(dir=".") as folder:
            subprocess.run([sys.executable, "-m", "flowcore", *arguments], cwd=folder, check=True, capture_output=True)

    return partial(wall_seconds, run)


def on_a_file(*options):
    path = Path("ecg.csv").absolute()
    if not path.exists():
        flowcore.Signal(Patient().ecg(np.arange(0, 7200, 1 / 500)), 500).to_pandas().to_csv(path, index=False)
    return command("run", "ecg", f"--in=ecg={path}", "--out=out", *options)


WORK = {
    **{f"Chain, block {block}, `run`": partial(chain_by_run, block) for block in (32, 4096)},
    **{f"Chain, block {block}, `push`": partial(chain_by_push, block) for block in (32, 4096)},
    "Chain, 20 runs of one second": short_runs,
    "`ptt-monitor`, pushed in packets of 40 ms": monitor_by_push,
    **{f"`{name}`, simulated": partial(simulation, name, seconds) for name, seconds in SECONDS_OF_GRAPHS.items()},
    "Command: `--help`": partial(command, "--help"),
    "Command: `run piezo`": partial(command, "run", "piezo"),
    "Command: `ecg` on two hours of CSV": on_a_file,
    "Command: the same with `--state`": partial(on_a_file, "--state=state"),
    "Command: `ptt-monitor --split`": partial(command, "run", "ptt-monitor", "--split", "--out=out"),
    "Command: the same with `--state` too": partial(command, "run", "ptt-monitor", "--split", "--state=state"),
}


def serve():
    """Answer each name on the standard input with the seconds that its work takes."""
    prepared = cache(lambda name: WORK[name]())
    for line in sys.stdin:
        print(prepared(line.strip())(), flush=True)


def ask(worker, name):
    print(name, file=worker.stdin, flush=True)
    return 1 / float(worker.stdout.readline())


def compare(new, old, *words):
    with tempfile.TemporaryDirectory() as folder:
        start = partial(subprocess.Popen, cwd=folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        with start([new, Path(__file__).absolute()]) as ours, start([old, Path(__file__).absolute()]) as theirs:
            print(HEAD)
            for name in (name for name in WORK if not words or any(word in name for word in words)):
                runners = {"new": partial(ask, ours, name), "old": partial(ask, theirs, name)}
                in_turn(runners, rounds=1)
                speeds = in_turn(runners, rounds=9 if name.startswith("Command") else 25)
                row(name, speeds["new"], {"the other": speeds["old"]}, "/s")


if __name__ == "__main__":
    compare(*sys.argv[1:]) if sys.argv[1:] else serve()
