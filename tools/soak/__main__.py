"""The split monitor through a long run of faults: `python tools/soak [--hours 24] [--live 60]`. Linux only.

The shipped `ptt-monitor` runs once in one process and once over its three hosts, with the same corrupt bytes and
unplugging. The hosts are also killed and started again, all but one. Then real ports go away and return.
"""

import argparse
import json
import math
import os
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))

import numpy as np
import pandas as pd
import yaml
from bad_cable import LONGEST_HOURS, Ads1291, Afe4490, damages
from helpers import FLOWCORE
from hosts import Hosts, tables
from live import PER_SLOT, live
from watch import Watch, failures, require

from flowcore.core.codec import pack
from flowcore.graph.graph_file import shipped_graphs
from flowcore.nodes.devices.bridge.packets import SLOTS_PER_S
from flowcore.run.checkpoints.store import read_checkpoint

HOSTS = ("wearable", "phone", "server")
#: Each source's name in run.json, its stream, its rate, and its chip.
SOURCES = {
    "ecg": ("chest", 500, Ads1291),
    "ppg": ("wrist", 500, Afe4490),
    "wrist.red": ("wrist.red", 500, Afe4490),
    "motion": ("accelerometer", 50, None),
}
# Nothing is extrapolated, so at 125 Hz a gap begins up to three samples of the output early.
EARLY_SAMPLES = 3
WARM_UP_SHARE = 0.1
LOOK_EVERY_S = 0.2
STALLED_AFTER_S = 120


def write_graph(path):
    """Write the shipped graph with bad cables, and on the phone a tally of each signal that has crossed to it."""
    graph = yaml.safe_load(shipped_graphs()["ptt-monitor"].read_text())
    graph["nodes"]["chest"]["type"], graph["nodes"]["wrist"]["type"] = "bad_cable:Ads1291", "bad_cable:Afe4490"
    for name, (stream, _, _) in SOURCES.items():
        graph["nodes"][tally_of(name)] = {"type": "bad_cable:Tally", "in": stream}
        graph["hosts"]["phone"]["nodes"].append(tally_of(name))
    graph["outputs"] |= dict.fromkeys([*map(tally_of, SOURCES), "chest_plan", "wrist_plan"])
    path.write_text(yaml.safe_dump(graph, sort_keys=False))


def tally_of(source):
    return f"tally_{source.replace('.', '_')}"


class ShareDone:
    """A call gives the share of the run that is done, by the latest beat. The soak ends if that stands still."""

    def __init__(self, beats, seconds):
        self._beats, self._seconds, self._share, self._moved_at = beats, seconds, 0.0, time.monotonic()

    def __call__(self):
        with suppress(OSError, ValueError, IndexError), self._beats.open("rb") as file:
            file.seek(-1000, os.SEEK_END)
            if (share := float(file.read().split(b"\n")[-2].split(b",")[0]) / self._seconds) > self._share:
                self._share, self._moved_at = share, time.monotonic()
        if time.monotonic() - self._moved_at > STALLED_AFTER_S:
            sys.exit(f"FAILED: the run stands still at {self._share * self._seconds:.0f} s")
        return self._share


def run_whole(arguments, out, seconds):
    watch, progress = Watch(), ShareDone(out / "beats.csv", seconds)
    with subprocess.Popen([*FLOWCORE, "run", *map(str, arguments), "--out", out], stdout=subprocess.DEVNULL) as process:
        try:
            while process.poll() is None:
                if progress() > WARM_UP_SHARE:
                    watch.look_at("whole", process)
                time.sleep(LOOK_EVERY_S / 4)
        finally:
            process.kill()
    if process.returncode:
        sys.exit("FAILED: the unbroken run")
    watch.require_flat("whole", "one unbroken process")


def stored(folder, name):
    """Return the sizes of what a host stores, without its lists of gaps, which have a limit of their own."""
    state = read_checkpoint(folder / f"{name}.checkpoint")
    for stream in state["dataflow"]["streams"].values():
        stream.pop("gaps", None)
    spooled = sum(path.stat().st_size for path in folder.glob("*.spool"))
    return {"checkpoint kB": len(pack(state)) / 1000, "spool kB": spooled / 1000}


def run_split(hosts, seconds, kills, spared):
    chance, watch, killed = random.Random(0), Watch(), Counter()
    progress, victims = ShareDone(hosts.folder / "phone" / "beats.csv", seconds), sorted({*HOSTS} - {spared})
    due, started_at = sorted(chance.uniform(0.01, 0.97) for _ in range(kills)), dict.fromkeys(HOSTS, 0.0)
    hosts.start_all()
    while None in (statuses := [process.poll() for process in hosts.processes.values()]) and not any(statuses):
        time.sleep(chance.uniform(0, 2 * LOOK_EVERY_S))
        share = progress()
        for name, process in hosts.processes.items():
            # One that has just been started again is still loading.
            if share > max(WARM_UP_SHARE, started_at[name]):
                watch.look_at(name, process)
                watch.add(name, stored(hosts.folder / f"{name}-state", name))
        if due and share >= due[0] and not statuses.count(0):
            name, due = chance.choice(victims), due[1:]
            hosts.kill(name)
            hosts.start(name)
            killed[name], started_at[name] = killed[name] + 1, share + 0.002
    if any(statuses):
        sys.exit(f"FAILED: {statuses}\n" + "\n".join(map(hosts.said, HOSTS)))
    require(killed.total() >= kills / 2, f"{killed.total()} SIGKILLs")
    for name in HOSTS:
        watch.require_flat(name, f"{name}, restarted {killed[name]} times")
    sizes = [(hosts.folder / f"{name}-state" / f"{name}.checkpoint").stat().st_size / 1000 for name in HOSTS]
    print(f"          the last checkpoints, with their lists of gaps: {', '.join(f'{each:.0f}' for each in sizes)} kB")


