"""`flowcore run` in this process: from a plan to its files, summary and exit status."""

import math
import threading
import time
from contextlib import closing, nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ..core.errors import describe
from ..core.node import Source, UsesFiles
from ..engine.engine import Engine, option
from ..engine.probes import Probes
from ..graph.bind import source_name
from ..graph.plan import Plan
from ..graph.ports import Feed
from ..run.folders import refuse_to_replace, unused_folder
from ..run.record import make_record
from ..run.requests import resume_requests
from ..run.results import Results
from .progress import Progress
from .summary import run_summary
from .terminal import say, stop_on_signals

if TYPE_CHECKING:
    from ..net.member import Member
    from ..report import Report
    from ..web.scope.station import Station

_FLUSH_EVERY_S = 1.0


class RunOptions(NamedTuple):
    """As the command line gave them."""

    out: Path | None
    file_format: str
    overwrite: bool
    report: bool
    duration: str | None
    speed: str | None
    block: str | None


def run_plan(plan: Plan, options: RunOptions, member: "Member | None" = None, station: "Station | None" = None) -> int:
    """Returns the exit status. After a failure, all that was computed is written before it is raised.

    With a `member`, the plan is its part of a run that has several hosts or keeps checkpoints. A `station`
    shows the run in browsers.
    """
    pace = _set_pace(plan, option("speed", options.speed), member, station is not None)
    saved = member.saved if member else None
    name, hosts = (member.name, member.hosts) if member and member.post else ("", [])
    out = options.out or (unused_folder(str(plan.about["name"])) if options.report else None)
    results = Results(plan, out, options.file_format, name, hosts) if out else None
    if saved and results:
        results.verify(saved["outputs"])
    if saved and saved["done"]:
        say(f"{plan.about['name']}{name and f' on {name}'}: its checkpoint shows that the run has finished.")
        return 0
    _claim(results.files if results else [], plan, member, may_replace=bool(options.overwrite or saved))
    page, plotted = _start_report(plan) if options.report else (None, {})

    with stop_on_signals() as stop:
        run = _Run(plan, options, plotted, member, results, page, station)
        failure = run.go(stop, pace)
        record = run.record(failure)
        if results:
            results.write_record(record)
        say(run_summary(record, out, name))
        if results and page:
            results.report_path.write_text(page.html(record, plan.diagram()), encoding="utf-8", errors="replace")
            say(f"Report: {results.report_path}")
        if station:
            station.end(record["status"], record["error"] or "")
    if failure:
        raise failure
    if member and run.engine.status == "finished":
        member.mark_done()
    # Ctrl-C is how a device or simulation is meant to end, but it leaves a recording unfinished.
    has_recording = any(step.node.progress() is not None for step in run.engine.network.sources)
    return 130 if run.engine.status in ("stopped", "paused") and has_recording else 0


def _set_pace(plan: Plan, speed: float | None, member: "Member | None", is_watched: bool) -> float | None:
    """Returns the speed. A watched run goes in real time, and its simulations go on until they are stopped."""
    sources = [each.node for each in plan.nodes.values() if isinstance(each.node, Source)]
    if until_stopped := member.until_stopped if member else is_watched:
        for source in sources:
            source.default_duration = math.inf
    # A live source sets the pace itself, and would fall behind one that is a little slower than its clock.
    if (is_watched or until_stopped) and speed is None and not any(source.live for source in sources):
        return 1.0
    return speed


def _claim(files: list[Path], plan: Plan, member: "Member | None", may_replace: bool) -> None:
    if member:
        own = (each.node for each in plan.nodes.values() if each.name not in plan.elsewhere)
        member.claim([*files, *(path for node in own if isinstance(node, UsesFiles) for path in node.files_written())])
    if not may_replace:
        refuse_to_replace(*files)


def _start_report(plan: Plan) -> tuple["Report", dict[str, Feed]]:
    """The report, and the inputs that it plots beside the outputs."""
    from ..report import Report

    plotted = {source_name(name) if name in plan.outputs else name: feed for name, feed in plan.inputs.items()}
    return Report({name: feed.spec for name, feed in {**plotted, **plan.outputs}.items()}, plotted), plotted


class _Run:
    """An engine, alone or as a host, and all that takes its blocks."""

    def __init__(
        self,
        plan: Plan,
        options: RunOptions,
        plotted: dict[str, Feed],
        member: "Member | None",
        results: Results | None,
        page: "Report | None",
        station: "Station | None",
    ) -> None:
        self._results, self._page, self._station = results, page, station
        self._saved = member.saved if member else None
        block, host = option("block", options.block), None
        if member:
            from ..net.host import Host

            host = Host(member, block, option("duration", options.duration), plotted)
        self._host = host
        self.engine = host.engine if host else Engine(plan, block, options.duration, plotted)
        self._entries: list[dict[str, Any]] = host.entries if host else []
        resume_requests(self.engine, self._entries)
        self._progress, self._flushed = Progress(self.engine), time.monotonic()

    def go(self, stop: threading.Event, pace: float | None) -> BaseException | None:
        """Runs to the end and closes the files. Returns what cut it short, if anything did."""
        host, results, station = self._host, self._results, self._station
        if station:
            station.stop_with(stop)
            probes, links = (host.probes, host.links) if host else (Probes(), list)
            station.begin(self.engine, probes, self._entries, links, bool(self._saved))
        if results:
            with self.engine.guarded():
                results.open(self._saved["outputs"] if self._saved else None)
        try:
            with closing(self._progress), closing(results) if results else nullcontext():
                if host:
                    save, attend = results.save if results else dict, station.attend if station else bool
                    host.run(self._deliver, save, stop, pace, partial(say, error=True), attend)
                else:
                    self.engine.run(self._deliver, stop, pace)
        except (Exception, KeyboardInterrupt) as error:
            return error
        return None

    def _deliver(self) -> None:
        blocks = self.engine.schedule.collect()
        if self._results:
            self._results.write(blocks)
            if time.monotonic() - self._flushed > _FLUSH_EVERY_S:
                self._results.flush()
                self._flushed = time.monotonic()
        if self._page:
            for name, new in blocks.items():
                self._page.add(name, new)
        if self._station:
            self._station.show(blocks)
            if not self._host:
                self._station.attend()
        self._progress.update()

    def record(self, failure: BaseException | None) -> dict[str, Any]:
        record = make_record(self.engine)
        if self._host:
            self._host.add_to(record)
        if self._entries:
            record["entries"] = self._entries
        if self._saved and self._page:
            record["notes"].append("the report's plots begin at that checkpoint; the files hold the whole run")
        if failure:
            record.update(status="failed", error=describe(failure))
        return record
