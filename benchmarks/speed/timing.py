"""Time flowcore and its peers in turn, so that a change in the machine's speed meets all alike."""

import time
from statistics import median

ROUNDS = 15
HEAD = "| Work | flowcore | Best peer | Ratio | Target |\n|---|---|---|---|---|"


def cpu_seconds(work):
    """Return the CPU time that the work takes, on all threads."""
    began = time.process_time()
    work()
    return time.process_time() - began


def wall_seconds(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def speed(work, values):
    """Return the millions of channel-samples for each second of CPU."""
    return values.size / cpu_seconds(work) / 1e6


def in_blocks(values, block):
    return [values[start : start + block] for start in range(0, len(values), block)]


def in_turn(runners, rounds=ROUNDS):
    """Return each runner's figure in each round."""
    taken = [{name: runner() for name, runner in runners.items()} for _ in range(rounds)]
    return {name: [each[name] for each in taken] for name in runners}


def row(work, ours, peers, unit, at_least=None, at_most=None, lower_is_better=False):
    """Print the median of our figures over the best peer's, and the lowest and highest of the rounds."""
    best = (min if lower_is_better or at_most else max)(peers, key=lambda name: median(peers[name]))
    ratios = [our / their for our, their in zip(ours, peers[best], strict=True)]
    ratio = median(ratios)
    target = f"≥ {at_least:g}" if at_least else f"≤ {at_most:g}" if at_most else ""
    missed = (at_least and ratio < at_least) or (at_most and ratio > at_most)
    cells = [
        work,
        f"{median(ours):.4g} {unit}",
        f"{best}, {median(peers[best]):.3g}",
        f"{ratio:.3g} ({min(ratios):.3g}–{max(ratios):.3g})",
        target + (", missed" if missed else ""),
    ]
    print(f"| {' | '.join(cells)} |", flush=True)
