"""The node reference, as Markdown that also reads well in a terminal. It derives from the declarations."""

import inspect
import json

from ..core.node import Input, Node, Output
from ..core.params import REQUIRED, Parameter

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


def _item(noun: str, name: str, facts: list[str], doc: str) -> str:
    return f"- {noun} `{name}` ({'; '.join(filter(None, facts))})" + (f": {doc}" if doc else "")


def _output(name: str, port: Output) -> str:
    return _item("Output", name, [_KINDS[port.kind]], port.doc)


def _input_facts(port: Input) -> list[str]:
    noun = "channel" if port.channels == 1 else "channels"
    channels = f"{port.channels} {noun}" if port.channels else ""
    return [_KINDS[port.kind], port.unit, channels, ", ".join(port.fields), "optional" if port.optional else ""]


def _facts(parameter: Parameter) -> list[str]:
    default = parameter.default
    if default is REQUIRED:
        use = "required"
    elif default in (None, "", []):
        use = "optional"
    else:
        use = f"default {default if isinstance(default, str) else json.dumps(default, default=str)}"
        use += f" {parameter.unit}" if parameter.unit and not isinstance(default, str) else ""
    return [parameter.type_name, parameter.bounds, use, "live" if parameter.live else ""]
