"""Each part of the engine imports only those below it, and none imports a particular node."""

import ast
import subprocess
import sys
import tomllib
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


def test_every_package_is_listed_for_the_wheel():
    root = SOURCE.parent
    listed = tomllib.loads((root / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = [path.parent for top in ("flowcore", "nodes", "graphs") for path in (root / top).rglob("__init__.py")]
    names = [".".join(folder.relative_to(root).parts).removeprefix("flowcore").lstrip(".") for folder in folders]
    assert sorted(listed) == sorted(f"flowcore.{name}".rstrip(".") for name in names)
