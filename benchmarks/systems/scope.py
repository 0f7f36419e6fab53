"""The live scope in a real browser: whether it keeps up with 32 channels at 1 kHz, and what it costs the graph."""

import argparse
import json
import resource
import shutil
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from playwright.sync_api import sync_playwright

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
sys.path.insert(0, str(Path(__file__).parents[1] / "speed"))

import chain
from helpers import start_flowcore
from viewer import IN_PAGE, launch_chromium, scope_process

# White noise is the worst case for drawing, since every column of pixels is a long line.
LIVE = {"x": {"type": "noise", "rate": 1000, "channels": 32}}
# The reference chain on 32 channels, from a source that costs next to nothing.
FLAT_OUT = {
    "source": {"type": "constant", "value": 1, "rate": chain.RATE_HZ, "channels": 32},
    "gain": {"type": "gain", "in": "source", "factor": chain.FACTOR},
    "biquads": {"type": "iir", "in": "gain", "sos": chain.SOS.tolist()},
    "fir": {"type": "fir", "in": "biquads", "taps": chain.TAPS.tolist()},
    "x": {"type": "integrator", "in": "fir", "leak": chain.LEAK_S},
}
BROWSERS = ("without --ui", "no browser", "a normal browser", "a stalled browser")
PROGRESS = IN_PAGE.format("""
    const [card] = scope.cards.values();
    const whole = card.store.items.filter(({ step }) => step === 1).reduce((sum, { points }) => sum + points, 0);
    return { frames: scope.drawn.frames, drawn: card.plots[0].chart.data[0].at(-1), whole };
""")


def graph_file(folder, nodes):
    path = folder / "graph.yaml"
    path.write_text(json.dumps({"flowcore": 1, "nodes": nodes, "outputs": {"x": "x"}}))
    return path


def keeping_up(browser, folder, seconds):
    with browser.new_page(viewport={"width": 1400, "height": 950}) as page:
        with scope_process(graph_file(folder, LIVE), "--duration", seconds, "--out", folder / "live") as run:
            # The address is printed just before the run's clock starts, so the delays err on the long side.
            began, seen = time.monotonic(), []
            page.goto(run.address)
            page.wait_for_selector("canvas")
            while time.monotonic() < began + seconds - 1:
                time.sleep(0.37)
                seen.append({**page.evaluate(PROGRESS), "at": time.monotonic() - began})
            run.wait(30)
        whole = page.evaluate(PROGRESS)["whole"]
    made = json.loads((folder / "live" / "run.json").read_text())["outputs"]["x"]["count"]
    # From when the window is full.
    full = [each for each in seen if each["at"] > 10]
    delays = [1000 * (each["at"] - each["drawn"]) for each in full]
    frames = (full[-1]["frames"] - full[0]["frames"]) / (full[-1]["at"] - full[0]["at"])
    return f"{whole:,} of {made:,}", f"{frames:.1f}", f"{median(delays):.0f}", f"{max(delays):.0f}"


def flat_out(browser, folder, kind, seconds):
    """Return the seconds of signal a second, by the run's summary, and its CPU time with start-up and server."""
    before = children_cpu()
    arguments = [graph_file(folder, FLAT_OUT), "--duration", seconds]
    if kind == "without --ui":
        with start_flowcore("run", *arguments) as run:
            summary = run.communicate()[0]
    else:
        with browser.new_page() as page, scope_process(*arguments, "--speed", 1e9) as run:
            if kind != "no browser":
                page.goto(run.address)
                page.wait_for_selector("canvas")
            if kind == "a stalled browser":
                # Its script stands still, and its socket stays open.
                debugger = page.context.new_cdp_session(page)
                debugger.send("Debugger.enable")
                debugger.send("Debugger.pause")
            summary = run.communicate()[0]
    # run.json would need --out, and writing the 32 channels would swamp what is measured.
    return seconds / float(summary.partition(" of signal in ")[2].split()[0]), children_cpu() - before


def children_cpu():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def print_row(*cells):
    print("| " + " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells) + " |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--live", type=int, default=60, help="seconds of the run in real time, 15 to 120")
    parser.add_argument("--signal", type=int, default=20_000, help="seconds of signal in each run that goes flat out")
    parser.add_argument("--rounds", type=int, default=3)
    options, folder = parser.parse_args(), Path(tempfile.mkdtemp())
    try:
        with sync_playwright() as playwright:
            browser = launch_chromium(playwright)
            print("| Samples of each channel received whole | Frames/s | Median delay, ms | Longest, ms |")
            print("| --- " * 4 + "|")
            print_row(*keeping_up(browser, folder, options.live))
            rounds = [
                {kind: flat_out(browser, folder, kind, options.signal) for kind in BROWSERS}
                for _ in range(options.rounds)
            ]
    finally:
        shutil.rmtree(folder)

    print("\n| Flat out | Times real time | Ratio | CPU time, ratio |\n" + "| --- " * 4 + "|")
    for kind in BROWSERS:
        speed, cpu = (median(each[kind][at] / each[BROWSERS[0]][at] for each in rounds) for at in (0, 1))
        print_row(kind, f"{median(each[kind][0] for each in rounds):,.0f}", speed, cpu)


if __name__ == "__main__":
    main()
