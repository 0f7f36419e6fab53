"""Reading and writing CSV beside pandas, and the same at a tenth of the size.

Usage: python benchmarks/systems/tables.py [MEGABYTES [read]]
Each measurement is a process of its own, and the best of three.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

RATE, CHANNELS, BLOCK = 1000, 4, 1 << 16
REPEATS = 3
KINDS = {"short": "short numbers", "long": "17 digits", "clock": "ISO times"}


def blocks(kind, rows):
    """Yield the same noise again and again, so that making it costs no time."""
    noise = np.random.default_rng(0).normal(0, 30, (BLOCK, CHANNELS))
    noise = noise if kind == "long" else noise.round(3)
    for first in range(0, rows, BLOCK):
        yield first, noise[: rows - first]


def flowcore_write(path, kind, rows):
    from flowcore import Signal, Spec
    from flowcore.formats import open_writer

    spec = Spec(RATE, [f"ch{number}" for number in range(CHANNELS)])
    start = time.perf_counter()
    with open_writer(path, spec, overwrite=True) as writer:
        for first, values in blocks(kind, rows):
            writer.write(Signal.of(spec, values, first))
    return time.perf_counter() - start, rows


def pandas_write(path, kind, rows):
    import pandas as pd

    start = time.perf_counter()
    with path.open("w", newline="") as file:
        for first, values in blocks(kind, rows):
            times = pd.Index(np.arange(first, first + len(values)) / RATE, name="time_s")
            pd.DataFrame(values, times).add_prefix("ch").to_csv(file, header=not first)
    return time.perf_counter() - start, rows


def flowcore_read(path, kind, rows):
    # Imports are timed for neither side, and this one would otherwise happen on opening.
    import flowcore.formats.tables.signals  # noqa: F401
    from flowcore.formats import open_signal

    start = time.perf_counter()
    with open_signal(path) as reader:
        count = sum(map(len, reader))
    return time.perf_counter() - start, count


def pandas_read(path, kind, rows):
    import pandas as pd

    start = time.perf_counter()
    count = len(pd.read_csv(path, parse_dates=[0] if kind == "clock" else False))
    return time.perf_counter() - start, count


def write_clock_times(path, kind, rows):
    cells = [",".join(map(str, row)) for row in next(blocks(kind, rows))[1].tolist()]
    with path.open("w") as file:
        file.write(",".join(["time", *(f"ch{number}" for number in range(CHANNELS))]) + "\n")
        for first, values in blocks(kind, rows):
            times = (np.datetime64("2024-01-31T12:00:00.000") + np.arange(first, first + len(values))).astype(str)
            file.writelines(map("{},{}\n".format, times.tolist(), cells))
    return 0.0, rows


def measure(task, path, kind, rows, repeats=REPEATS):
    """Return a task's seconds, and its peak memory in MB."""
    command = [sys.executable, __file__, "--task", task.__name__, str(path), kind, str(rows)]
    runs = [json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout) for _ in range(repeats)]
    if any(count != rows for _, count, _ in runs):
        sys.exit(f"{task.__name__} did not give {rows} rows")
    return min(seconds for seconds, _, _ in runs), max(peak for _, _, peak in runs)


def compare(folder, kind, megabytes, only_read):
    path = folder / "table.csv"
    write = write_clock_times if kind == "clock" else flowcore_write
    measure(write, path, kind, BLOCK, 1)
    rows = int(megabytes * 1e6 / path.stat().st_size * BLOCK)
    written, read = [], []
    for count in (rows // 10, rows):
        written.append(measure(write, path, kind, count, 1 if only_read else REPEATS))
        read.append(measure(flowcore_read, path, kind, count))
    size = path.stat().st_size / 1e6
    show(f"Read, {KINDS[kind]}", size, read, measure(pandas_read, path, kind, rows))
    if not only_read:
        # Once only: it takes minutes.
        show(f"Write, {KINDS[kind]}", size, written, measure(pandas_write, path, kind, rows, 1))


def show(name, size, ours, theirs):
    (tenth, _), (seconds, peak) = ours
    cells = f"{size:.0f} | {seconds:.2f} | {theirs[0]:.2f} | {theirs[0] / seconds:.2f} | {peak:.0f}"
    print(f"| {name} | {cells} | {seconds / tenth:.1f} |", flush=True)


def main():
    if sys.argv[1:2] == ["--task"]:
        task, path, kind, rows = sys.argv[2:]
        result = globals()[task](Path(path), kind, int(rows))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
        print(json.dumps([*result, peak]))
        return
    print("| CSV | MB | flowcore, s | pandas, s | Speed ratio | flowcore's peak, MB | Time over that for a tenth |")
    print("|---" * 7 + "|")
    with tempfile.TemporaryDirectory() as folder:
        for kind in KINDS:
            compare(
                Path(folder), kind, float(sys.argv[1]) if sys.argv[1:] else 1000, kind == "clock" or "read" in sys.argv
            )


if __name__ == "__main__":
    main()
