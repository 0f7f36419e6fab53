import gzip
import subprocess
import sys

import numpy as np
import pytest

# A reader that held the file, or went through all of it, would be ended by these limits.
SCRIPT = """
import os, pathlib, resource, sys
os.environ["OPENBLAS_NUM_THREADS"] = "1"
from flowcore.core.errors import InputError
from flowcore.formats import open_signal
used = int(pathlib.Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + (200 << 20),) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (20, 20))
for name in sys.argv[1:]:
    try:
        with open_signal(pathlib.Path(name), rate=1) as reader:
            print(sum(1 for _ in reader))
    except InputError as refusal:
        print(refusal.cause)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")
def test_endless_and_binary_files_are_refused_under_a_memory_cap(tmp_path):
    def bomb(start, filling):
        return gzip.compress(start) + gzip.compress(filling * ((4 << 20) // len(filling))) * 300

    cases = {
        "line.csv": (b"x\n" + b"1" * 5000, "longer than the limit"),
        "binary.csv": (np.random.default_rng(0).bytes(5000), "binary file"),
        "rows.csv.gz": (bomb(b"x\n1\n2\n", b"oops\n"), "unpacks to more than"),
        "blank.csv.gz": (bomb(b"x\n1\n2\n", b"\n"), "unpacks to more than"),
        "line.csv.gz": (bomb(b"x\n", b"1"), "unpacks to more than"),
    }
    for name, (content, _) in cases.items():
        with (tmp_path / name).open("wb") as file:
            file.write(content)
            if name.endswith(".csv"):
                file.truncate(1 << 30)
    answers = subprocess.run([sys.executable, "-c", SCRIPT, *(tmp_path / name for name in cases)], capture_output=True)
    assert answers.returncode == 0, answers.stderr
    for (_, message), answer in zip(cases.values(), answers.stdout.decode().splitlines(), strict=True):
        assert message in answer
