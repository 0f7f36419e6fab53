"""Speed and memory of `pressure-logger` on a day's card file.

Usage: python benchmarks/systems/day.py [OPTION OF flowcore run]...
It needs 600 MB of temporary files.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

DAY_S = 86_400
RATE = 1000
REPEATS = 3


def run(*arguments):
    """Return the CPU seconds and peak megabytes of a child process."""
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"failed: {arguments}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def analyse(folder, seconds, options):
    card = folder / f"{seconds}.raw"
    run("-m", "flowcore", "emulate", "ads1292", "--set", f"card={card}", "--duration", seconds)
    command = ["-m", "flowcore", "run", "pressure-logger", "--set", f"port={card}", "--set", "start=08:00"]
    runs = [run(*command, "--out", folder / "out", "--overwrite", *options) for _ in range(REPEATS)]
    return card.stat().st_size / 1e6, min(cpu for cpu, _ in runs), max(peak for _, peak in runs)


def sosfilt_seconds():
    """Time sosfilt at its best: each channel contiguous, already decoded, in the fastest of several block lengths."""
    # Imported late, since a child's peak memory starts from its parent's.
    import numpy as np
    from scipy.signal import butter, sosfilt

    sections, best = butter(8, 40, fs=RATE, output="sos"), float("inf")
    for length in (1 << 14, 1 << 16, 1 << 20):
        block = np.random.default_rng(0).normal(100, 10, (2, length))
        for _ in range(REPEATS):
            state, began = np.zeros((4, 2, 2)), time.process_time()
            for first in range(0, DAY_S * RATE, length):
                _, state = sosfilt(sections, block[:, : DAY_S * RATE - first], zi=state)
            best = min(best, time.process_time() - began)
    return best


def main(options):
    with tempfile.TemporaryDirectory() as folder:
        results = {seconds: analyse(Path(folder), seconds, options) for seconds in (DAY_S // 10, DAY_S)}
    reference = sosfilt_seconds()
    print(f"One sosfilt pass of 4 sections over the day: {reference:.2f} s\n")
    print("| Record | File, MB | CPU time, s | Times sosfilt | Peak memory, MB |\n|" + " --- |" * 5)
    for seconds, (size, cpu, peak) in results.items():
        ratio = cpu / (reference * seconds / DAY_S)
        print(f"| {seconds / 3600:g} h | {size:.0f} | {cpu:.2f} | {ratio:.1f} | {peak:.0f} |")


if __name__ == "__main__":
    main(sys.argv[1:])
