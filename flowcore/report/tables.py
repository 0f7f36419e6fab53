"""The report's tables: of events, and of the run's record."""

from collections.abc import Mapping
from typing import Any

from ..core.labels import field_unit
from .event_log import MOST_LISTED, MOST_SAMPLED, EventLog
from .markup import MOST_ROWS, counted, duration, number, remark, section, table, text

#: The content of run.json, or of one of its entries.
Record = Mapping[str, Any]


def event_tables(name: str, log: EventLog) -> str:
    html = f"<h3>{text(name)} <span>{counted(log.count, 'event')}</span></h3>"
    if log.is_a_table and log.count == 1:
        pairs = [
            f"<div><dt>{text(field)}</dt><dd>{text(_cell(log.first[0][field]) or '–')}</dd></div>"
            for field in log.spec.fields
        ]
        return f'<dl class="figures">{"".join(pairs[:100])}</dl>'
    if log.count > 1 and not (log.fits_a_timeline or log.is_a_table):
        rows = []
        for field in log.numeric:
            count, *figures = log.statistics(field)
            rows.append((field, *map(number, figures), field_unit(field), f"{count:,}"))
        html += table(("Field", "Median", "Lowest", "Highest", "Unit", "Values"), rows, len(rows), (1, 2, 3, 5))
        if log.thinned and rows:
            html += remark(f"Medians are of a random {MOST_SAMPLED:,} events; the other figures are of all.")
    if log.count > MOST_LISTED:
        for field, tally in log.tallies.items():
            counts = [(value, f"{count:,}") for value, count in tally.most_common()]
            if rest := log.count - tally.total():
                counts.append(("(other values)", f"{rest:,}"))
            html += table((field, "Events"), counts, len(counts), (1,))
    # A few events, such as cuff readings, are worth reading one by one; so are those with words.
    if log.named_by or log.is_a_table or log.count <= (MOST_LISTED if log.tallies else 10):
        fields = list(log.spec.fields)
        listed = ([_time(float(event["time_s"])), *(_cell(event[field]) for field in fields)] for event in log.first)
        numeric = [column for column, field in enumerate(fields, 1) if field in log.numeric]
        html += table(["Time (s)", *fields], listed, log.count, (0, *numeric))
    return html


def notes_section(record: Record) -> str:
    """Return the run's notes. Those that tell of lost data go first, so that a long list cannot hide them."""
    warnings = set(record.get("warnings", ()))
    notes = sorted(record["notes"], key=lambda note: note not in warnings)
    paragraphs = []
    for note in notes[:MOST_ROWS]:
        opening = '<p class="notice"><b>Warning.</b> ' if note in warnings else "<p>"
        paragraphs.append(f"{opening}{text(note, 1000)}</p>")
    more = remark(f"{len(notes) - MOST_ROWS:,} more are in run.json.") if len(notes) > MOST_ROWS else ""
    return section("Notes", *paragraphs, more)


def record_sections(record: Record) -> str:
    parameters, changes = record["parameters"], record["changes"]
    changed = (
        (_time(each["time_s"]), _cell(each["sample"]), each["node"], each["parameter"], each["value"])
        for each in changes
    )
    return "".join(
        [
            section("Parameters", table(("Name", "Value"), parameters.items(), len(parameters))),
            section("Inputs", _streams(record["inputs"], "from")),
            section("Outputs", _streams(record["outputs"], "file")),
            section("Gaps", _gaps(record)),
            section(
                "Parameter changes",
                table(("Time (s)", "Sample", "Node", "Parameter", "Value"), changed, len(changes), (0, 1)),
            ),
            section("Nodes", _nodes(record["counts"])),
        ]
    )


def _time(seconds: float | None) -> str:
    return "–" if seconds is None else f"{seconds:.3f}"


def _cell(value: object) -> object:
    return "–" if value is None else number(value) if isinstance(value, float) else value


def _streams(streams: Mapping[str, Record], place: str) -> str:
    def content(stream: Record) -> str:
        if stream["kind"] == "events":
            return counted(stream["count"], "event")
        return f"{counted(stream['count'], 'sample')} at {stream['rate_hz']:g} Hz"

    def channels(stream: Record) -> str:
        pairs = zip(stream.get("channels", ()), stream.get("units", ()), strict=False)
        return _some([f"{name} ({unit})" if unit else name for name, unit in pairs])

    rows = ((name, each.get(place) or "–", content(each), channels(each)) for name, each in streams.items())
    return table(("Name", place.capitalize(), "Content", "Channels"), rows, len(streams))


def _some(names: list[str]) -> str:
    return ", ".join(names[:6]) + (f" and {len(names) - 6:,} more" if len(names) > 6 else "")


def _gaps(record: Record) -> str:
    rows = (
        (
            gap["stream"],
            _some(gap["channels"]),
            _time(gap["start_s"]),
            duration(gap["end_s"] - gap["start_s"]),
            f"{gap['samples']:,}",
            gap["reason"],
        )
        for gap in record["gaps"]
    )
    heads = ("Stream", "Channels", "Start (s)", "Length", "Samples", "Reason")
    return table(heads, rows, len(record["gaps"]) + record["gaps_unlisted"], (2, 3, 4))


def _nodes(counts: Mapping[str, Record]) -> str:
    total = sum(node["seconds"] for node in counts.values()) or 1.0
    rows = (
        (
            name,
            node["type"],
            *(f"{node[key]:,}" for key in ("calls", "in", "out")),
            f"{1000 * node['seconds']:,.2f}",
            f"{node['seconds'] / total:.0%}",
        )
        for name, node in sorted(counts.items(), key=lambda item: -item[1]["seconds"])
    )
    return table(("Node", "Type", "Calls", "In", "Out", "Time (ms)", "Share"), rows, len(counts), range(2, 7))
