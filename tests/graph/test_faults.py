"""Each fault exits 2 with its file, line, cause and remedy."""

import pytest

SINE = "nodes:\n  s: {type: sine, rate: 100 Hz, frequency: 1 Hz, unit: V}\n"
ALIASES = "params:\n  a0: &a0 [1, 1]\n" + "".join(f"  a{n}: &a{n} [{f'*a{n - 1}, ' * 50}]\n" for n in range(1, 30))

FAULTS = {
    "type": (SINE + "  f: {type: lowpas, in: s}", 4, "unknown type 'lowpas'", "did you mean 'lowpass'"),
    "parameter": (SINE + "  f:\n    type: lowpass\n    in: s\n    cutof: 5", 7, "'cutof'", "did you mean 'cutoff'"),
    "input port": (SINE + "  f: {type: integrator, in: {in: s, rest: s}}", 4, "port 'rest'", "did you mean 'reset'"),
    "output port": (SINE + "  f: {type: gain, in: s.ot, factor: 1}", 4, "no output port 'ot'", "did you mean 'out'"),
    "node": (SINE + "outputs:\n  y: ss", 5, "unknown node or input 'ss'", "did you mean 's'"),
    "section": (SINE + "output: {y: s}", 4, "unknown section 'output'", "did you mean 'outputs'"),
    "$parameter": ("params: {k: 1}\n" + SINE + "  f: {type: gain, in: s, factor: $kk}", 5, "'$kk'", "mean 'k'"),
    "missing parameter": (SINE + "  f: {type: lowpass, in: s}", 4, "'cutoff' is missing", "add 'cutoff:'"),
    "unconnected": (SINE + "  f: {type: gain, factor: 1}", 4, "not connected", "add 'in: NAME'"),
    "duplicate key": (SINE + "  s: {type: noise, rate: 1}", 4, "duplicate key 's', first given on line 3", "rename"),
    "parameter's unit": (SINE + "  f: {type: lowpass, in: s, cutoff: 5 V}", 4, "wrong unit", "in Hz"),
    "stream's unit": (SINE + "  f: {type: pressure_beats, in: s}", 4, "wants mmHg, but 's' gives V", "'gain'"),
    "decimal comma": (SINE + "  f:\n    type: gain\n    in: s\n    factor: 0,5", 7, "'0,5'", "with a point"),
    "rates": (SINE + "  t: {type: noise, rate: 250}\n  f: {type: sum, in: [s, t]}", 5, "mismatched rates", "resample"),
    "kind": (SINE + "  e: {type: edges, in: s}\n  f: {type: gain, in: e, factor: 1}", 5, "gives events", "'hold'"),
    "Nyquist": (SINE + "  f: {type: lowpass, in: s, cutoff: 60 Hz}", 4, "Nyquist frequency, 50 Hz", "less than 50"),
    "unstable": (SINE + "  f: {type: iir, in: s, sos: [[1, 0, 0, 1, -2.5, 1]]}", 4, "pole at radius 2", "signs"),
    "loop": (SINE + "  a: {type: sum, in: [s, b]}\n  b: {type: gain, in: a, factor: 1}", 4, "a → b → a", "delay"),
    "self loop": (SINE + "  a: {type: sum, in: [s, a]}", 4, "a → a has no delay", "type: delay"),
    "empty delay": (
        SINE + "  a: {type: sum, in: [s, d]}\n  d: {type: delay, in: a, time: 0}",
        5,
        "less than 1",
        "0.01",
    ),
    "unfed loop": ("nodes:\n  d: {type: delay, in: d, time: 1}", 3, "no input that sets its rate", "feed"),
    "includes itself": ("nodes:\n  me: {type: graph.yaml}", 3, "includes itself: graph → graph", "remove"),
    "absent subgraph": ("nodes:\n  me: {type: grap.yaml}", 3, "no such graph file", "graph.yaml"),
    "absent module": ("nodes:\n  n: {type: 'nowhere:Node'}", 3, "cannot import 'nowhere'", "nowhere.py"),
    "not a node": ("nodes:\n  n: {type: 'pathlib:Path'}", 3, "no subclass of flowcore.Node", "no nodes"),
    "aliases": (ALIASES, 6, "aliases expand to more than", "no aliases within aliases"),
    "endless alias": ("params:\n  a: &a [*a]", 3, "expands without end", "only after"),
    "nesting": ("params:\n  a: " + "[" * 40 + "]" * 40, 3, "nested deeper than 32", "flatten"),
    "tag": ("params:\n  a: !!python/name:os.getcwd", 3, "is not allowed", "plain value"),
    "tab": ("nodes:\n\ts: {type: noise}", 3, "not valid YAML", "spaces, not tabs"),
    "list of nodes": ("nodes:\n  - type: noise", 2, "must be a mapping", "without dashes"),
    "output's name": (SINE + "outputs:\n  ../y: s", 5, "cannot be a name", "letters"),
    "huge window": (SINE + "  f: {type: moving, in: s, window: 1000 h}", 4, "holds more than", "at most"),
    "missing file": ("nodes:\n  f: {type: read_file, path: nope.csv}", 3, "nope.csv", "fix:"),
    "host": (SINE + "hosts:\n  a: {nodes: [t]}", 5, "unknown node 't'", "nodes are: s"),
}


