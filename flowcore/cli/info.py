"""Shows what a recording holds, for `flowcore info`."""

import json
from dataclasses import asdict
from datetime import timedelta
from typing import Any

from .. import formats
from ..formats import ChannelInfo, Contents
from .terminal import columns, note_lines

_FORMAT = 1


def contents_of(address: str, hints: dict[str, Any]) -> Contents:
    return formats.list_contents(*formats.split_address(address), **hints)


def as_json(contents: Contents) -> str:
    started = contents.started and contents.started.isoformat()
    facts = asdict(contents)
    facts["positions"] = [each.pop("position") or None for each in facts["channels"]]
    return json.dumps({**facts, "format": _FORMAT, "file_format": contents.format, "started": started})


def as_text(address: str, contents: Contents) -> str:
    lines = [f"{address}: {contents.format}" + (f", started {contents.started}" if contents.started else "")]
    if contents.simulated:
        lines.append("The data is simulated: it comes from no person.")
    if rows := list(map(_cells, contents.channels)):
        lines.append(columns([["#", "Channel", "Unit", "Rate", "Samples", "Length"], *rows], "  "))
    if rows := [[each.name, f"{each.count:,}", ", ".join(each.fields)] for each in contents.events]:
        lines.append(columns([["Events", "Count", "Fields"], *rows], "  "))
    return "\n".join([*lines, *note_lines(contents.notes)])


def _cells(channel: ChannelInfo) -> list[str]:
    rate, length = f"{channel.rate_hz:.10g} Hz", _length(channel.samples / channel.rate_hz)
    return [str(channel.position or ""), channel.name, channel.unit, rate, f"{channel.samples:,}", length]


def _length(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds))) if 600 <= seconds < 1e12 else f"{seconds:.4g} s"
