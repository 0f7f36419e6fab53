"""The live scope in a real browser."""

import json
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pytest
from helpers import wait_until
from playwright.sync_api import expect
from viewer import IN_PAGE, Viewer, scope_process

expect.set_options(timeout=30_000)

WAVE = """
nodes:
  wave: {type: square, frequency: 2 Hz, amplitude: 1 V, rate: 500}
  scaled: {type: gain, in: wave, factor: 2}
outputs: {scaled: }
"""
MARKUP = "<img src=x onerror=alert(1)>"
OWN_NODES = f'''
from typing import Literal
import numpy as np
import flowcore

class Box(flowcore.Source):
    outputs = {{"out": flowcore.Output(), "alarms": flowcore.Output("events"), "bp": flowcore.Output("events")}}
    mode: Literal["quiet", "loud", "broken"] = flowcore.param("{MARKUP}", default="quiet", live=True)
    endless = True

    def setup(self):
        self.spec = flowcore.Spec(100, ["{MARKUP}"], "<b>V")
        alarms = flowcore.EventSpec({{"alarm": str, "active": bool, "{MARKUP}": str}})
        return self.spec, alarms, flowcore.EventSpec({{"sbp_mmHg": float, "dbp_mmHg": float, "source": str}})

    def start(self):
        return [0, False]

    def read(self, until):
        if self.mode == "broken":
            raise ValueError("{MARKUP}")
        (first, was_loud), is_loud = self.state, self.mode == "loud"
        self.state = [self.spec.count_before(until), is_loud]
        now = {{"time_s": until - 1e-9}}
        alarms = [{{**now, "alarm": "{MARKUP}", "active": is_loud, "{MARKUP}": "{MARKUP}"}}] * (is_loud != was_loud)
        reading = [{{**now, "sbp_mmHg": 121.4, "dbp_mmHg": 79.6, "source": "estimate"}}] * (first == 0)
        return np.ones(self.state[0] - first), alarms, reading
'''


def chart(page, label, expression):
    """An expression of the first uPlot chart in a stream's card."""
    card = f"[...scope.cards.values()].find((card) => card.stream.label === {json.dumps(label)})"
    return page.evaluate(IN_PAGE.format(f"const chart = {card}?.plots[0].chart; return chart && {expression};"))


def drawn(page, label):
    return np.array(chart(page, label, "chart.data.slice(0, 2)") or [[], []], float)


def pixels(page, label):
    return chart(page, label, "chart.ctx.canvas.toDataURL()")


@pytest.fixture
def page(page):
    # Chromium paints on the CPU here, so each pixel costs.
    page.set_viewport_size({"width": 640, "height": 480})
    return page


def test_it_draws_moving_data_and_a_change_takes_effect(page, scope_thread, graph_file, tmp_path, capsys):
    with scope_thread(graph_file(WAVE), "--out", tmp_path / "out") as run:
        page.goto(run.address)
        wait_until(lambda: {-2, 2} <= set(drawn(page, "scaled")[1]))
        before = pixels(page, "scaled")
        wait_until(lambda: pixels(page, "scaled") != before)
        expect(page.locator("#simulated")).to_have_text("simulated data")
        node = page.get_by_role("button", name="Watch wave")
        expect(node).to_contain_text("500 Hz")
        node.press("Enter")
        wait_until(lambda: {-1, 1} <= set(drawn(page, "wave")[1]))

        factor = page.get_by_label("scaled.factor", exact=True)
        factor.fill("lots")
        factor.press("Enter")
        expect(page.locator(".outcome.refused")).to_contain_text("'lots'")
        factor.select_text()
        factor.press("7")
        factor.press("Enter")
        wait_until(lambda: 7 in drawn(page, "scaled")[1] and chart(page, "scaled", "chart.scales.y.max") > 7)

        page.get_by_role("button", name="Pause").click()
        page.keyboard.press("+")
        wait_until(lambda: chart(page, "scaled", "chart.scales.x.max - chart.scales.x.min") == pytest.approx(5))
        frozen, clock = drawn(page, "scaled"), page.inner_text("#clock")
        expect(page.locator("#clock")).not_to_have_text(clock)
        np.testing.assert_array_equal(drawn(page, "scaled"), frozen)
        page.get_by_role("button", name="Resume").click()
        wait_until(lambda: drawn(page, "scaled")[0].max() > frozen[0].max() and 7 in drawn(page, "scaled")[1])
        page.get_by_role("button", name="Draw scaled larger").click()
        height = chart(page, "scaled", "chart.scales.y.max - chart.scales.y.min")
        page.get_by_role("button", name="Draw scaled larger").click()
        assert chart(page, "scaled", "chart.scales.y.max - chart.scales.y.min") == pytest.approx(height / 1.5)

        labels = "chart.axes[1].values(chart, [-2.5e12, 1e-6, 0.25, 1234567])"
        assert chart(page, "scaled", labels) == ["-2.5e12", "1e-6", "0.25", "1234567"]

        page.get_by_role("button", name="Stop run").click()
        expect(page.locator("#notice")).to_have_text("The run was stopped.")
        assert (run.result(20), capsys.readouterr().err) == (0, "")
    [change] = json.loads((tmp_path / "out" / "run.json").read_text())["changes"]
    assert (change["parameter"], change["value"]) == ("factor", 7)


