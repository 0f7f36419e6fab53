"""OpenSignals (BITalino, biosignalsplux): a line of JSON describes each device, and their columns follow in turn."""

import json
from collections import Counter
from dataclasses import replace
from typing import Any

from ...core.labels import Label
from ..layout.description import SampleCounter, TableLayout, count_columns
from ..times.stamps import read_date
from .head import Head, labelled

_NAME = "OpenSignals"
# nSeq has 4 bits on a BITalino, and more on other devices.
_MODULI = (16, 128, 256, 4096, 1 << 16, 1 << 32)


def describe(head: Head) -> TableLayout | None:
    if not head.find(r"#\s*OpenSignals Text File Format"):
        return None
    described, end = head.find(r"#\s*\{", 20), head.find(r"#\s*EndOfHeader", 20)
    if not (described and end):
        raise head.damaged(0, _NAME, "is incomplete")
    place = described[0]
    try:
        devices = sorted(_read_json(head.lines[place]).values(), key=lambda device: device.get("position", 0))
        rates = {head.rate(place, _NAME, str(device["sampling rate"])) for device in devices}
        labels = [label for order, device in enumerate(devices, 1) for label in _labels(device, order, len(devices))]
        first, (rate,) = devices[0], rates
        counter = SampleCounter(0, _MODULI) if first["column"][0] == "nSeq" else None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise head.damaged(place, _NAME, "does not give the columns and one sampling rate") from None
    # In a plain table, a counter that does not start again soon passes for the time.
    positions = count_columns(len(labels), 0 if head.counts_first_column() else None)
    # A sensor's name serves if only one channel has it; `ch6` is the column's name in any table without a header.
    uses = Counter(name for label in labels for name in label.others)
    labels = [
        replace(label, others=(*(name for name in label.others if uses[name] == 1), f"ch{position}"))
        for position, label in zip(positions, labels, strict=True)
    ]
    if sensors := [f"{label.name} is {label.others[0]}" for label in labels if len(label.others) > 1]:
        head.note(", ".join(sensors[:20]))
    started = read_date(f"{first.get('date')} {first.get('time')}")
    layout = head.body(end[0] + 1, labels)
    return replace(layout, format=_NAME, positions=positions, rate=rate, started=started, counter=counter)


def _read_json(line: str) -> Any:
    text = line[line.index("{") :]
    return json.loads(text.replace('""', '"') if text.startswith('{""') else text)


def _labels(device: Any, order: int, devices: int) -> list[Label]:
    """Label a device's columns. The analogue ones come last, and the header states no unit for converted values."""
    names, sensors = [str(name) for name in device["column"]], [str(name) for name in device.get("sensor", [])]
    unit = "" if device.get("convertedValues") else "counts"
    suffix = f" {order}" if devices > 1 else ""
    others = max(len(names) - len(sensors), 0)
    return [labelled(name + suffix) for name in names[:others]] + [
        labelled(name + suffix, unit, sensor) for name, sensor in zip(names[others:], sensors, strict=False)
    ]