@pytest.mark.parametrize("command", ["check", "run"])
@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_is_reported_once_with_its_line_cause_and_remedy(name, command, cli, graph_file):
    text, line, cause, remedy = FAULTS[name]
    graph_file(text + ("\noutputs: {y: f}" if name == "missing file" else ""))
    result = cli(command, "graph.yaml")
    first, *rest = result.stderr.splitlines()
    assert result.exit_code == 2
    assert first.startswith(f"graph.yaml:{line}: ") and cause in first
    assert len(rest) == 1 and remedy in rest[0]


@pytest.mark.parametrize(("text", "cause"), [("flowcore: 2", "unknown format version 2"), ("", "no format version")])
def test_the_format_version_is_checked_first(cli, tmp_path, text, cause):
    (tmp_path / "g.yaml").write_text(f"{text}\nnodes: {{a: {{type: from_the_future}}}}")
    result = cli("check", "g.yaml")
    assert result.exit_code == 2 and result.stderr.startswith("g.yaml:1: ") and cause in result.stderr
    assert "from_the_future" not in result.stderr


def test_faults_of_every_stage_are_reported_together(cli, graph_file):
    graph_file(
        SINE + "  a: {type: gian, in: s}\n  b: {type: lowpass, in: s, cutoff: 99}\n  c: {type: sum, in: c, x: 1, x: 2}"
    )
    faults = [line for line in cli("check", "graph.yaml").stderr.splitlines() if line.startswith("graph.yaml:")]
    assert [line.split(":")[1] for line in faults] == ["4", "5", "6", "6"]


def test_graphs_that_include_each_other_are_refused(cli, graph_file):
    graph_file("nodes: {b: {type: sub/b.yaml}}", "a.yaml")
    graph_file("nodes: {a: {type: ../a.yaml}}", "sub/b.yaml")
    assert "b.yaml:2: node 'b/a': the graph includes itself: a → b → a" in cli("check", "a.yaml").stderr


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (lambda inner: "nodes: {" + ", ".join(f"n{n}: {{type: {inner}}}" for n in range(30)) + "}", "10,000 nodes"),
        (lambda inner: f"params: {{a: 1}}\nnodes: {{n: {{type: {inner}, a: [{'$a, ' * 200}]}}}}", "2,000,000 values"),
    ],
)
def test_subgraphs_that_multiply_without_bound_are_refused(cli, graph_file, body, cause):
    graph_file("params: {a: 1}", "0.yaml")
    for level in range(1, 10):
        graph_file(body(f"{level - 1}.yaml"), f"{level}.yaml")
    result = cli("check", "9.yaml")
    assert result.exit_code == 2 and cause in result.stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["piezzo"], ["no such graph", "did you mean 'piezo'"]),
        (["piezo", "--set", "dealy=90 ms"], ["--set dealy", "did you mean 'delay'"]),
        (["piezo", "--set", "delay=110"], ["piezo.yaml:", "110.0 s is out of range", "at most 0.3 s"]),
        (["piezo", "--set", "delay"], ["PARAM=VALUE"]),
        (["piezo", "--in", "prob=p.csv"], ["no input 'prob'", "did you mean 'probe'"]),
        (["piezo", "--in", "probe=q.csv"], ["q.csv", "p.csv"]),
        (["piezo", "--in", "probe=p.csv#probs"], ["p.csv", "'probs'", "probe", "abp"]),
        (["piezo", "--in", "probe=p.csv"], ["piezo.yaml:", "wants 1 channel", "probe, abp"]),
        (["arterial", "--in", "pressure=p.csv#probe"], ["arterial.yaml:", "wants mmHg", "gives V"]),
        (["piezo", "--duration", "3 V"], ["duration", "wrong unit"]),
        (["piezo", "--block", "0"], ["block", "at least 1"]),
    ],
)
def test_bad_arguments_exit_2_and_write_nothing(cli, tmp_path, arguments, words):
    (tmp_path / "p.csv").write_text("time_s,probe_V,abp_mmHg\n0,1,80\n0.001,1,80\n0.002,1,80\n")
    result = cli("run", *arguments, "--out", "out")
    assert result.exit_code == 2 and not (tmp_path / "out").exists()
    assert [word for word in words if word not in result.stderr] == []


@pytest.mark.parametrize("path", ["~nobody-here/x", "x" * 300, "a\\0b"], ids=["no such user", "too long", "NUL"])
@pytest.mark.parametrize(
    "node", ['{type: "PATH.yaml"}', '{type: read_file, path: "PATH"}', '{type: ads1291, port: "PATH"}']
)
def test_a_name_that_cannot_be_a_path_is_an_ordinary_fault(cli, graph_file, node, path):
    result = cli("run", graph_file(f"nodes: {{y: {node.replace('PATH', path)}}}\noutputs: {{y: }}"))
    assert result.exit_code == 2 and "graph.yaml:2" in result.stderr and "node's code" not in result.stderr


@pytest.mark.parametrize(
    ("section", "line"), [("", "{type: gain, in: q, factor: 1}"), ("hosts:\n", "{nodes: [s]}")], ids=["nodes", "hosts"]
)
def test_checking_stops_after_a_hundred_faults(cli, graph_file, section, line):
    result = cli("check", graph_file(SINE + section + "".join(f"  n{n}: {line}\n" for n in range(300))))
    assert result.exit_code == 2 and result.stderr.count("fix:") == 101 and "after 100 faults" in result.stderr
