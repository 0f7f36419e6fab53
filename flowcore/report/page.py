"""Collect a run's streams, and put its page together."""

from collections.abc import Collection, Mapping
from importlib.resources import files

from ..core.streams import Block, Signal, Spec, StreamSpec
from ..draw.diagram import Diagram
from ..draw.render import to_svg
from .closeup import Windows
from .event_log import EventLog
from .markup import counted, duration, remark, section, text
from .panels import Panel, Span, curves, event_overview, signal_closeup, signal_overview
from .signal_log import MOST_TRACES, SignalLog
from .tables import Record, event_tables, notes_section, record_sections

_TRACES_IN_ALL = 24
_TRACES_BESIDE_IMAGE = 3
_MOST_EVENT_STREAMS = 20
_CROWDED = 30  # panels
_LARGEST_DIAGRAM = 300_000  # characters of SVG
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Report:
    """One self-contained HTML page about a run, from memory that does not grow with the run's length.

    `specs` describes the streams by name; those in `inputs` are the graph's inputs, the rest its outputs.
    """

    def __init__(self, specs: Mapping[str, StreamSpec], inputs: Collection[str] = ()) -> None:
        self._inputs = frozenset(inputs)
        ordered = sorted(specs.items(), key=lambda item: item[0] not in self._inputs)
        signals = {name: spec for name, spec in ordered if isinstance(spec, Spec)}
        self._windows = Windows.suiting(signals.values())
        share = min(MOST_TRACES, max(1, _TRACES_IN_ALL // max(1, len(signals))))
        self._signals = {
            name: SignalLog(spec, self._windows, share if spec.channels <= MOST_TRACES else _TRACES_BESIDE_IMAGE)
            for name, spec in signals.items()
        }
        self._events = {name: EventLog(spec, self._windows) for name, spec in ordered if not isinstance(spec, Spec)}

    def add(self, name: str, block: Block) -> None:
        """Take the next block of a stream. Its arrays may be reused afterwards."""
        if isinstance(block, Signal):
            self._signals[name].add(block)
        else:
            self._events[name].add(block)

    def html(self, record: Record, diagram: Diagram) -> str:
        """Return the page for the blocks so far; `record` is the content of run.json."""
        logs: list[SignalLog | EventLog] = [*self._signals.values(), *self._events.values()]
        for log in logs:
            log.flush()
        start = min([self._windows.origin, *(log.start for log in self._events.values())])
        end = max((log.end for log in logs), default=start)
        if not self._signals:
            end = max(end + 0.02 * (end - start), record["duration_s"])
        name, doc = text(record["graph"]["name"]), " ".join((record["graph"]["doc"] or "").split())
        style = files(__package__).joinpath("page.css").read_text("utf-8")
        return "\n".join(
            [
                '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
                '<meta name="viewport" content="width=device-width, initial-scale=1">',
                f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
                f"<title>{name} – flowcore report</title><style>{style}</style></head><body>",
                f"<header><h1>{name}</h1>",
                f'<p class="doc">{text(doc, 2000)}</p>' if doc else "",
                f"{_notices(record)}<p>{self._summary(record)}</p></header><main>",
                *(section(name, event_tables(name, log)) for name, log in self._summaries().items()),
                notes_section(record),
                self._whole_run(record, (start, end if end > start else start + 1)),
                self._closeup(),
                section("Averages", *map(self._average, self._events)),
                section("Events", self._event_tables()),
                section("Graph", _diagram(diagram)),
                record_sections(record),
                f"</main><footer>flowcore {text(record['version'])}: research software, not a medical device."
                f"<br>Graph: {text(record['graph']['file'] or record['graph']['name'])}</footer>",
                "</body></html>\n",
            ]
        )

    def _summary(self, record: Record) -> str:
        words = f"Processed {duration(record['duration_s'])} of data in {duration(record['wall_s'])}"
        words += f", with {counted(len(record['gaps']) + record['gaps_unlisted'], 'gap')}."
        results = [
            f"{name} ({counted(stream['count'], 'event' if stream['kind'] == 'events' else 'sample')})"
            for name, stream in record["outputs"].items()
        ]
        return text(words + (f" Results: {', '.join(results)}." if results else ""), 1000)

    def _whole_run(self, record: Record, span: Span) -> str:
        gaps = [(gap["start_s"], gap["end_s"]) for gap in record["gaps"]]
        panels: list[Panel] = []
        for name, signal in self._signals.items():
            panels += signal_overview(name, signal, name in self._inputs)
        for name, events in self._events.items():
            panels += event_overview(name, events, gaps)
        if len(panels) > _CROWDED:
            # The page cannot hold them all, so each result's first plot goes ahead of the inputs.
            firsts = {panel.title: panel for panel in reversed(panels) if panel.title not in self._inputs}
            panels.sort(key=lambda panel: firsts.get(panel.title) is not panel)
        banded = any(series.style == "band" for panel in panels for series in panel.series)
        how = remark("Signals span their lowest to highest value at each point, so no peak is lost.")
        return section("Whole run", how if banded else "", _plots(panels, span))

    def _closeup(self) -> str:
        signals = self._signals.values()
        kept = {window for log in signals for window in log.excerpts}
        span = self._windows.choose(kept, max(log.end for log in signals), self._interest) if kept else None
        if span is None:
            return ""
        found = {name: log.between(*span) for name, log in self._events.items() if not log.has_a_curve}
        marks = {name: times for name, times in found.items() if times is not None and len(times)}
        panels: list[Panel] = []
        for name, log in self._signals.items():
            panels += signal_closeup(name, log, name in self._inputs, span, marks)
        words = f"Every sample from {span[0]:.10g} s to {span[1]:.10g} s."
        if unmarked := [name for name, times in found.items() if times is None]:
            words += f" Too many events to mark: {', '.join(unmarked)}."
        return section("Close-up", remark(words), _plots(panels, span)) if panels else ""

    def _average(self, name: str) -> str:
        log = self._events[name]
        if not log.has_a_curve:
            return ""
        first, last = log.curve[1, [0, -1]] / 1000
        return _plots(list(curves(name, log)), (first, last)) if first < last else ""

    def _interest(self, start: float, stop: float) -> float:
        """Score a span for the close-up. Signals decide; among spans where they are alike, one with events wins."""
        signals = sum(log.interest(start, stop) for log in self._signals.values())
        found = [log.between(start, stop) for log in self._events.values()]
        return signals * (1.2 if any(times is not None and len(times) for times in found) else 1.0)

    def _summaries(self) -> dict[str, EventLog]:
        return {name: log for name, log in self._events.items() if log.is_a_table and log.count == 1}

    def _event_tables(self) -> str:
        streams = [(name, log) for name, log in self._events.items() if name not in self._summaries()]
        html = "".join(event_tables(name, log) for name, log in streams[:_MOST_EVENT_STREAMS])
        more = len(streams) - _MOST_EVENT_STREAMS
        return html + (remark(f"Not shown: {counted(more, 'more stream')}.") if more > 0 else "")


def _plots(panels: list[Panel], span: Span) -> str:
    # Imported late: matplotlib takes longer to load than a short run takes.
    from .figures import stack

    return stack(panels, span)


def _notices(record: Record) -> str:
    html = ""
    if record["status"] != "finished":
        what = "failed" if record["status"] == "failed" else "was stopped"
        lines = (record["error"] or "").splitlines()[:10]
        cause = "".join(f"<br><code>{text(line, 1000)}</code>" for line in lines)
        html += f'<p class="notice unfinished"><b>The run {what} before the end.</b> '
        html += f"The results are incomplete.{cause}</p>"
    if record["simulated"]:
        subject = "It" if all(each.get("simulated", True) for each in record["inputs"].values()) else "Some of it"
        html += f'<p class="notice"><b>Simulated data.</b> {subject} comes from a simulator, not from a patient.</p>'
    return html


def _diagram(diagram: Diagram) -> str:
    if not diagram.boxes:
        return ""
    svg = to_svg(diagram)
    if len(svg) > _LARGEST_DIAGRAM:
        return remark(f"Its {len(diagram.boxes):,} boxes are too many for this page; flowcore draw shows them.")
    key = "Blue: inputs. Amber: sources. Green: outputs. Solid arrows carry signals, dashed arrows events."
    return f'{remark(key)}<div class="scroll diagram">{svg}</div>'
