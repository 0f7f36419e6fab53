"""Each part of the engine imports only those below it, and none imports a particular node."""

import ast
import subprocess
import sys
import tomllib
from importlib.util import resolve_name
from pathlib import Path

import pytest

SOURCE = Path(__file__).parents[1] / "flowcore"
LAYERS = {"cli", "web", "report", "net", "runtime", "graph", "formats"}
ALLOWED = {
    "cli": LAYERS,
    "web": {"report", "net", "runtime", "graph", "formats"},
    "report": {"graph", "formats"},
    "net": {"runtime", "graph"},
    "runtime": {"graph", "formats"},
    "graph": set(),
    "formats": set(),
    "": set(),
}


def parts_imported_by(path):
    """Its imports from flowcore, by their first name below that."""
    package = ".".join(path.parent.relative_to(SOURCE.parent).parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            if module.partition(".")[0] == "flowcore":
                yield from (f"{module}.{each.name}".split(".")[1] for each in node.names)


@pytest.mark.parametrize("layer", ALLOWED)
def test_a_layer_imports_only_those_below_it(layer):
    # The package's own __init__, __main__ and testing are the ways in, above all layers.
    paths = (SOURCE / layer).rglob("*.py") if layer else set(SOURCE.glob("[!_]*.py")) - {SOURCE / "testing.py"}
    imported = {part for path in paths for part in parts_imported_by(path)}
    assert imported and imported & {*LAYERS, "nodes"} <= {layer, *ALLOWED[layer]}
    assert layer != "formats" or not imported & {"node", "agreement"}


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
