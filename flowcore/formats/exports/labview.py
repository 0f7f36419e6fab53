"""LabVIEW's measurement files (.lvm): a header for the file, one for the channels, and then named columns."""

from dataclasses import replace

from ...core.errors import InputError
from ..layout.description import TableLayout, count_columns
from ..times.stamps import read_date
from .head import Head, labelled

_NAME = "LabVIEW"
_END = b"***End_of_Header***"
_TIME = "X_Value"


def describe(head: Head) -> TableLayout | None:
    if not head.find("LabVIEW Measurement", 1):
        return None
    named = head.find(rf"{_TIME}([\t,])", 200)
    if named is None:
        raise head.damaged(0, _NAME, "names no columns")
    place, separator = named[0], named[1][1]
    # The channels' header comes last, so its date is the one that stays.
    keys = {key: cells for key, *cells in (line.split(separator) for line in head.lines[:place])}
    if keys.get("Multi_Headings") == ["Yes"] and sum(chunk.count(_END) for chunk in head.whole()) > 2:
        raise InputError(f"{head.path}: it has several segments with headers", "save it with 'one header only'")
    names = head.lines[place].split(separator)
    units = ["s", *keys.get("Y_Unit_Label", []), *[""] * len(names)]
    labels = [labelled(name, "s" if name == _TIME else units[column]) for column, name in enumerate(names)]
    layout = head.body(place + 1, labels)
    times = tuple(column for column, name in enumerate(names) if name == _TIME)
    has_comments = names[-1] == "Comment"
    date, clock = (next(iter(keys.get(key, [])), "") for key in ("Date", "Time"))
    layout = replace(
        layout,
        format=_NAME,
        positions=count_columns(len(labels)),
        spare=(*times, len(names) - 1) if has_comments else times,
        optional=1 if has_comments else 0,
        started=read_date(f"{date} {clock[:15]}"),
    )
    intervals = set(filter(None, keys.get("Delta_X", [])))
    if len(intervals) > 1:
        raise head.damaged(place - 1, _NAME, "states channels of different rates")
    # The interval has only six decimals, so the times tell the rate better.
    if layout.first_cells(0):
        return replace(layout, time=0)
    return replace(layout, rate=head.rate(place - 1, _NAME, min(intervals, default=""), 1))
