"""The scripts in tools/ and benchmarks/ use flowcore's internals, and are too slow to run here."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
NEED_A_PEER = ["tools/fuzz/__main__.py", "benchmarks/speed/ezmsg_chain.py", "benchmarks/speed/gnuradio_chain.py"]
# A script finds its neighbours as Python would let it, and no other folder's.
IMPORT_EACH = """
import os, runpy, sys
for script in sys.argv[1:]:
    before, sys.path = sys.path, [os.path.dirname(script), *sys.path]
    runpy.run_path(script)
    sys.path = before
    print(script)
"""


def test_every_script_that_needs_no_peer_library_imports():
    found = {path for folder in ("tools", "benchmarks") for path in (ROOT / folder).rglob("*.py")}
    scripts = sorted(str(path) for path in found - {ROOT / name for name in NEED_A_PEER})
    assert str(ROOT / "tools" / "faults.py") in scripts
    # Scripts change sys.path and the environment, so they get a process of their own.
    result = subprocess.run([sys.executable, "-c", IMPORT_EACH, *scripts], capture_output=True, text=True, timeout=120)
    assert result.stdout.splitlines() == scripts, result.stderr
