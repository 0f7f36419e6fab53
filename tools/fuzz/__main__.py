"""Fuzz in process, guided by coverage: `python tools/fuzz [--seconds 10] [GROUP or TARGET ...]`. It needs atheris.

A fault is an exception other than flowcore's own, a crash, a hang, time that grows faster than the input, memory
past a limit, or a failed assertion of the target. The first input of each kind is kept; `--replay FILE` runs it again.
"""

import argparse
import faulthandler
import mmap
import os
import resource
import signal
import sys
import tempfile
import time
import traceback
import warnings
from contextlib import chdir
from importlib import import_module
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import atheris

GROUPS = ("devices", "links", "checkpoints", "graphs", "formats")
HANG_CPU_S = 5
MOST_MEMORY_BYTES = 2 << 30
# A stretch of an input is repeated to these two lengths, eight times apart. Quadratic time would be 64 times.
PUMPED_BYTES, PUMPED_RATIO, PUMPED_LEAST_S, PUMPED_SHARE = (1 << 14, 1 << 17), 24, 0.25, 0.2


class Hang(BaseException):
    """An input took too long. This is no Exception, so that nothing in flowcore can take it for a node's failure."""


def hang(*_):
    raise Hang(f"more than {HANG_CPU_S} s of CPU")


def timed(target, data):
    began = time.process_time()
    signal.setitimer(signal.ITIMER_PROF, HANG_CPU_S)
    try:
        target.run(data)
    except FlowcoreError as error:
        if isinstance(error.__cause__ or error.__context__, MemoryError):
            raise
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return time.process_time() - began


def check_growth(target, data):
    short, long = (timed(target, target.pumped(data, size)) for size in PUMPED_BYTES)
    if long > (most := max(PUMPED_RATIO * short, PUMPED_LEAST_S)):
        long = timed(target, target.pumped(data, PUMPED_BYTES[1]))
        assert long <= most, f"superlinear: {short:.3f} s, and {long:.3f} s for 8 times as much"


def fuzz(name, target, seeds, seconds, found, shared):
    """Fuzz one target, and never return.

    `shared` lets the parent see the count of inputs, and the one that was running at a crash.
    """
    kinds, runs, pumping_s, began = set(), 0, 0.0, time.process_time()

    def one(data):
        nonlocal runs, pumping_s
        runs += 1
        shared[: 16 + len(data)] = runs.to_bytes(8) + len(data).to_bytes(8) + data
        try:
            timed(target, data)
            if data and pumping_s < PUMPED_SHARE * ((now := time.process_time()) - began):
                try:
                    check_growth(target, data)
                finally:
                    pumping_s += time.process_time() - now
        except (Exception, Hang) as error:
            frames = traceback.extract_tb(error.__traceback__)
            place = [each for each in frames if "site-packages" not in each.filename and each.name != "hang"][-1]
            if (kind := f"{type(error).__name__}-{Path(place.filename).stem}-{place.lineno}") not in kinds:
                kinds.add(kind)
                (found / f"{name}@{kind}").write_bytes(data)
                print(f"  {kind}: {str(error)[:200]!r}", flush=True)

    Path("corpus").mkdir()
    for number, seed in enumerate(seeds):
        Path("corpus", str(number)).write_bytes(seed)
    Path("words").write_text("".join('"' + "".join(f"\\x{b:02x}" for b in word) + '"\n' for word in target.words))
    options = [f"-max_total_time={seconds}", f"-max_len={target.longest_input}", "-rss_limit_mb=0", "-timeout=120"]
    options.append("-len_control=20")
    if target.words:
        options.append("-dict=words")
    # Fuzz() replaces atheris.Mutate, so it is looked up at each call.
    mutator = target.mutator(lambda data, most: atheris.Mutate(data, most))
    atheris.Setup([name, "corpus", *options], one, custom_mutator=mutator)
    atheris.Fuzz()


def is_accepted(target, data):
    try:
        target.run(data)
    except FlowcoreError:
        return False
    return True


def in_a_child(name, target, seconds, found):
    """Fuzz one target in a child process, since libFuzzer ends its process, and so does a crash."""
    shared = mmap.mmap(-1, 16 + target.longest_input)
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch), shared:
        log, seeds = Path(scratch, "log"), target.seeds()
        # The seeds run before the clock starts, since instrumenting the modules that they import is slow.
        if not [seed for seed in seeds if is_accepted(target, seed)]:
            sys.exit(f"{name} refuses all its seeds, so fuzzing would reach nothing.")
        if not (child := os.fork()):
            try:
                os.dup2(os.open(log, os.O_WRONLY | os.O_CREAT), 2)
                fuzz(name, target, seeds, seconds, found, shared)
            except BaseException:
                traceback.print_exc()
            finally:
                os._exit(1)
        status, said = os.waitpid(child, 0)[1], log.read_text(errors="replace")
        runs, length = int.from_bytes(shared[:8]), int.from_bytes(shared[8:16])
        if status:
            (found / f"{name}@crash").write_bytes(shared[16 : 16 + length])
            print(said[-600:])
    edges = said.rpartition(" cov: ")[2].split(" ")[0] if " cov: " in said else "no"
    print(f"{name}: {runs:,} inputs, {edges} edges, {len(list(found.glob(f'{name}@*')))} fault(s)", flush=True)
    return runs


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=GROUPS, help=f"{', '.join(GROUPS)}, or GROUP.TARGET")
    parser.add_argument("--seconds", type=int, default=10, help="for each target")
    parser.add_argument("--found", type=Path, default=Path("out/fuzz"), help="the folder for inputs that fail")
    parser.add_argument("--replay", type=Path)
    options = parser.parse_args()
    names = [options.replay.name.partition("@")[0]] if options.replay else options.names
    targets = {}
    for group, _, only in (name.partition(".") for name in names):
        offered = import_module(group).targets() if group in GROUPS else {}
        chosen = {f"{group}.{name}": each for name, each in offered.items() if only in ("", name)}
        if not chosen:
            parser.error(f"choose among {', '.join(offered or GROUPS)}")
        targets |= chosen
    signal.signal(signal.SIGPROF, hang)
    warnings.simplefilter("error", RuntimeWarning)
    taken = int(Path("/proc/self/statm").read_text().split()[0]) * mmap.PAGESIZE
    resource.setrlimit(resource.RLIMIT_AS, (taken + MOST_MEMORY_BYTES,) * 2)
    if options.replay:
        faulthandler.enable()
        data, [target] = options.replay.read_bytes(), targets.values()
        with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
            target.seeds()
            timed(target, data)
            if data:
                check_growth(target, data)
        return False
    found = options.found.absolute()
    found.mkdir(parents=True, exist_ok=True)
    for old in (path for name in targets for path in found.glob(f"{name}@*")):
        old.unlink()
    runs = sum(in_a_child(name, target, options.seconds, found) for name, target in targets.items())
    faults = sum(len(list(found.glob(f"{name}@*"))) for name in targets)
    print(f"{runs:,} inputs to {len(targets)} targets: {faults} fault(s)" + (f", kept in {found}" if faults else ""))
    return bool(faults)


if __name__ == "__main__":
    with atheris.instrument_imports(include=["flowcore"], enable_loader_override=False):
        from flowcore.core.errors import FlowcoreError

        sys.exit(main())
