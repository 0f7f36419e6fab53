"""The fuzzer's targets for the graph loader: text → check → plan. Nothing runs, so no port or output is opened."""

import json
import random
import re
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import numpy as np
from target import Target

from flowcore import Events, Signal
from flowcore.core.errors import InputError, Place
from flowcore.draw.diagram import make_diagram
from flowcore.graph import expand
from flowcore.graph.flat import FlatNode
from flowcore.graph.graph_file import SECTIONS, read_graph, shipped_graphs
from flowcore.graph.partition import find_crossings, hosts_of, place_nodes
from flowcore.graph.registry import node_class, registered
from flowcore.run.identity import fingerprint
from flowcore.run.inputs import bind_graph, check_graph

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
NUMBERS = ["0", "-1", "1", "2", "3", "0.5", "1e-9", "1e-320", "1e5", "1e9", "1e18", "1e308", "1e999", "9" * 18]
ODD_VALUES = [*NUMBERS, "''", "~", "true", "[]", "{}", "[[]]", "[0]", "[1, 1e308]", "{a: 1}", "$x", "nan", "~x/y", "."]
ODD_VALUES += ['"\\0"', '"\\0.yaml"', "~x.yaml", "a" * 300, "a" * 300 + ".yaml", "graph.yaml", "1e9 h", "5 %", "²"]
VALUE = re.compile(r"(?<=: )(\[[^\]\n]*\]|[^,{}\n]+)")
ONE_NODE = "flowcore: 1\noutputs: {outputs}\nnodes:\n{sources}  y: {{in: {links}, type: {kind}{given}}}\n"


def registered_class(name, folder):
    if name not in registered():
        raise InputError("the fuzzer imports no modules")
    return node_class(name, folder)


@contextmanager
def raising_foreign_errors():
    """The planner turns any exception of a node into a fault, but a shipped node should raise only InputError."""
    make_fault, foreign = FlatNode.fault, []

    def noting(node, error):
        if not isinstance(error, InputError):
            foreign.append(error)
        return make_fault(node, error)

    try:
        with patch.object(FlatNode, "fault", noting):
            yield
    finally:
        if foreign:
            raise foreign[0]


class Loading(Target):
    def __init__(self, texts, share_of_values):
        self.texts, self.share_of_values = texts, share_of_values
        names = {name for kind in registered() for name in (kind, *node_class(kind).parameters)}
        self.words = [each.encode() for each in (*names, *SECTIONS, "&a ", "*a", "<<: ", "in: ", "from: ", "---\n")]

    def seeds(self):
        return [text.encode() for text in self.texts()]

    def mutator(self, mutate_bytes):
        def mutate(data, most, seed):
            chance, text = random.Random(seed), data.decode(errors="replace")
            values = list(VALUE.finditer(text))
            if not values or chance.random() > self.share_of_values:
                return mutate_bytes(data, most)
            one = chance.choice(values[-6:] if chance.random() < 0.5 else values)
            new = chance.choice([chance.choice(each) for each in (NUMBERS, ODD_VALUES)] + [chance.choice(values)[0]])
            if kinds := [each for each in re.findall(r"type: (\w+)", text[: one.end()])[-1:] if each in registered()]:
                names = list(node_class(kinds[0]).parameters)
                new = f"{one[0]}, {chance.choice(names)}: {new}" if names and chance.random() < 0.5 else new
            return (text[: one.start()] + new + text[one.end() :]).encode()[:most]

        return mutate

    def pumped(self, data, size):
        """Repeat a line, each time under a name of its own, since a plain repeat would only be refused."""
        lines = data.split(b"\n")
        at = sum(data) % len(lines)
        indent, name, rest = re.match(rb"(\s*)(\w*)(.*)", lines[at]).groups()
        copies = [b"%s%s%d%s" % (indent, name, number, rest) for number in range(size // (len(lines[at]) + 5))]
        return b"\n".join([*lines[:at], *copies, *lines[at:]]) if name else super().pumped(data, size)

    def run(self, data):
        Path("graph.yaml").write_bytes(data)
        with patch.object(expand, "node_class", registered_class), raising_foreign_errors():
            flat = bind_graph(read_graph(Path("graph.yaml")), {}, {}, Place("fuzz"), allow_unbound=True)
            plan = check_graph(flat)
        make_diagram(plan)
        placement = place_nodes(flat, hosts_of(flat))
        find_crossings(plan, placement)
        json.dumps(fingerprint(flat, placement, None))


def source_for(port, example):
    """Return a `zmq_subscribe` that fits the port, since that node can declare any stream."""
    block = example[0] if isinstance(example, list) else example
    if isinstance(block, Events) or port.kind == "events":
        fields = dict.fromkeys(port.fields, float) if block is None else block.spec.fields
        stream = {"fields": {name: kind.__name__ for name, kind in fields.items()}}
    elif isinstance(block, Signal):
        stream = {"rate": block.rate, "channels": block.channels, "unit": block.spec.units}
    else:
        stream = {"rate": 500, "channels": port.channels or 1, "unit": port.unit}
    return json.dumps({"type": "zmq_subscribe", "address": "ipc://unused", **stream})


def with_one_node(kind):
    """Return the text of a graph that has the node as in its first example."""
    node, folder = node_class(kind), Path(kind)
    folder.mkdir(exist_ok=True)
    example = next(iter(node.examples(folder)))
    ports = {name: port for name, port in node.inputs.items() if name in example.inputs or not port.optional}
    values = {name: np.asarray(each).tolist() for name, each in example.parameters.items()}
    return ONE_NODE.format(
        outputs="{y: }" if node.outputs else "{}",
        sources="".join(f"  {name}: {source_for(port, example.inputs.get(name))}\n" for name, port in ports.items()),
        links=json.dumps({name: name for name in ports}),
        kind=kind,
        given="".join(f", {name}: {json.dumps(each, default=str)}" for name, each in values.items()),
    )


def targets():
    texts = [path.read_text() for path in (*shipped_graphs().values(), *sorted(EXAMPLES.glob("*.yaml")))]
    return {
        "text": Loading(lambda: [text for text in texts if len(text) < 1500], 0.1),
        "values": Loading(lambda: texts, 0.9),
        "nodes": Loading(lambda: map(with_one_node, registered()), 0.95),
    }
