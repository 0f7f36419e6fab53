"""Keeps a run from writing over a file that it reads, or writing one file twice."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..core.errors import Fault, GraphError, Place
from ..core.node import UsesFiles
from ..graph.plan import Plan


def check_files(plan: Plan, also_written: Iterable[Path] = ()) -> None:
    """A node tells its files by the attributes `files_read` and `files_written`. Raises GraphError."""
    nodes: list[Any] = [each for each in plan.nodes.values() if isinstance(each.node, UsesFiles)]
    users = {path.resolve(): each.name for each in nodes for path in each.node.files_read()}
    writes = [(path, each.name, each.flat.place) for each in nodes for path in each.node.files_written()]
    for path, name, place in [*writes, *((path, "an output", Place("--out")) for path in also_written)]:
        if path.resolve() in users:
            cause = f"{name} would replace {path}, which '{users[path.resolve()]}' uses"
            raise GraphError(Fault(place, cause, "write to another place"))
        users[path.resolve()] = name
