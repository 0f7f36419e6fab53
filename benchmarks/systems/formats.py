"""Time and peak memory of each streamable format, written and read, at one and ten times a size, beside a peer.

    python benchmarks/systems/formats.py [MILLIONS]

MILLIONS is the smaller size, in values (5 by default): four channels of noise at 500 Hz. Each figure comes from a
process of its own, and leaves out the time of imports. A peer holds the whole recording, as its interface asks.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

from flowcore.core.streams import Signal, Spec
from flowcore.formats import open_signal, open_writer

SPEC = Spec(500, ["a", "b", "c", "d"], "mV")
BLOCK = np.random.default_rng(0).normal(0, 0.1, (25_000, SPEC.channels))
PEERS = {
    ".edf": "edfio",
    ".bdf": "edfio",
    ".hea": "wfdb",
    ".parquet": "pandas",
    ".npy": "numpy",
    ".npz": "numpy",
    ".wav": "soundfile",
}
READ_ONLY = (".npy", ".npz", ".wav")
LIMIT_MB = 300


def write(path, blocks):
    with open_writer(path, SPEC) as writer:
        for number in range(blocks):
            writer.write(Signal.of(SPEC, BLOCK, number * len(BLOCK)))


def read(path, blocks):
    with open_signal(path, rate=SPEC.rate) as reader:
        assert sum(map(len, reader)) == blocks * len(BLOCK)


def peer_write(path, blocks):
    peer, values = sys.modules[PEERS[path.suffix]], np.tile(BLOCK, (blocks, 1))
    if path.suffix in (".edf", ".bdf"):
        file, signal = (peer.Edf, peer.EdfSignal) if path.suffix == ".edf" else (peer.Bdf, peer.BdfSignal)
        file([signal(column, SPEC.rate) for column in values.T]).write(path)
    elif path.suffix == ".hea":
        names, units = list(SPEC.names), list(SPEC.units)
        peer.wrsamp(path.stem, SPEC.rate, units, names, values, fmt=["32"] * 4, write_dir=str(path.parent))
    elif path.suffix == ".parquet":
        peer.DataFrame(values, columns=SPEC.names).assign(time_s=SPEC.times(0, len(values))).to_parquet(path)
    elif path.suffix == ".wav":
        peer.write(path, values, int(SPEC.rate))
    else:
        (np.save if path.suffix == ".npy" else np.savez)(path, values)


def peer_read(path, blocks):
    peer = sys.modules[PEERS[path.suffix]]
    values = {
        ".edf": lambda: [each.data for each in peer.read_edf(path).signals][0],  # noqa: RUF015
        ".bdf": lambda: [each.data for each in peer.read_bdf(path).signals][0],  # noqa: RUF015
        ".hea": lambda: peer.rdrecord(path.with_suffix("")).p_signal,
        ".parquet": lambda: peer.read_parquet(path),
        ".npy": lambda: np.load(path),
        ".npz": lambda: np.load(path)["arr_0"],
        ".wav": lambda: peer.read(path)[0],
    }[path.suffix]()
    assert len(values) == blocks * len(BLOCK)


def child(task, path, blocks):
    path = Path(path)
    with warnings.catch_warnings(action="ignore"):
        if task.startswith("peer") or PEERS[path.suffix] != "edfio":
            __import__(PEERS[path.suffix])
        if path.suffix == ".parquet":
            __import__("pyarrow.parquet")
    start = time.perf_counter()
    globals()[task](path, int(blocks))
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(json.dumps([seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)]))


def measure(task, path, blocks):
    command = [sys.executable, __file__, "--child", task, str(path), str(blocks)]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def measure_format(ending, blocks):
    """Measure flowcore and its peer. Both read one file, which is ours if we write the format."""
    with tempfile.TemporaryDirectory() as folder:
        ours, theirs = Path(folder, f"ours{ending}"), Path(folder, f"theirs{ending}")
        results = {"peer_write": measure("peer_write", theirs, blocks)}
        if ending not in READ_ONLY:
            results["write"] = measure("write", ours, blocks)
        for task in ("read", "peer_read"):
            results[task] = measure(task, theirs if ending in READ_ONLY else ours, blocks)
    return results


def main(millions="5"):
    blocks = max(round(float(millions) * 1e6 / BLOCK.size), 1)
    print(f"{blocks * BLOCK.size / 1e6:g} million values, and ten times as many; the peer at the larger size.\n")
    print("| Format | Task | Seconds | At 10× | Ratio | Peak MB | At 10× | Peer | Its seconds | Its MB |")
    print("|---" * 10 + "|")
    highest = 0
    for ending, peer in PEERS.items():
        small, large = (measure_format(ending, count) for count in (blocks, 10 * blocks))
        for task in (each for each in ("write", "read") if each in small):
            (short, low), (long, high), (its_time, its_peak) = small[task], large[task], large[f"peer_{task}"]
            highest = max(highest, low, high)
            print(
                f"| `{ending}` | {task} | {short:.2f} | {long:.2f} | {long / short:.1f} | {low:.0f} | {high:.0f} "
                f"| {peer} | {its_time:.2f} | {its_peak:.0f} |",
                flush=True,
            )
    print(f"\nThe highest peak is {highest:.0f} MB; the limit is {LIMIT_MB} MB.")
    return highest > LIMIT_MB


if __name__ == "__main__":
    sys.exit(child(*sys.argv[2:]) if sys.argv[1:2] == ["--child"] else main(*sys.argv[1:]))
