"""Each part of the engine imports only those below it, and none imports a particular node."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

SOURCE = Path(__file__).parents[1] / "flowcore"
FORBIDDEN = {
    "cli": {"nodes"},
    "net": {"nodes", "cli", "report"},
    "report": {"nodes", "cli", "runtime"},
    "runtime": {"nodes", "cli", "report", "net"},
    "graph": {"nodes", "cli", "report", "runtime", "formats"},
    "formats": {"agreement", "nodes", "cli", "report", "runtime", "graph", "node"},
}


@pytest.mark.parametrize("layer", FORBIDDEN)
def test_a_layer_imports_only_those_below_it(layer):
    imported = set()
    for path in (SOURCE / layer).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and (node.level == 2 or (node.module or "").startswith("flowcore")):
                module = (node.module or "").removeprefix("flowcore").lstrip(".")
                imported |= {module.split(".")[0]} if module else {each.name for each in node.names}
    assert imported and not imported & FORBIDDEN[layer]


def test_embedding_has_no_side_effects_and_needs_no_heavy_import():
    code = """
import logging, signal, sys, threading
before = signal.getsignal(signal.SIGINT), list(sys.path)
import flowcore
assert "numpy" not in sys.modules
flowcore.load("piezo").run(duration=2)
assert before == (signal.getsignal(signal.SIGINT), sys.path)
assert not logging.getLogger().handlers and threading.active_count() == 1
print(sorted({"scipy", "pandas", "matplotlib", "wfdb"} & sys.modules.keys()))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
