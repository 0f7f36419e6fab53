"""The reference chain beside GNU Radio, ezmsg and scipy; on silence; and on two threads."""

import json
import subprocess
import sys
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import chain
import numpy as np
from timing import in_blocks, in_turn, row, speed, wall_seconds

import flowcore

SYSTEM_PYTHON = "/usr/bin/python3"
SPEC = flowcore.Spec(rate=chain.RATE_HZ, channels=chain.CHANNELS)
VALUES = np.random.default_rng(0).standard_normal((1 << 21, chain.CHANNELS))
SAMPLE = VALUES[:16384]
EXPECTED = next(chain.scipy_loop([SAMPLE]))


def flowcore_run(block, values=VALUES):
    graph, signal = chain.graph(), flowcore.Signal(values, chain.RATE_HZ)
    return speed(lambda: graph.run(x=signal, block=block), values)


def flowcore_push(block):
    blocks = in_blocks(VALUES, block)
    with chain.graph().open(x=SPEC) as live:

        def work():
            for each in blocks:
                live.push(x=each)

        return speed(work, VALUES)


def scipy_loop(block):
    values = VALUES[: block * 4096]
    blocks = in_blocks(values, block)
    return speed(lambda: deque(chain.scipy_loop(blocks), maxlen=0), values)


def gnuradio(block):
    count = 1 << (20 if block < 256 else 23)
    job = {
        "block": block,
        "count": count,
        "values": SAMPLE.tolist(),
        "rate": chain.RATE_HZ,
        "factor": chain.FACTOR,
        "sos": chain.SOS.tolist(),
        "taps": chain.TAPS.tolist(),
        "retain": chain.RETAIN,
    }
    command = [SYSTEM_PYTHON, Path(__file__).with_name("gnuradio_chain.py")]
    printed = subprocess.run(command, input=json.dumps(job), capture_output=True, text=True, check=True).stdout
    result = json.loads(printed.splitlines()[-1])
    np.testing.assert_allclose(np.transpose(result["tail"]), EXPECTED[-100:], atol=1e-6)
    return count * chain.CHANNELS / result["seconds"] / 1e6


def has_gnuradio():
    command = [SYSTEM_PYTHON, "-c", "import gnuradio.filter"]
    return Path(SYSTEM_PYTHON).exists() and subprocess.run(command, capture_output=True).returncode == 0


def ezmsg(block):
    command = [sys.executable, Path(__file__).with_name("ezmsg_chain.py"), str(block), "1000"]
    return json.loads(subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[-1])


def on_threads(count):
    graphs, signal = [chain.graph() for _ in range(count)], flowcore.Signal(VALUES, chain.RATE_HZ)

    def work(graph):
        for _ in range(4):
            graph.run(x=signal)

    with ThreadPoolExecutor(count) as threads:
        return 4 * count * VALUES.size / wall_seconds(lambda: list(threads.map(work, graphs))) / 1e6


def rows():
    got = chain.graph().run(x=flowcore.Signal(SAMPLE, chain.RATE_HZ), block=32)["y"].values
    np.testing.assert_allclose(got, EXPECTED, atol=1e-12)
    peers = {"scipy loop": scipy_loop, "GNU Radio": has_gnuradio() and gnuradio, "ezmsg": find_spec("ezmsg") and ezmsg}
    peers = {name: peer for name, peer in peers.items() if peer}
    for block, target in ((32, 12), (4096, 5)):
        runners = {"run": flowcore_run, "push": flowcore_push, **peers}
        speeds = in_turn({name: partial(runner, block) for name, runner in runners.items()})
        for name in peers:
            for way in ("run", "push") if name == "GNU Radio" else ("push",):
                # GNU Radio drives its own blocks, as `run` does; `push` adds a Python call to each.
                wanted = target if way == "run" else 25 if (name, block) == ("scipy loop", 32) else None
                row(f"Chain, block {block}, `{way}`", speeds[way], {name: speeds[name]}, "M/s", wanted)

    silence = np.zeros_like(VALUES)
    silence[0] = 1
    speeds = in_turn({"silence": partial(flowcore_run, 4096, silence), "on noise": partial(flowcore_run, 4096)})
    row("Chain on silence after an impulse", speeds.pop("silence"), speeds, "M/s")
    speeds = in_turn({"two": partial(on_threads, 2), "one thread": partial(on_threads, 1)})
    row("Two chains on two threads", speeds.pop("two"), speeds, "M/s", 1.7)
