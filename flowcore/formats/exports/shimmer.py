"""Shimmer's Consensys: a `sep=` line, names such as `Shimmer_40AC_GSR_Range_CAL`, and a row of units."""

import re
from dataclasses import replace

from ...core.labels import Label
from ..layout.description import TableLayout, count_columns
from .head import Head, labelled

_TIME = r"(\w*?)_?Timestamp(Sync)?(_Unix|_FormattedUnix|_Shimmer)?_CAL"
_UNITS = {"no_units": "", "no units": "", "degrees celsius": "degC", "degrees": "deg", "kohms": "kOhm"}


def describe(head: Head) -> TableLayout | None:
    found = head.find(rf'(?:.*[\t,;"])?{_TIME}\b', 4)
    if found is None:
        return None
    place, device = found[0], found[1][1]
    names, units = (
        [cell.strip('" ') for cell in re.split(r"[\t,;]", line)] for line in [*head.lines[place : place + 2], ""][:2]
    )
    has_units = not re.match(r"[-\d]", units[0])
    units = (units if has_units else []) + [""] * len(names)
    labels = [_label(name, unit, device) for name, unit in zip(names, units, strict=False)]
    times = [column for column, name in enumerate(names) if re.search(rf"{_TIME}$", name, re.IGNORECASE)]
    if not times:
        return None
    # The device's own clock is steadier than the computer's.
    time = min(times, key=lambda column: ("system" in names[column].lower(), "unix" not in names[column].lower()))
    labels[time] = labelled("time", labels[time].unit or "ms")
    # In a plain table the row of units is the header, and `ms` there names the time.
    positions = count_columns(len(labels), next((column for column in times if units[column] == "ms"), None))
    layout = head.body(place + 2 if has_units else place + 1, labels)
    return replace(layout, format="Shimmer", positions=positions, time=time, spare=tuple(times))


def _label(name: str, unit: str, device: str) -> Label:
    unit = _UNITS.get(unit.rstrip("*").lower(), re.sub(r"[()*]", "", unit))
    return labelled(name, unit, name.removeprefix(f"{device}_").removesuffix("_CAL"))
