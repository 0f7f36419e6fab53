"""Each part imports only those below it, and the shipped nodes use only what anyone can."""

import ast
import subprocess
import sys
import tomllib
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

import networkx as nx
import pytest

import flowcore
from flowcore.graph.registry import registered

ROOT = Path(__file__).parents[1]
# From the bottom up.
LAYERS = [
    "core",
    "authoring",
    "formats",
    "device",
    "graph",
    "clocks",
    "engine",
    "run",
    "draw",
    "net",
    "report",
    "agreement",
    "deploy",
    "api",
    "testing",
    "web",
    "cli",
]
PUBLIC = ["", ".authoring", ".device", ".device.zeromq", ".formats", ".formats.nmea", ".formats.wfdb"]
UPLOADER = "flowcore.web.clinic.uploader"


def module_name(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(["flowcore", *parts[parts[0] == "flowcore" :]]).removesuffix(".__init__")


FILES = {module_name(path): path for top in ("flowcore", "nodes") for path in (ROOT / top).rglob("*.py")}
TREES = {name: ast.parse(path.read_text(encoding="utf-8")) for name, path in FILES.items()}


def imports_of(name):
    """Yield each (module, name) that a module imports from flowcore, lazily too. The name is "" for a whole module."""
    package = name if FILES[name].stem == "__init__" else name.rpartition(".")[0]
    for node in ast.walk(TREES[name]):
        if isinstance(node, ast.Import):
            yield from ((each.name, "") for each in node.names if each.name.split(".")[0] == "flowcore")
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            for each in node.names if module.split(".")[0] == "flowcore" else ():
                yield (f"{module}.{each.name}", "") if f"{module}.{each.name}" in FILES else (module, each.name)


def within(package):
    return [name for name in FILES if f"{name}.".startswith(f"{package}.")]


def test_every_part_has_its_layer():
    parts = {name.split(".")[1] for name in FILES if name != "flowcore"}
    assert parts - {"__main__", "_ext", "nodes", "old_names"} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_below_it(layer):
    allowed = {*LAYERS[: LAYERS.index(layer) + 1], "_ext", "kernel"}
    if LAYERS.index(layer) > LAYERS.index("api"):
        allowed.add("flowcore")
    upwards = [
        (name, module, item)
        for name in within(f"flowcore.{layer}")
        for module, item in imports_of(name)
        if item != "__version__" and module.removeprefix("flowcore.").split(".")[0] not in allowed
    ]
    assert upwards == []


@pytest.mark.parametrize("depth", [3, 4, 9], ids=["folders", "inner folders", "modules"])
def test_there_are_no_import_circles(depth):
    def part(name):
        return ".".join(name.split(".")[:depth])

    # The package itself only hands out names from the layers.
    edges = {(part(name), part(module)) for name in FILES for module, _ in imports_of(name) if module != "flowcore"}
    graph = nx.DiGraph([(one, other) for one, other in edges if one != other])
    assert [sorted(each) for each in nx.strongly_connected_components(graph) if len(each) > 1] == []


def test_shipped_nodes_import_only_public_names():
    public = {f"flowcore{each}": ["", *import_module(f"flowcore{each}").__all__] for each in PUBLIC}
    own = ("flowcore.nodes", "flowcore.kernel", *(f"flowcore._ext.{each.name}" for each in (ROOT / "nodes").iterdir()))
    private = [
        (name, module, item)
        for package, also in [("flowcore.nodes", own), (UPLOADER, ("flowcore.web.clinic",))]
        for name in within(package)
        for module, item in imports_of(name)
        if not module.startswith(also) and item not in public.get(module, [])
    ]
    assert private == []
    assert all(target.startswith(("flowcore.nodes.", UPLOADER)) for target in registered().values())


def test_the_bases_have_taken_no_name_since_the_release():
    """A node of one's own may use any other name. `label` was read, but not declared."""
    names = "close exact examples finish inputs latency mixed_rates notes now open outputs parameter_value parameters"
    of_node = {*names.split(), "restore", "retune", "save", "settling", "setup", "start", "state"}
    names = "default_duration endless ends_at label live origin progress read reports_restarts silent_outputs"
    of_source = {*of_node, *names.split(), "simulated", "when_full"}
    for base, taken in [(flowcore.Node, of_node), (flowcore.Source, of_source)]:
        assert {name for name in dir(base) if name.isidentifier() and not name.startswith("_")} == taken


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
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = [path.parent for top in ("flowcore", "nodes", "graphs") for path in (ROOT / top).rglob("__init__.py")]
    names = [".".join(folder.relative_to(ROOT).parts).removeprefix("flowcore").lstrip(".") for folder in folders]
    assert sorted(listed) == sorted(f"flowcore.{name}".rstrip(".") for name in names)
