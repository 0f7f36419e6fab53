"""What `run` and `check` print."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..core.notes import DataLoss
from .terminal import columns

if TYPE_CHECKING:
    from ..graph.plan import Plan

_MOST_LINES = 5


def _seconds(seconds: float) -> str:
    return f"{seconds:,.1f} s" if seconds >= 10 else f"{seconds:.3g} s"


def _amount(stream: dict[str, Any]) -> str:
    if stream["kind"] == "events":
        return f"{stream['count']:,} event{'s' * (stream['count'] != 1)}"
    channels = len(stream["channels"])
    units = ", ".join(filter(None, dict.fromkeys(stream["units"])))
    facts = [
        f"{stream['count']:,} samples at {stream['rate_hz']:g} Hz",
        f"{channels} channels" * (channels > 1),
        units,
    ]
    return ", ".join(filter(None, facts))


def note_lines(notes: Iterable[str]) -> list[str]:
    return [f"{'Warning' if isinstance(note, DataLoss) else 'Note'}: {note}" for note in notes]


def run_summary(record: dict[str, Any], folder: Path | None, host: str = "") -> str:
    lines = [
        f"{record['graph']['name']}{host and f' on {host}'}: {record['status']}, "
        f"{_seconds(record['duration_s'])} of signal in {_seconds(record['wall_s'])}"
    ]
    if record["simulated"]:
        is_mixed = not all(each["simulated"] for each in record["inputs"].values())
        lines.append(
            "Some of the data is simulated." if is_mixed else "The data is simulated: it comes from no person."
        )
    rows = [["in", name, _amount(each), f"from {each['from']}"] for name, each in record["inputs"].items()]
    rows += [
        ["out", name, _amount(each), f"to {folder / each['file']}" if folder and "file" in each else ""]
        for name, each in record["outputs"].items()
    ]
    lines += [columns(rows, "  ")] if rows else []
    gaps = record["gaps"]
    lines += [
        f"Gap in {gap['stream']} at {gap['start_s']:.3f} s, {gap['samples']:,} sample(s): {gap['reason']}"
        for gap in gaps[:_MOST_LINES]
    ]
    if more := len(gaps[_MOST_LINES:]) + record["gaps_unlisted"]:
        lines.append(f"… and {more:,} more gaps" + (", in run.json" if folder else ""))
    lines += note_lines(record["notes"])
    if record["outputs"] and not folder:
        lines.append("The outputs were not kept; add --out DIR to write them.")
    return "\n".join(lines)


def plan_summary(plan: "Plan") -> str:
    rows = [
        ["in", name, str(plan.inputs[name].spec) if name in plan.inputs else "not bound"] for name in plan.flat.inputs
    ]
    rows += [["out", name, str(plan.outputs[name].spec) if name in plan.outputs else ""] for name in plan.flat.outputs]
    lines = [f"{plan.about['name']}: no faults found", *([columns(rows, "  ")] if rows else [])]
    lines += note_lines(plan.notes)
    if plan.unchecked:
        lines.append(
            f"Rates and units were not checked for {len(plan.unchecked)} node(s); bind the inputs with --in for that."
        )
    return "\n".join(lines)
