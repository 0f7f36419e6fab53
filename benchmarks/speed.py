"""Times the reference chain beside scipy and GNU Radio, and filters on silence beside filters on noise."""

import json
import subprocess
import time
from collections import deque
from pathlib import Path
from statistics import median

import chain
import numpy as np

import flowcore
from flowcore._ext.kernel import AVX2

ROUNDS = 9
SYSTEM_PYTHON = "/usr/bin/python3"
SPEC = flowcore.Spec(rate=chain.RATE_HZ, channels=chain.CHANNELS)
VALUES = np.random.default_rng(0).standard_normal((1 << 21, chain.CHANNELS))
SAMPLE = VALUES[:16384]
EXPECTED = next(chain.scipy_loop([SAMPLE]))


def speed(work, values):
    """Millions of channel-samples for each second of CPU, counting every thread."""
    began = time.process_time()
    work()
    return values.size / (time.process_time() - began) / 1e6


def in_blocks(values, block):
    return [values[start : start + block] for start in range(0, len(values), block)]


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


def compared(rounds, way, peer):
    ratios = [each[way] / each[peer] for each in rounds]
    spread = f"{min(ratios):.1f}–{max(ratios):.1f}"
    return [f"{median(each[peer] for each in rounds):.3g}", f"{median(ratios):.1f}× ({spread})"]


def main():
    got = chain.graph().run(x=flowcore.Signal(SAMPLE, chain.RATE_HZ), block=32)["y"].values
    np.testing.assert_allclose(got, EXPECTED, atol=1e-12)
    runners = {"run": flowcore_run, "push": flowcore_push, "scipy loop": scipy_loop}
    if has_gnuradio():
        runners["GNU Radio"] = gnuradio
    else:
        print(f"GNU Radio is not installed for {SYSTEM_PYTHON}, so it is left out.")
    print(f"Million channel-samples per CPU second, median of {ROUNDS}, {'AVX2' if AVX2 else 'portable'} path\n")
    print("| Block | flowcore by | flowcore | scipy loop | Ratio | GNU Radio | Ratio |\n|" + "---|" * 7)
    for block in (32, 4096):
        # In turn, so that a change in the machine's speed meets all alike.
        rounds = [{name: runner(block) for name, runner in runners.items()} for _ in range(ROUNDS)]
        for way in ("run", "push"):
            cells = [str(block), f"`{way}`", f"{median(each[way] for each in rounds):.0f}"]
            for peer in ("scipy loop", "GNU Radio"):
                cells += compared(rounds, way, peer) if peer in runners else ["–"] * 2
            print(f"| {' | '.join(cells)} |")

    silence = np.zeros_like(VALUES)
    silence[0] = 1
    ours = median(flowcore_run(4096, silence) / flowcore_run(4096) for _ in range(ROUNDS))
    theirs = [speed(lambda each=each: next(chain.scipy_loop([each])), each) for each in (silence, VALUES)]
    print(f"\nSpeed on silence after an impulse, over that on noise: {ours:.2f} (scipy: {theirs[0] / theirs[1]:.2f})")


if __name__ == "__main__":
    main()
