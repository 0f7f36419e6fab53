"""Keeps a run from writing over a file that it reads, or writing one file twice."""

from collections.abc import Iterable
from pathlib import Path

from ..errors import Fault, GraphError, Place
from ..graph.plan import Plan


def check_files(plan: Plan, also_written: Iterable[Path] = ()) -> None:
    """A node tells its files by the attributes `files_read` and `files_written`. Raises GraphError."""
    nodes = plan.nodes.values()
    users = {path.resolve(): each.name for each in nodes for path in getattr(each.node, "files_read", ())}
    writes = [(path, each.name, each.flat.place) for each in nodes for path in getattr(each.node, "files_written", ())]
    for path, name, place in [*writes, *((path, "an output", Place("--out")) for path in also_written)]:
        if path.resolve() in users:
            cause = f"{name} would replace {path}, which '{users[path.resolve()]}' uses"
            raise GraphError(Fault(place, cause, "write to another place"))
        users[path.resolve()] = name
