"""Decide what each plot shows. The module `figures` draws them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import cycle
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ..core.labels import field_unit
from ..core.streams import Samples
from .event_log import MOST_SAMPLED, EventLog
from .markup import duration
from .signal_log import MOST_TRACES, SignalLog

Span = tuple[float, float]

_COLOURS = ("#c8442b", "#1f66a8", "#1b8a6b", "#9b59a6", "#b8860b", "#55626e")
_MARK_COLOURS = ("#c8442b", "#1b8a6b", "#9b59a6", "#b8860b")
_INPUT_COLOUR = "#46535f"
_OUTPUT_COLOUR = "#1f66a8"
_SPREAD_COLOUR = "#bcd3e8"


@dataclass(frozen=True)
class Series:
    """One set of points in a plot.

    A line, dots and steps go through `values`. A band and bars reach from `values` up to `high`. Marks have only
    `times`.
    """

    style: Literal["line", "dots", "steps", "band", "bars", "marks"]
    colour: str
    times: Samples
    values: Samples = field(default_factory=lambda: np.empty(0))
    high: Samples = field(default_factory=lambda: np.empty(0))
    label: str = ""


@dataclass(frozen=True)
class Image:
    """`values` has a row for each name, and a column between each two `edges` in time."""

    edges: Samples
    values: Samples
    names: Sequence[str]


@dataclass(frozen=True)
class Panel:
    title: str
    detail: str
    unit: str
    series: Sequence[Series] = ()
    gaps: Sequence[Span] = ()
    image: Image | None = None
    #: Names for the values 0, 1, 2, …
    levels: Sequence[str] = ()

    @property
    def has_plot(self) -> bool:
        return bool(self.series or self.image)


def signal_overview(name: str, log: SignalLog, is_input: bool) -> Iterator[Panel]:
    spec, envelope = log.spec, log.envelope
    if not envelope.length:
        yield Panel(name, "no samples", "")
        return
    edges = spec.start + envelope.edges / spec.rate
    lacking = envelope.present < np.diff(envelope.edges)
    if spec.channels > MOST_TRACES and len(set(spec.units)) == 1 and envelope.present.any():
        which = "all" if log.channels == spec.channels else f"the first {log.channels:,} of"
        detail = f"{which} {spec.channels:,} channels; colour is the highest value in each "
        detail += duration(envelope.width / spec.rate)
        image = Image(edges, envelope.high, spec.names[: log.channels])
        yield Panel(name, detail, spec.unit, gaps=_spans(edges, np.logical_and.reduce(lacking)), image=image)
        if _is_spectrum(log):
            return
    colour = _INPUT_COLOUR if is_input else _OUTPUT_COLOUR
    middles = (edges[:-1] + edges[1:] - 1 / spec.rate) / 2
    for channel in range(log.traces):
        low, high = envelope.low[channel], envelope.high[channel]
        series = Series("line" if envelope.width == 1 else "band", colour, middles, low, high)
        detail = _describe(log, channel, is_input)
        if not envelope.present[channel].any():
            detail += "; every sample is missing"
        yield Panel(name, detail, spec.units[channel], [series], _spans(edges, lacking[channel]))


def signal_closeup(
    name: str, log: SignalLog, is_input: bool, span: Span, events: Mapping[str, Samples]
) -> Iterator[Panel]:
    if _is_spectrum(log):
        return
    if (kept := log.between(*span)) is None:
        yield Panel(name, "no samples were kept from this stretch", "")
        return
    times, values = kept
    marks = [
        Series("marks", colour, at + log.spec.lag, label=stream)
        for colour, (stream, at) in zip(cycle(_MARK_COLOURS), events.items())
    ]
    edges = np.append(times, times[-1] + 1 / log.spec.rate)
    for channel, trace in enumerate(values):
        detail = _describe(log, channel, is_input)
        if marks and log.spec.lag:
            detail += f"; marks moved by its delay of {duration(log.spec.lag)}"
        line = Series("line", _INPUT_COLOUR if is_input else _OUTPUT_COLOUR, times, trace)
        yield Panel(name, detail, log.spec.units[channel], [*marks, line], _spans(edges, np.isnan(trace)))


def event_overview(name: str, log: EventLog, gaps: Sequence[Span]) -> Iterator[Panel]:
    """Yield a panel for each unit; fields without one have nothing in common, and get a panel each."""
    if not log.count:
        yield Panel(name, "no events", "")
        return
    if log.is_a_table or log.has_a_curve:
        return
    if log.fits_a_timeline:
        yield _timeline(name, log)
        return
    envelope = log.envelope
    middles = envelope.low[0] / 2 + envelope.high[0] / 2
    groups: dict[tuple[str, str], list[int]] = {}
    for row, field_name in enumerate(log.numeric, 1):
        # A flag that never changes is told better by the table.
        is_idle = log.spec.fields[field_name] is bool and np.ptp(log.statistics(field_name)[2:]) == 0
        if envelope.present[row].any() and not is_idle:
            unit = field_unit(field_name)
            groups.setdefault((unit, "" if unit else field_name), []).append(row)
    if not groups:
        marks = Series("marks", _COLOURS[0], middles if log.thinned else log.sample[0])
        yield Panel(name, "times of events", "", [marks], gaps)
    detail = f"dots: a random {MOST_SAMPLED:,} of {log.count:,} events; pale bars: the range of all"
    for (unit, _), rows in groups.items():
        for first in range(0, len(rows), len(_COLOURS)):
            series = []
            for colour, row in zip(_COLOURS, rows[first:], strict=False):
                if log.thinned:
                    series.append(Series("bars", colour, middles, envelope.low[row], envelope.high[row]))
                series.append(Series("dots", colour, log.sample[0], log.sample[row], label=log.numeric[row - 1]))
            yield Panel(name, detail if log.thinned else "", unit, series, gaps)


def curves(name: str, log: EventLog) -> Iterator[Panel]:
    """Plot each mean of the latest average against the time from its events, within a band of one SD."""
    columns = dict(zip(log.numeric, log.curve[1:], strict=True))
    times = columns.pop("offset_ms") / 1000
    counts = columns.pop("count", None)
    detail = f"at {duration(log.curve[0, 0])}" + ("" if counts is None else f", of {counts[0]:,.0f} epochs")
    spreads = {each: "sd".join(each.rsplit("mean", 1)) for each in columns if "mean" in each}
    for field_name, values in columns.items():
        if field_name not in spreads.values():
            series = [Series("line", _OUTPUT_COLOUR, times, values, label=field_name)]
            if (spread := columns.get(spreads.get(field_name, ""))) is not None:
                series.insert(0, Series("band", _SPREAD_COLOUR, times, values - spread, values + spread, "± SD"))
            yield Panel(name, detail, field_unit(field_name), series)


def _timeline(name: str, log: EventLog) -> Panel:
    """Plot events such as modes or alarms by their names. The table has their other fields."""
    named = next(iter(log.tallies))
    levels = list(log.tallies[named])
    times, heights = log.sample[0], np.array([levels.index(str(event[named])) for event in log.first], float)
    series = [Series("dots", _COLOURS[0], times, heights)]
    if log.spec.fields.get("active") is bool:
        active = np.array([event["active"] for event in log.first])
        series = [
            Series("dots", colour, times[chosen], heights[chosen], label=label)
            for colour, chosen, label in ((_COLOURS[0], active, "raised"), (_COLOURS[2], ~active, "cleared"))
        ]
        series[:0] = [_while_raised(times[heights == each], active[heights == each], each) for each in set(heights)]
    elif named == "mode":
        series.insert(0, Series("steps", _COLOURS[0], times, heights))
    return Panel(name, named, "", series, levels=levels)


def _while_raised(times: Samples, active: NDArray[np.bool_], height: float) -> Series:
    return Series("steps", _COLOURS[0], times, np.where(active, height, np.nan))


def _is_spectrum(log: SignalLog) -> bool:
    return log.spec.channels > MOST_TRACES and all(name.endswith("Hz") for name in log.spec.names)


def _describe(log: SignalLog, channel: int, is_input: bool) -> str:
    spec = log.spec
    words = ["input" if is_input else "output", f"{spec.rate:g} Hz"]
    if spec.channels > 1:
        words.insert(0, spec.names[channel])
    if spec.units[channel]:
        words.append(spec.units[channel])
    subset = f"; traces show the first {log.traces} of {spec.channels:,} channels"
    return ", ".join(words) + (subset if log.traces < spec.channels and not channel else "")


def _spans(edges: Samples, chosen: NDArray[np.bool_]) -> list[Span]:
    changes = edges[np.flatnonzero(np.diff(chosen, prepend=False, append=False))].tolist()
    return list(zip(changes[::2], changes[1::2], strict=True))
