"""Peak memory of `flowcore run` on a short input, beside the same run on one ten times as long."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

SHORT_S = 1800


def peak_megabytes(*arguments):
    process = subprocess.Popen(
        [sys.executable, "-m", "flowcore", "run", *map(str, arguments)], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"flowcore run failed: {arguments}")
    return usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def measure(folder, seconds):
    recorder = folder / "recorder.yaml"
    recorder.write_text("flowcore: 1\nnodes: {line: {type: simulated_pressure}}\noutputs: {line: line}\n")
    out = ["--out", folder / "out", "--overwrite"]
    peaks = {"`piezo`, emulated, to CSV": peak_megabytes("piezo", "--duration", seconds, *out)}
    peaks["`piezo` with `--report`"] = peak_megabytes("piezo", "--duration", seconds, "--report", *out)
    for name, suffix in {"csv.gz": "csv.gz", "wfdb": "hea"}.items():
        peak_megabytes(recorder, "--duration", seconds, "--format", name, "--out", folder / name, "--overwrite")
        recording = folder / name / f"line.{suffix}"
        peaks[f"`arterial` from .{suffix}"] = peak_megabytes("arterial", "--in", f"pressure={recording}", *out)
    return peaks


def main():
    with tempfile.TemporaryDirectory() as folder:
        short, long = (measure(Path(folder), seconds) for seconds in (SHORT_S, 10 * SHORT_S))
    print(f"| Peak memory, MB | {SHORT_S / 3600:g} h | {SHORT_S / 360:g} h | Ratio |\n|" + "---|" * 4)
    for name in short:
        print(f"| {name} | {short[name]:.0f} | {long[name]:.0f} | {long[name] / short[name]:.2f} |")


if __name__ == "__main__":
    main()
