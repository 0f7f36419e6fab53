"""`flowcore run`."""

import math
import time
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import describe
from ..graph.bind import source_name
from ..graph.plan import Plan
from ..node import Source
from ..runtime.engine import Engine, option
from ..runtime.probes import Probes
from ..runtime.record import make_record
from .progress import Progress
from .results import Results, refuse_to_replace, unused_folder
from .summary import run_summary
from .terminal import say, stop_on_signals

if TYPE_CHECKING:
    from ..net.member import Member
    from ..web.scope.station import Station

_FLUSH_EVERY_S = 1.0


def run_plan(
    plan: Plan,
    out: Path | None,
    file_format: str,
    overwrite: bool,
    report: bool,
    duration: str | None,
    speed: str | None,
    block: str | None,
    member: "Member | None" = None,
    station: "Station | None" = None,
) -> int:
    """Returns the exit status. After a failure, all that was computed is written before it is raised.

    With a `member`, the plan is its part of a run that has several hosts or keeps checkpoints. A `station`
    shows the run in browsers.
    """
    pace, saved = option("speed", speed), member.saved if member else None
    sources = [each.node for each in plan.nodes.values() if isinstance(each.node, Source)]
    if until_stopped := member.until_stopped if member else station is not None:
        for source in sources:
            source.default_duration = math.inf
    # A live source sets the pace itself, and would fall behind one that is a little slower than its clock.
    if (station or until_stopped) and pace is None and not any(source.live for source in sources):
        pace = 1.0
    if report and out is None:
        out = unused_folder(str(plan.about["name"]))
    name, hosts = (member.name, member.hosts) if member and member.post else ("", [])
    results = Results(plan, out, file_format, name, hosts) if out else None
    files = results.files if results else []
    if saved and results:
        results.verify(saved["outputs"])
    if saved and saved["done"]:
        say(f"{plan.about['name']}{name and f' on {name}'}: its checkpoint shows that the run has finished.")
        return 0
    if member:
        own = (each.node for each in plan.nodes.values() if each.name not in plan.elsewhere)
        member.claim([*files, *(path for node in own for path in getattr(node, "files_written", ()))])
    if not (overwrite or saved):
        refuse_to_replace(*files)
    plotted = {
        source_name(name) if name in plan.outputs else name: feed for name, feed in plan.inputs.items() if report
    }
    page = None
    if report:
        from ..report import Report

        page = Report({name: feed.spec for name, feed in {**plotted, **plan.outputs}.items()}, plotted)

    with stop_on_signals() as stop:
        host = None
        if member:
            from ..net.host import Host

            host = Host(member, option("block", block), option("duration", duration), plotted)
        engine = host.engine if host else Engine(plan, option("block", block), duration, plotted)
        progress, flushed = Progress(engine), time.monotonic()
        entries: list[dict[str, Any]] = host.entries if host else []
        if station:
            station.stop_with(stop)
            station.begin(engine, host.probes if host else Probes(), entries, host.links if host else list)

        def deliver() -> None:
            nonlocal flushed
            blocks = engine.schedule.collect()
            if results:
                results.write(blocks)
                if time.monotonic() - flushed > _FLUSH_EVERY_S:
                    results.flush()
                    flushed = time.monotonic()
            if page:
                for name, new in blocks.items():
                    page.add(name, new)
            if station:
                station.show(blocks)
                if not host:
                    station.attend()
            progress.update()

        if results:
            with engine.guarded():
                results.open(saved["outputs"] if saved else None)
        failure: BaseException | None = None
        try:
            with closing(progress), closing(results or progress):
                if host:
                    attend = station.attend if station else bool
                    host.run(deliver, results.save if results else dict, stop, pace, partial(say, error=True), attend)
                else:
                    engine.run(deliver, stop, pace)
        except (Exception, KeyboardInterrupt) as error:
            failure = error

        record = make_record(engine)
        if host:
            host.add_to(record)
        if entries:
            record["entries"] = entries
        if saved and page:
            record["notes"].append("the report's plots begin at that checkpoint; the files hold the whole run")
        if failure:
            record.update(status="failed", error=describe(failure))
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
    if member and engine.status == "finished":
        member.mark_done()
    # Ctrl-C is how a device or simulation is meant to end, but it leaves a recording unfinished.
    has_recording = any(step.node.progress() is not None for step in engine.network.sources)
    return 130 if engine.status in ("stopped", "paused") and has_recording else 0
