"""`flowcore run`."""

import time
from contextlib import closing
from pathlib import Path

from ..errors import describe
from ..graph.bind import source_name
from ..graph.plan import Plan
from ..runtime.engine import Engine, option
from ..runtime.record import make_record
from .progress import Progress
from .results import Results, unused_folder
from .summary import run_summary
from .terminal import say, stop_on_signals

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
) -> int:
    """Returns the exit status. After a failure, all that was computed is written before it is raised."""
    pace = option("speed", speed)
    if report and out is None:
        out = unused_folder(str(plan.about["name"]))
    results = Results(plan, out, file_format, overwrite) if out else None
    plotted = {
        source_name(name) if name in plan.outputs else name: feed for name, feed in plan.inputs.items() if report
    }
    page = None
    if report:
        from ..report import Report

        page = Report({name: feed.spec for name, feed in {**plotted, **plan.outputs}.items()}, plotted)

    with stop_on_signals() as stop:
        engine = Engine(plan, option("block", block), duration, plotted)
        progress, flushed = Progress(engine), time.monotonic()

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
            progress.update()

        if results:
            with engine.guarded():
                results.open()
        failure: BaseException | None = None
        try:
            with closing(progress), closing(results or progress):
                engine.run(deliver, stop, pace)
        except (Exception, KeyboardInterrupt) as error:
            failure = error

        record = make_record(engine)
        if failure:
            record.update(status="failed", error=describe(failure))
        if results:
            results.write_record(record)
        say(run_summary(record, out))
        if results and page:
            results.report_path.write_text(page.html(record, plan.diagram()), encoding="utf-8", errors="replace")
            say(f"Report: {results.report_path}")
    if failure:
        raise failure
    # Ctrl-C is how a device or simulation is meant to end, but it leaves a recording unfinished.
    has_recording = any(step.node.progress() is not None for step in engine.network.sources)
    return 130 if engine.status == "stopped" and has_recording else 0
