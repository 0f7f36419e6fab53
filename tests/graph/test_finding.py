"""Listing and searching the node types, and the remedies that name them."""

import re
import sys
from contextlib import suppress
from itertools import product
from types import ModuleType

import pytest
from helpers import noise, single

import flowcore
from flowcore.cli import listings
from flowcore.core.errors import Place
from flowcore.graph.graph_file import find_graph, read_graph
from flowcore.graph.registry import working_types
from flowcore.graph.synonyms import SYNONYMS, line
from flowcore.run.inputs import bind_graph, check_graph

BEATS = flowcore.Events([1.0, 2.0], height=[1.0, 2.0])


def listed(text):
    return re.findall(r"^  ([\w-]+)  ", text, re.MULTILINE)


def remedy(graph, **inputs):
    with pytest.raises(flowcore.GraphError) as raised:
        graph.run(**inputs)
    return raised.value.faults[0].remedy


def test_the_list_has_general_nodes_first_and_fits_the_terminal(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    text = cli("nodes").stdout
    names = listed(text)
    assert max(map(len, text.splitlines())) <= 80
    assert (
        max(map(names.index, ["lowpass", "savgol", "lms", "peaks"]))
        < names.index("climate_readings")
        < names.index("ecg")
    )


def test_another_package_is_a_subject_of_its_own(monkeypatch):
    monkeypatch.setitem(sys.modules, "lab", ModuleType("lab", "Our lab's nodes. More."))
    mine = type("Mine", (flowcore.Node,), {"__module__": "lab", "__doc__": "Do ours."})
    monkeypatch.setattr(listings, "working_types", lambda: {**working_types(), "mine": mine})
    assert "\n\nlab: Our lab's nodes\n  mine  Do ours\n\n" in listings.node_list()


@pytest.mark.parametrize(
    ("words", "wanted"),
    [("mains hum", "remove_hum"), ("Butterworth", "bandpass"), ("RMSSD", "hrv"), ("quatern", "attitude")],
)
def test_words_find_a_type(cli, words, wanted):
    assert wanted in listed(cli("nodes", *words.split()).stdout)[:4]


@pytest.mark.parametrize("word", ["lowpas", "xylophone", "+"])
def test_words_that_find_nothing_are_an_error(cli, word):
    assert cli("nodes", word).exit_code == 2


def test_a_shipped_graph_is_described_as_a_node(cli):
    text = cli("nodes", "ecg").stdout
    assert all(each in text for each in ("Input `ecg`", "Output `beats`", "Parameter `port` (default sim)"))


def test_an_unmet_port_names_the_nodes_that_would_meet_it():
    assert all(each in remedy(single("fatigue_trend"), x=BEATS) for each in ("'emg_contractions'", "type: compute"))
    assert "'emg_contractions'" in remedy(single("fatigue_trend"), x=noise())
    assert all(each in remedy(single("hold", field="height", rate=4), x=noise()) for each in ("'peaks'", "'edges'"))
    assert "'hold'" in remedy(single("lowpass", cutoff=1), x=BEATS)
    assert "'calibrate'" in remedy(single("pressure_beats"), x=noise(unit="V"))
    assert "'ppg_pulses'" in remedy(single("pulse_arrival"), x=BEATS)


DECLARING = {name: kind for name, kind in working_types().items() if any(each.fields for each in kind.outputs.values())}


@pytest.mark.parametrize("name", DECLARING)
def test_declared_fields_are_those_that_setup_gives(name, tmp_path):
    kind = DECLARING[name]
    example = next(iter(kind.examples(tmp_path)))
    node = kind(**example.parameters)
    specs = [
        example.inputs[port].spec
        if port in example.inputs
        else None
        if each.optional
        else flowcore.Spec(1000, each.channels or 1, each.unit)
        for port, each in node.inputs.items()
    ]
    given = node.setup(*specs)
    for port, spec in zip(kind.outputs.values(), given if isinstance(given, tuple) else [given], strict=True):
        assert not port.fields or set(port.fields) <= set(spec.fields)


@pytest.mark.parametrize(
    ("name", "wanted"),
    [
        ("sqrt", '{type: formula, expression: "sqrt(x)"}'),
        ("Unit Delay", "{type: delay"),
        ("scipy.signal.find_peaks", "{type: peaks"),
        ("threshold", "{type: comparator"),
        ("hampel_filter", "{type: outliers"),
        ("lowpass_filter", "did you mean 'lowpass'"),
        ("rectifer", '"abs(x)"'),
        ("xylophone", "flowcore nodes WORDS"),
    ],
)
def test_an_unknown_type_is_answered_with_a_line_to_paste(name, wanted):
    assert wanted in remedy(single(name), x=noise())


@pytest.mark.parametrize("kind", SYNONYMS)
def test_every_suggested_line_checks(kind, graph_file, tmp_path):
    (tmp_path / "recording.csv").write_text("time_s,x\n0,1\n1,2\n2,3\n")
    beats = flowcore.EventSpec(dict.fromkeys(["sbp_mmHg", "dbp_mmHg", "hr_bpm", "quality"], float))
    streams = {"one": flowcore.Spec(250), "two": flowcore.Spec(250, 2), "beats": beats}
    types = working_types()
    ports = types[kind].inputs if kind in types else {p: i.port for p, i in read_graph(find_graph(kind)).inputs.items()}
    needed = [port for port, each in ports.items() if not each.optional]

    def checks(text):
        graph = graph_file(f"inputs: {{one: , two: , beats: }}\nnodes:\n  y: {text}")
        with suppress(flowcore.GraphError):
            return check_graph(bind_graph(read_graph(graph), {}, streams, Place("test"), can_push=True))

    for parameters in SYNONYMS[kind]:
        text = line(kind, parameters)
        choices = ["[one, one]"] if any(each.many for each in ports.values()) else streams
        wirings = [", ".join(map("{}: {}".format, needed, chosen)) for chosen in product(choices, repeat=len(needed))]
        tried = [text.replace("NAME", "one")] if "NAME" in text else [f"{text[:-1]}, in: {{{w}}}}}" for w in wirings]
        assert any(map(checks, tried)), text