def test_a_lone_peak_a_gap_and_a_position_reach_the_screen(page, scope_thread, graph_file, tmp_path):
    # At 20 kHz the server decimates, and the page again.
    values = np.zeros(120_000)
    values[[100_001, 110_003]], values[60_000:70_000] = [9, -4], np.nan
    (tmp_path / "x.csv").write_text("x_mV\n" + "\n".join(map(str, values.tolist())))
    # The constant keeps the run going, however long the page takes to open.
    nodes = "{y: {type: gain, in: x, factor: 1}, long: {type: constant, value: 0, rate: 20, duration: 1 h}}"
    graph = graph_file(f"inputs: {{x: , at: {{kind: events}}}}\nnodes: {nodes}\noutputs: {{y: , long: , at: }}")
    (tmp_path / "at.csv").write_text("time_s,offset_s,latitude_deg\n0.01,0.02,51.47789\n")
    files = [f"--in={name}={tmp_path / name}.csv" for name in ("x", "at")]
    with scope_thread(graph, *files, "--rate", 20_000, "--speed", 4) as run:
        page.goto(run.address)
        wait_until(lambda: page.evaluate(IN_PAGE.format("return scope.view.now > 7;")))
        page.get_by_role("button", name="Stop run").click()
        expect(page.locator("#status")).to_have_text("stopped")
    page.get_by_role("button", name="Pause").click()
    page.get_by_role("slider").press("Home")
    wait_until(lambda: chart(page, "y", "chart.scales.x.min") < 0.01)
    times, trace = drawn(page, "y")
    assert len(times) < 3000 and (np.nanmax(trace), np.nanmin(trace)) == (9, -4)
    assert times[[np.nanargmax(trace), np.nanargmin(trace)]] == pytest.approx([5, 5.5], abs=0.03)
    assert times[np.isnan(trace)][[0, -1]] == pytest.approx([3, 3.5], abs=0.03)
    shade = "[...chart.ctx.getImageData(chart.valToPos(3.25, 'x', true), chart.bbox.top + 12, 1, 1).data]"
    assert chart(page, "y", shade) == [0xFB, 0xE4, 0xE2, 255]
    expect(page.locator("#gaps")).to_contain_text("at 0:03.0, 500 ms")
    expect(page.get_by_role("button", name="Watch y", exact=True)).to_contain_text("1 gap")
    expect(page.locator("#simulated")).to_be_hidden()

    # A position keeps its decimals, and a moment is no value.
    expect(page.locator(".tile .value")).to_have_text(["51.47789"])

    # Every zoom, from an hour down to 50 ms, about the higher peak.
    zooms = """const { stream, plots: [plot] } = [...scope.cards.values()].find((it) => it.stream.label === "y");
        return [...document.querySelectorAll("#window option")].map(({ value }) => {
            scope.view.select(5 - value / 2.01, 5 + value / 2.01);
            scope.cards.get(stream.number).draw(...scope.view.span, []);
            return [scope.view.window, Math.max(...plot.chart.data[1])];
        });"""
    peaks = dict(page.evaluate(IN_PAGE.format(zooms)))
    assert (len(peaks), min(peaks), max(peaks), set(peaks.values())) == (16, 0.05, 3600, {9})


