import base64
import io
import re
import subprocess
import sys
from html.parser import HTMLParser

import matplotlib
import numpy as np
import PIL.Image
import pytest

from flowcore.core.labels import field_unit
from flowcore.core.streams import Events, Signal
from flowcore.draw.diagram import Arrow, Box, Diagram
from flowcore.report import Report, figures

DIAGRAM = Diagram("demo", (Box("a", "a", "input"), Box("b", "b", "output")), (Arrow("a", "b"),))
RECORD = {
    "format": 1,
    "version": "0.1.0",
    "graph": {"name": "demo", "file": "demo.yaml", "doc": "A demonstration."},
    "parameters": {},
    "simulated": False,
    "status": "finished",
    "error": None,
    "duration_s": 60.0,
    "wall_s": 0.5,
    "inputs": {},
    "outputs": {},
    "gaps": [],
    "gaps_unlisted": 0,
    "changes": [],
    "notes": [],
    "counts": {},
}


class Page(HTMLParser):
    def __init__(self, streams=None, **record):
        super().__init__()
        report = Report({name: block.spec for name, block in (streams or {}).items()})
        for name, block in (streams or {}).items():
            report.add(name, block)
        self.html = report.html({**RECORD, **record}, DIAGRAM)
        self.tags, self.rows, self.text = [], [], ""
        self.feed(self.html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag == "tr":
            self.rows.append([])

    def handle_data(self, data):
        self.text += data
        if self.tags and self.tags[-1][0] in ("td", "th") and data.strip():
            self.rows[-1].append(data)

    @property
    def pictures(self):
        encoded = [attributes["src"].partition(",")[2] for tag, attributes in self.tags if tag == "img"]
        return [np.array(PIL.Image.open(io.BytesIO(base64.b64decode(each))).convert("RGB")) for each in encoded]

    @property
    def closeup(self):
        return tuple(map(float, re.search(r"Every sample from (\S+) s to (\S+) s", self.text).groups()))


@pytest.fixture
def stacks(monkeypatch):
    """The panels of the whole run and of the close-up, caught in place of being drawn."""
    caught = []
    monkeypatch.setattr(figures, "stack", lambda panels, span: caught.append(panels) or "")
    return caught


def pulse(seconds, rate=100):
    return Signal(100 + 20 * np.sin(np.arange(seconds * rate) * 7 / rate), rate, "mmHg")


def where(picture, colour):
    return np.nonzero(np.abs(picture - np.array(colour)).max(axis=2) < 25)


def test_a_spike_and_a_gap_of_one_sample_show_in_a_whole_day():
    values = np.zeros(86_400 * 25)
    values[len(values) // 4], values[len(values) * 3 // 4] = 1, np.nan
    page = Page({"x": Signal(values, 25, "V")})
    rows, columns = where(page.pictures[0], (0x1F, 0x66, 0xA8))
    left, right = columns.min(), columns.max()
    assert (columns[rows.argmin()] - left) / (right - left) == pytest.approx(0.25, abs=0.01)
    assert np.ptp(rows) > 0.6 * len(page.pictures[0])
    gap = np.median(where(page.pictures[0], (0xF6, 0xD9, 0xA0))[1])
    assert (gap - left) / (right - left) == pytest.approx(0.75, abs=0.01)
    assert "Time (h)" in page.text


def test_only_the_notes_that_tell_of_lost_data_are_warnings_and_they_come_first():
    notes = [*(f"note {number} was cut short" for number in range(50)), "a.edf: 3 <records> are gone"]
    page = Page(notes=notes, warnings=notes[-1:])
    assert re.findall("Warning. (.*?)note", page.text) == ["a.edf: 3 <records> are gone"]
    assert "11 more are in run.json" in page.text
    assert "Warning" not in Page(notes=notes).text


def test_users_text_stays_text_and_the_page_needs_nothing_else():
    odd = '<script>"$\\x^$ 血圧'
    stream = {"from": odd, "kind": "signal", "count": 1, "rate_hz": 1, "channels": [odd], "units": [odd]}
    page = Page(
        {odd: Signal([[1, 2]], 1, [odd[-8:], "$\\x^$"], [odd, "\0\ud800"]), "e": Events([0], **{odd: [odd]})},
        graph={"name": odd, "file": odd, "doc": odd},
        parameters={odd: [odd]},
        status="failed",
        error=odd,
        inputs={odd: stream},
        outputs={odd: {"file": odd, "kind": "events", "count": 1}},
        changes=[{"node": odd, "parameter": odd, "value": odd, "sample": None, "time_s": 1.0}],
        notes=[odd],
        counts={odd: {"type": odd, "calls": 1, "seconds": 0.0, "in": 1, "out": 1}},
    )
    assert "<script" not in page.html and b"\0" not in page.html.encode()
    assert ["1.000", "–", odd, odd, odd] in page.rows
    assert ["0.000", odd] in page.rows
    links = [value for _, given in page.tags for name, value in given.items() if name in ("src", "srcset", "href")]
    assert links and all(link.startswith("data:image/png") for link in links)
    assert "url(" not in page.html


def test_odd_streams_are_drawn_without_warnings_or_changing_matplotlib():
    streams = {
        "empty": Signal(np.empty(0), 10),
        "dead": Signal(np.full(50, np.nan), 10),
        "one": Signal([1.0], 10),
        "huge": Signal([-1.7e308, 1.7e308, np.inf], 10),
        "alarms": Events(),
        "unknown": Events([1.0], x=[np.nan]),
    }
    with matplotlib.rc_context({"text.usetex": True, "figure.facecolor": "black"}):
        before = dict(dict.items(matplotlib.rcParams))  # reading it the usual way picks a backend
        page = Page(streams)
        assert dict(dict.items(matplotlib.rcParams)) == before
    for words in ("empty no samples", "every sample is missing", "alarms no events"):
        assert words in page.text
    assert len(where(page.pictures[1], (0x1F, 0x66, 0xA8))[0]), "the lone sample is invisible"


@pytest.mark.parametrize("power", [0.0, 1.0])
def test_a_spectrum_is_one_image(power):
    values = power * np.random.default_rng(0).random((40, 257)) ** 20
    page = Page({"spectrum": Signal(values, 2, "V^2", [f"{n} Hz" for n in range(257)])})
    assert len(page.pictures) == 1
    assert "all 257 channels" in page.text


def test_many_channels_are_an_image_and_a_stated_subset(stacks):
    Page({"emg": Signal(np.random.default_rng(0).normal(size=(3000, 132)), 1000, "mV")})
    (image, *traces), closeup = stacks
    assert len(image.image.values) == 132
    assert len(traces) == len(closeup) == 3
    assert "the first 3 of 132 channels" in traces[0].detail


def test_plots_past_the_size_limit_are_named_instead(monkeypatch):
    monkeypatch.setattr(figures, "_MOST_BYTES", 1000)
    page = Page({"first": Events([1]), "second": Events([1])})
    assert len(page.pictures) == 1
    assert "1 plot of second" in page.text


@pytest.mark.parametrize(("seconds", "expected"), [(3, (0, 3)), (10, (4, 10)), (60, (12, 18))])
def test_the_closeup_is_past_the_start_up_where_the_run_allows(stacks, seconds, expected):
    assert Page({"x": pulse(seconds)}).closeup == expected


@pytest.mark.parametrize("idle", [np.nan, 0.0])
def test_the_closeup_finds_a_short_stretch_of_real_data(stacks, idle):
    signal = pulse(600)
    signal.values[:25_000] = signal.values[27_000:] = idle
    start, stop = Page({"x": signal, "y": signal}).closeup
    assert start < 270 and stop > 250
    assert all(np.isfinite(panel.series[-1].values).all() for panel in stacks[1])


def test_event_marks_allow_for_a_signals_delay(stacks):
    late = pulse(60)
    late.spec = late.spec.replace(lag=0.25)
    Page({"x": pulse(60), "late": late, "beats": Events(np.arange(0.5, 60, 2))})
    assert [panel.series[0].times.tolist() for panel in stacks[1]] == [
        [12.5, 14.5, 16.5],
        [12.75, 14.75, 16.75],
    ]


def test_fields_of_one_unit_share_a_plot_and_each_has_its_statistics(stacks):
    fields = dict.fromkeys(("sbp_mmHg", "hr_bpm", "dbp_mmHg", "quality", "count"), (1.0, 9.0, 2.0, np.nan))
    page = Page({"beats": Events(range(4), **fields)})
    plotted = [(panel.unit, *(series.label for series in panel.series)) for panel in stacks[0]]
    assert plotted == [("mmHg", "sbp_mmHg", "dbp_mmHg"), ("bpm", "hr_bpm"), ("", "quality"), ("", "count")]
    assert ["hr_bpm", "2", "1", "9", "bpm", "3"] in page.rows


def test_thinning_is_stated_and_words_are_counted_in_full(stacks):
    page = Page({"beats": Events(range(12_000), x=range(12_000), status=["ok", "ok", "weak"] * 4000)})
    assert "a random 10,000 of 12,000" in stacks[0][0].detail
    assert ["ok", "8,000"] in page.rows and ["weak", "4,000"] in page.rows


def test_an_average_of_epochs_is_plotted_against_its_offset(stacks):
    offsets = np.tile([-10.0, 0, 10], 2)
    Page({"pulse": Events([5] * 3 + [9] * 3, offset_ms=offsets, mean_mV=[0, 0, 0, 1, 4, 2], sd_mV=[1.0] * 6)})
    [[band, line]] = [panel.series for stack in stacks for panel in stack]
    assert (line.times.tolist(), line.values.tolist(), band.high.tolist()) == ([-0.01, 0, 0.01], [1, 4, 2], [2, 5, 3])


@pytest.mark.parametrize(
    ("name", "unit"),
    [("aix_pct", "%"), ("pwv_m_s", "m/s"), ("pulse_time_ms", "ms"), ("norm_hr_bpm", "bpm"), ("s", ""), ("is_good", "")],
)
def test_a_fields_unit_is_read_from_its_name(name, unit):
    assert field_unit(name) == unit


def test_notices_appear_only_when_they_apply():
    assert 'class="notice' not in Page().html
    assert "Simulated data" in Page(simulated=True).text
    assert "was stopped" in Page(status="stopped").text
    assert re.search("failed.*disk full", Page(status="failed", error="disk full").text)
    assert "research software, not a medical device" in Page().text


def test_a_long_list_of_gaps_is_cut_and_the_rest_counted():
    gap = {
        "stream": "x",
        "channels": ["a"],
        "start_s": 1.0,
        "end_s": 1.5,
        "samples": 50,
        "reason": "unplugged",
    }
    page = Page(gaps=[gap] * 10_000, gaps_unlisted=40)
    assert page.rows.count(["x", "a", "1.000", "500 ms", "50", "unplugged"]) == 40
    assert "10,040 gaps" in page.text and "10,000 more" in page.text


def test_importing_the_report_does_not_load_matplotlib():
    code = "import sys, flowcore.report; sys.exit('matplotlib' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_named_events_are_a_timeline_and_a_table(stacks):
    modes = Events([0, 5, 9], mode=["setup", "active", "setup"], norm_hr_bpm=[60, 60, 60])
    page = Page({"modes": modes})
    [panel] = stacks[0]
    assert panel.levels == ["setup", "active"] and panel.series[0].values.tolist() == [0, 1, 0]
    assert ["5.000", "active", "60"] in page.rows


def test_one_row_of_many_figures_leads_the_page_whole_and_is_not_plotted(stacks):
    page = Page({"summary": Events([9], **{f"figure{number}": [number + 0.5] for number in range(21)})})
    assert stacks[0] == [] and "figure2020.5" in page.text
    assert page.html.index("figure20") < page.html.index("<svg")
