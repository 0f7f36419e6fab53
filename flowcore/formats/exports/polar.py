"""Polar Sensor Logger: the phone's time of day, the sensor's clock in ns if it has one, and then the values."""

from dataclasses import replace

from ...core.labels import fold, read_label
from ..layout.description import TableLayout
from ..times.stamps import read_date
from .head import Head


def describe(head: Head) -> TableLayout | None:
    found = head.find(r'Phone timestamp"?\s*([;,\t])', 4)
    if found is None:
        return None
    labels = [read_label(cell.strip('" ')) for cell in head.lines[found[0]].split(found[1][1])]
    layout = head.body(found[0] + 1, labels)
    names = [fold(label.name) for label in labels]
    times = [column for column, name in enumerate(names) if name.endswith("timestamp")]
    return replace(
        layout,
        format="Polar Sensor Logger",
        time=next((column for column in times if labels[column].unit), 0),
        spare=tuple(times),
        started=read_date(next(iter(layout.first_cells(0)), "")),
        # Variability and breathing follow the heart rate only once they are known.
        optional=len(labels) - 2 if "hr" in names else 0,
        irregular=any("interval" in name and name.startswith(("rr", "pp")) for name in names),
    )