def test_modes_alarms_and_failure_show_with_users_text_as_text(page, scope_thread, graph_file, tmp_path):
    (tmp_path / "scope_box.py").write_text(OWN_NODES)
    nodes = "nodes: {box: {type: 'scope_box:Box'}}\noutputs: {trace: box, alarms: box.alarms, bp: box.bp}"
    with scope_thread(graph_file(f"doc: {MARKUP}\n{nodes}")) as run:
        page.goto(run.address)

        def switch(mode):
            page.get_by_label("box.mode", exact=True).select_option(mode)
            page.get_by_role("button", name="Set box.mode").click()

        tile = page.locator(".tile")
        expect(tile.locator(".value")).to_have_text("121/80")
        expect(tile.locator(".badge")).to_have_text(["estimate"])
        switch("loud")
        expect(page.locator("#alarms")).to_contain_text(f"Alarm: {MARKUP}")
        for place in ("#signals", "#events th:last-child", "#events td:last-child", "#devices", "footer"):
            expect(page.locator(place).first).to_contain_text(MARKUP)
        switch("quiet")
        expect(page.locator("#alarms")).to_be_empty()
        switch("broken")
        expect(page.locator("#notice")).to_contain_text(f"ValueError: {MARKUP}")
        expect(page.locator("#status")).to_have_text("failed")
        expect(tile.locator(".badge")).to_have_text(["estimate", "stale"])
        assert run.result(20) == 1 and page.locator("img").count() == 0


def test_another_measurement_can_be_started(page, scope_thread):
    with scope_thread("cuff", "--speed", 60) as run:
        page.goto(run.address)
        readings = page.get_by_role("article", name="readings").locator("summary")
        expect(readings).to_have_text("The latest of 1")
        page.get_by_role("button", name="Send a request").click()
        expect(readings).to_have_text("The latest of 2")
        expect(page.locator("#entries li")).to_contain_text("request at")


def test_a_cuff_reading_can_be_entered_at_phone_width(page):
    page.set_viewport_size({"width": 360, "height": 740})
    with scope_process("ptt-monitor", "--speed", 3) as run:
        page.goto(run.address)
        page.get_by_label("systolic (mmHg)").focus()
        for key in (*"191", "Tab", *"101", "Enter"):
            page.keyboard.press(key)
        expect(page.locator("#alarms")).to_contain_text("crisis")
        expect(page.locator("#alarms")).to_be_in_viewport()
        expect(page.locator("#stop")).to_be_in_viewport(ratio=1)
        expect(page.locator("#entries li")).to_contain_text("191/101")
        assert page.evaluate("document.documentElement.scrollWidth") == 360
    expect(page.locator("#status")).to_have_text("disconnected")


def test_another_site_can_neither_read_nor_control_it(browser, scope_thread, graph_file, tmp_path):
    attempts = """async (address) => {
        const outcome = (start) => new Promise(start).then(() => "reached", () => "refused");
        const [frame, script] = ["iframe", "script"].map((tag) => document.createElement(tag));
        return {
            fetch: await outcome((yes, no) => fetch(address + "hosts").then((it) => it.json()).then(yes, no)),
            script: await outcome((onload, onerror) => document.body.append(
                Object.assign(script, { src: address + "uplot/uPlot.iife.js", onload, onerror }))),
            frame: await outcome((onload) => document.body.append(Object.assign(frame, { src: address, onload }))),
            socket: await outcome((yes, onerror) => {
                const socket = new WebSocket(address.replace("http", "ws") + "socket/0");
                Object.assign(socket, { onerror, onmessage: yes, onopen: () => socket.send('{"type": "stop"}') });
            }),
        };
    }"""
    (tmp_path / "index.html").write_text("<body>Another site")
    site = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path))
    threading.Thread(target=site.serve_forever, args=[0.05], daemon=True).start()
    with site, scope_thread(graph_file(WAVE)) as run, browser.new_context() as context:
        page = context.new_page()
        page.goto(f"http://127.0.0.1:{site.server_port}/")
        site.shutdown()
        foreign = page.evaluate(attempts, run.address)
        assert [foreign[way] for way in ("fetch", "script", "socket")] == ["refused"] * 3
        assert page.frames[1].locator("#stop").count() == 0
        with Viewer(run.address) as viewer:
            viewer.until(lambda: viewer.head["status"] == "running")
        # The same attempts succeed from the scope's own page.
        page.goto(run.address)
        assert set(page.evaluate(attempts, run.address).values()) == {"reached"} and run.result(20) == 0
