"""Upgrades checkpoints of format 1. They do not hold their graphs, so those of their release lie in this folder."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ....engine.engine import Engine


def upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """Return the state in the present layout. Streams and readers go by their positions until `name_streams`."""
    if "network" not in state:
        return state
    network, sources = state.pop("network"), state["sources"]
    steps = {name: {**step, "versions": {}, "relearned": []} for name, step in network["steps"].items()}
    return {
        "entries": [],
        **state,
        "shipped_graphs": {path.stem: path.read_text("utf-8") for path in Path(__file__).parent.glob("*.yaml")},
        "own_graphs": {},
        "sources": {name: _facts(facts) for name, facts in sources.items()},
        "inputs": {name: _by_position(facts["files"]) for name, facts in sources.items()},
        "dataflow": {"steps": steps, "streams": _by_position(list(map(_stream, network["streams"])))},
        "links": state["links"] or [],
        "complete": state["complete"] or state["links"] is None,
    }


def _by_position(items: list[Any]) -> dict[str, Any]:
    return {str(position): each for position, each in enumerate(items)}


def _facts(facts: dict[str, Any]) -> dict[str, Any]:
    mark = facts["mark"]
    timing = mark and {"first": mark[0], "rate": mark[1], "started": None, "from_midnight": len(mark) > 2}
    return {"until_stopped": False, **facts, "timing": timing, "lacks_date": True, "digests": facts["files"]}


def _stream(stream: dict[str, Any]) -> dict[str, Any]:
    waiting = stream.get("waiting") or [[] for _ in stream["readers"]]
    readers = [
        {"position": position, "padded": padded, "closed": closed, "waiting": events}
        for (position, padded, closed), events in zip(stream["readers"], waiting, strict=True)
    ]
    return {**stream, "readers": _by_position(readers), "repeats_until": float("-inf")}


def name_streams(saved: dict[str, Any], engine: Engine) -> None:
    """Put names in place of positions, which are those in the engine's order."""
    dataflow, named = engine.dataflow, {}
    relayed = [f"missing on host '{host}'" for host in engine.plan.elsewhere.values()]
    for (name, stream), state in zip(dataflow.streams_by_name().items(), saved["streams"].values(), strict=False):
        readers = zip(stream.readers, state["readers"].values(), strict=False)
        named[name] = {**state, "readers": {dataflow.readers[reader]: each for reader, each in readers}}
        if gaps := state.get("gaps"):
            gaps["reason"] = None if gaps["reason"] in relayed else gaps["reason"]
            gaps["closed"] = [[*gap[:2], None if gap[2] in relayed else gap[2], gap[3]] for gap in gaps["closed"]]
    saved["streams"] = named


def digests(files: Mapping[str, Path]) -> dict[str, str]:
    """Return the digests that this format has: of a file's size and its first MiB."""
    found = {}
    for key, path in files.items():
        if path.is_file():
            with path.open("rb") as file:
                found[key] = f"{path.stat().st_size}:{hashlib.sha256(file.read(1 << 20)).hexdigest()[:16]}"
    return found