def mask(stretches, length):
    marked = np.zeros(length, bool)
    for first, end in stretches:
        marked[max(first, 0) : end] = True
    return marked


def truly_lost(chip, commands, length):
    """Return the stretches of samples that were damaged, or powered down by the rule in docs/devices.md."""
    lost = [(each.first, each.end) for each in damages(chip.chip.code) if each.loses_samples]
    slots = [math.ceil(round((time + 0.2) * SLOTS_PER_S, 6)) for time in commands["time_s"]]
    ends = [*slots[1:], length]
    lost += [(first, end) for first, end, rate in zip(slots, ends, commands["rate_hz"], strict=True) if not rate]
    return [(first * PER_SLOT, end * PER_SLOT) for first, end in lost if first < end]


def account(hosts, seconds):
    def table(name):
        return pd.read_csv(hosts.folder / "phone" / f"{name}.csv", comment="#")

    record = hosts.record("wearable")
    for name, (stream, rate, chip) in SOURCES.items():
        length, tally = round(seconds * rate), table(tally_of(name))
        missing = tally["missing"].astype(bool)
        gaps = [gap for gap in record["gaps"] if gap["stream"] == name]
        delivered, in_gaps = (tally["end"] - tally["first"])[~missing].sum(), sum(gap["samples"] for gap in gaps)
        require(
            delivered + in_gaps == length,
            f"{name}: {delivered:,} delivered + {in_gaps:,} in {len(gaps):,} listed gaps, of {length:,}",
        )
        listed = mask(((round(gap["start_s"] * rate), round(gap["end_s"] * rate)) for gap in gaps), length)
        lost = truly_lost(chip, table(f"{stream.partition('.')[0]}_plan"), length) if chip else []
        unseen = (mask(lost, length) & ~listed).sum()
        needless = (listed & ~mask(((first - EARLY_SAMPLES, end) for first, end in lost), length)).sum()
        moved = (listed != mask(tally[missing][["first", "end"]].to_numpy(), length)).sum()
        require(
            unseen == needless == moved == 0,
            f"{name}: {unseen} lost outside a gap, {needless} in a gap without cause, {moved} otherwise on the phone",
        )


def simulated(folder, seconds, kills, spared):
    chips = (Ads1291.chip.code, Afe4490.chip.code)
    done = Counter(each.kind for code in chips for each in damages(code) if each.first < seconds * SLOTS_PER_S)
    print(f"Simulated, {seconds / 3600:g} h, with {', '.join(f'{kind} ×{count}' for kind, count in done.items())}:")
    write_graph(folder / "monitor.yaml")
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(Path(__file__).parent), os.getenv("PYTHONPATH")]))
    arguments = [folder / "monitor.yaml", "--duration", seconds]
    run_whole(arguments, folder / "whole", seconds)
    with Hosts(folder / "split", arguments, HOSTS, state=True) as hosts:
        run_split(hosts, seconds, kills, spared)
    split, whole = tables(hosts.folder), tables(folder / "whole")
    differing = sorted(name for name in {*split, *whole} if split.get(name) != whole.get(name))
    require(not differing, f"{len(differing)} of {len(whole)} tables differ from one process's {' '.join(differing)}")
    gaps = json.loads((folder / "whole" / "run.json").read_text())["gaps"]
    require(hosts.record("wearable")["gaps"] == gaps, "the gaps and their reasons equal one process's")
    account(hosts, seconds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24, help="simulated; 0 leaves that part out")
    parser.add_argument("--kills", type=int, default=24)
    parser.add_argument("--spare", choices=HOSTS, default="server", help="the host that is never restarted")
    parser.add_argument("--live", type=int, default=60, help="seconds; 0 leaves that part out")
    options, began = parser.parse_args(), time.monotonic()
    if options.hours > LONGEST_HOURS:
        parser.error(f"at most {LONGEST_HOURS} hours: run.json lists only so many gaps")
    with tempfile.TemporaryDirectory() as scratch:
        if options.hours:
            simulated(Path(scratch), round(options.hours * 3600), options.kills, options.spare)
        if options.live:
            live(Path(scratch), options.live)
    print(f"{len(failures)} check(s) failed, in {time.monotonic() - began:.0f} s")
    sys.exit(bool(failures))
