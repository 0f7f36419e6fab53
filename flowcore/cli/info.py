"""`flowcore info`: what a recording holds."""

import json
from dataclasses import asdict, replace
from datetime import timedelta
from typing import Any

from .. import formats
from ..formats.contracts import Contents
from ..labels import Label, choose
from .summary import note_lines
from .terminal import columns

_FORMAT = 1


def contents_of(address: str, hints: dict[str, Any]) -> Contents:
    path, wanted = formats.split_address(address)
    contents = formats.list_contents(path, **hints)
    places = choose([Label(each.name, each.unit, each.name) for each in contents.channels], wanted, path)
    return replace(contents, channels=[contents.channels[place] for place in places])


def as_json(contents: Contents) -> str:
    started = contents.started and contents.started.isoformat()
    return json.dumps({**asdict(contents), "format": _FORMAT, "file_format": contents.format, "started": started})


def as_text(address: str, contents: Contents) -> str:
    lines = [f"{address}: {contents.format}" + (f", started {contents.started}" if contents.started else "")]
    if contents.simulated:
        lines.append("The data is simulated: it comes from no person.")
    rows = [
        [each.name, each.unit, f"{each.rate_hz:.10g} Hz", f"{each.samples:,}", _length(each.samples / each.rate_hz)]
        for each in contents.channels
    ]
    if rows:
        lines.append(columns([["Channel", "Unit", "Rate", "Samples", "Length"], *rows], "  "))
    if rows := [[each.name, f"{each.count:,}", ", ".join(each.fields)] for each in contents.events]:
        lines.append(columns([["Events", "Count", "Fields"], *rows], "  "))
    return "\n".join([*lines, *note_lines(contents.notes)])


def _length(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds))) if 600 <= seconds < 1e12 else f"{seconds:.4g} s"
