"""Start-up beside numpy's, growth with a graph's size, and each shipped graph beside real time."""

import subprocess
import sys
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
from speed_kernels import RATE_HZ, series
from timing import cpu_seconds, in_turn, row, wall_seconds

import flowcore
from flowcore.graph.graph_file import shipped_graphs

SHORT_S = 120


def start_up():
    program = Path(sys.executable).with_name("flowcore")
    commands = {
        "`flowcore --help`": [program, "--help"],
        "`flowcore run piezo`": [program, "run", "piezo"],
        "`import numpy`": [sys.executable, "-c", "import numpy"],
    }
    run = partial(subprocess.run, stdout=subprocess.DEVNULL, check=True)
    times = in_turn({name: partial(wall_seconds, partial(run, command)) for name, command in commands.items()})
    numpy = {"`import numpy`": times.pop("`import numpy`")}
    for (name, ours), target in zip(times.items(), (2, 6), strict=True):
        row(name, ours, numpy, "s", at_most=target)


def tenfold(work, make, rounds=9):
    """`make(1)` and `make(10)` give the runs to time, checking the graph included."""
    times = in_turn({scale: partial(cpu_seconds, make(scale)) for scale in (1, 10)}, rounds)
    row(work, times[10], {"a tenth": times[1]}, "s", at_most=12)
    return median(times[10])


def filters(nodes=10, channels=4, samples=100_000):
    signal = flowcore.Signal(np.random.default_rng(0).standard_normal((samples, channels)), RATE_HZ)
    return partial(series("lowpass", nodes, cutoff=100).run, x=signal)


def lines_and_samples(graph, seconds):
    """Count the lines of Python that a run executes, and the values that its sources give."""
    lines = 0

    def count(frame, event, argument):
        nonlocal lines
        lines += event == "line"
        return count

    sys.settrace(count)
    try:
        inputs = graph.run(duration=seconds).record["inputs"].values()
    finally:
        sys.settrace(None)
    return np.array([lines, sum(each["count"] * len(each.get("channels", [0])) for each in inputs)])


def rows():
    start_up()
    tenfold("Ten times the nodes, 1000", lambda scale: filters(nodes=100 * scale, samples=10_000))
    tenfold("Ten times the channels, 80", lambda scale: filters(channels=8 * scale))
    tenfold("Ten times the length", lambda scale: filters(samples=200_000 * scale))
    table = ["\n| Graph, with its emulators | Times real time | Lines of Python for each value |\n|---|---|---|"]
    for name in shipped_graphs():
        graph = flowcore.load(name)
        work = f"`{name}`, ten times as long"
        seconds = tenfold(work, lambda scale, run=graph.run: partial(run, duration=SHORT_S * scale), 3)
        # The difference leaves out loading and planning.
        lines, values = lines_and_samples(graph, 5 * SHORT_S) - lines_and_samples(graph, SHORT_S)
        table.append(f"| `{name}` | {10 * SHORT_S / seconds:,.0f} | {lines / values:.2g} |")
    print("\n".join(table))
