"""The node reference, as Markdown that also reads well in a terminal. It derives from the declarations."""

import inspect
import json

from ..core.node import Input, Node, Output
from ..core.params import REQUIRED, Parameter
from .definition import Definition, ParameterDefinition

_KINDS = {"signal": "signal", "events": "events", "any": "signal or events"}


def summary(doc: str | None) -> str:
    """Return a docstring's first sentence, without its full stop."""
    return inspect.cleandoc(doc or "").partition("\n\n")[0].replace("\n", " ").partition(". ")[0].removesuffix(".")


def describe_node(name: str, kind: type[Node]) -> str:
    lines = [f"## {name}", "", inspect.cleandoc(kind.__doc__ or ""), ""]
    lines += [_item("Input", port, _input_facts(each), each.doc) for port, each in kind.inputs.items()]
    lines += [_output(port, each) for port, each in kind.outputs.items()]
    lines += [_item("Parameter", key, _facts(each), each.doc) for key, each in kind.parameters.items()]
    return "\n".join(lines) + "\n"


def describe_graph(name: str, graph: Definition) -> str:
    """Describe a graph as the node that it is when a `type` names it."""
    lines = [f"## {name}", "", graph.doc.strip(), "", f"This type is a graph; `flowcore graphs {name}` prints it.", ""]
    for port, each in graph.inputs.items():
        feeder = f"by default from its `{each.feeder.text}`" if each.feeder else ""
        lines.append(_item("Input", port, [*_input_facts(each.port), feeder], each.port.doc))
    lines += [_item("Output", port, [f"from its `{each.text}`"], "") for port, each in graph.outputs.items()]
    lines += [_item("Parameter", key, _graph_facts(each), each.doc) for key, each in graph.parameters.items()]
    return "\n".join(lines) + "\n"


def _graph_facts(parameter: ParameterDefinition) -> list[str]:
    limits, default = parameter.limits, parameter.default.value
    return [limits.type_name, limits.bounds, _use(default, limits.unit)] if limits else [_use(default, "")]


def _item(noun: str, name: str, facts: list[str], doc: str) -> str:
    return f"- {noun} `{name}` ({'; '.join(filter(None, facts))})" + (f": {doc}" if doc else "")


def _output(name: str, port: Output) -> str:
    return _item("Output", name, [_KINDS[port.kind], ", ".join(port.fields)], port.doc)


def _input_facts(port: Input) -> list[str]:
    noun = "channel" if port.channels == 1 else "channels"
    channels = f"{port.channels} {noun}" if port.channels else ""
    return [_KINDS[port.kind], port.unit, channels, ", ".join(port.fields), "optional" if port.optional else ""]


def _facts(parameter: Parameter) -> list[str]:
    use = _use(parameter.default, parameter.unit)
    return [parameter.type_name, parameter.bounds, use, "live" if parameter.live else ""]


def _use(default: object, unit: str) -> str:
    if default is REQUIRED:
        return "required"
    if default in (None, "", []):
        return "optional"
    if isinstance(default, str):
        return f"default {default}"
    return f"default {json.dumps(default, default=str)} {unit}".rstrip()
