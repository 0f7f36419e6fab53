"""The account of a run, as plain JSON data: what run.json holds."""

import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import __version__
from .._ext.engine.buffers import SignalStream, Stream
from ..core.errors import describe
from ..core.streams import Spec
from ..engine.engine import Engine
from ..engine.source_step import SourceStep
from ..engine.steps import NodeStep
from ..graph.ports import Feed

FORMAT = 1


def make_record(engine: Engine) -> dict[str, Any]:
    plan, network = engine.plan, engine.network
    input_names = {feed.source: name for name, feed in plan.inputs.items()}
    scanned = {
        input_names.get(endpoint, stream.name): stream
        for endpoint, stream in network.streams.items()
        if isinstance(stream, SignalStream) and stream.gaps
    }
    gaps = [gap for name, each in scanned.items() for gap in each.gaps.entries(name, each.spec, each.written)]
    steps = network.steps.values()
    record = {
        "format": FORMAT,
        "version": __version__,
        "graph": plan.about,
        "parameters": plan.flat.parameters,
        "simulated": any(stream.spec.simulated for stream in network.streams.values()),
        "status": engine.status,
        "error": engine.error and describe(engine.error),
        "duration_s": round(engine.position - engine.origin, 9),
        "wall_s": engine.wall_s or time.monotonic() - engine.began,
        "inputs": {
            name: {
                "from": getattr(plan.nodes[feed.source.node].node, "label", feed.source.node),
                **_stream(engine, feed),
            }
            for name, feed in plan.inputs.items()
        },
        "outputs": {name: _stream(engine, feed) for name, feed in plan.outputs.items()},
        "gaps": sorted(gaps, key=lambda gap: gap["start_s"]),
        "gaps_unlisted": sum(stream.gaps.unlisted for stream in scanned.values()),
        "changes": sorted((each for step in steps for each in step.changes), key=lambda each: each["time_s"]),
        "notes": [*plan.notes, *(f"{step.name}: {note}" for step in steps for note in _notes(step))],
        "counts": {step.name: _counts(step) for step in steps},
    }
    return {key: _json(value) for key, value in record.items()}


def merge_records(parts: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
    """Several hosts' records as one. A gap that reached further hosts is listed where it arose."""
    records = list(parts.values())
    worst = max(records, key=lambda each: ("finished", "paused", "stopped", "failed").index(each["status"]))
    merged = {**worst, "hosts": {host: record["status"] for host, record in parts.items()}}
    for key in ("duration_s", "wall_s", "gaps_unlisted"):
        merged[key] = max(record[key] for record in records)
    for key in ("inputs", "outputs", "counts", "clocks"):
        if any(key in record for record in records):
            merged[key] = {name: each for record in records for name, each in record.get(key, {}).items()}
    for key in ("changes", "entries"):
        if any(key in record for record in records):
            listed = (each for record in records for each in record.get(key, ()))
            merged[key] = sorted(listed, key=lambda each: each["time_s"])
    relayed = [f"missing on host '{host}'" for host in parts]
    gaps = [gap for record in records for gap in record["gaps"] if gap["reason"] not in relayed]
    merged["gaps"] = sorted({str(gap): gap for gap in gaps}.values(), key=lambda gap: gap["start_s"])
    merged["notes"] = list(dict.fromkeys(note for record in records for note in record["notes"]))
    return merged


def _stream(engine: Engine, feed: Feed) -> dict[str, Any]:
    stream: Stream = engine.network.streams[feed.source]
    spec = feed.spec
    common = {"count": stream.written, "simulated": spec.simulated}
    if isinstance(spec, Spec):
        return {"kind": "signal", **common, "rate_hz": spec.rate, "channels": spec.names, "units": spec.units}
    return {"kind": "events", **common, "fields": list(spec.fields)}


def _counts(step: NodeStep) -> dict[str, Any]:
    return {
        "type": step.planned.flat.type_name,
        "calls": step.calls,
        "seconds": step.nanoseconds / 1e9,
        "in": sum(reader.position - reader.padded for reader in step.readers),
        "out": sum(stream.written for stream in step.outputs),
    }


def _notes(step: NodeStep) -> list[str]:
    notes = list(step.node.notes())
    # Branches of one source differ in length only by what their nodes add, which is no loss.
    if len({feed.origins for feed in step.planned.feeds if feed}) > 1:
        notes += [
            f"'{reader.stream.name}' is shorter than what it joins, so {reader.padded:,} samples count as missing"
            for reader in step.readers
            if reader.padded
        ]
    if isinstance(step, SourceStep) and step.live and step.live.dropped_events:
        notes.append(f"{step.live.dropped_events:,} events were dropped because the graph fell behind")
    if isinstance(step, SourceStep) and step.unprocessed:
        notes.append(f"the run was stopped with {step.unprocessed:,} samples or events read but not yet processed")
    if step.finished:
        notes += [f"the run ended before the change of '{name}' at {at:g} s" for at, name, _ in step.scheduled]
    return notes


def _json(value: object) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _json(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_json(each) for each in value]
    is_plain = isinstance(value, bool | int | str | None) or (isinstance(value, float) and math.isfinite(value))
    return value if is_plain else str(value)
