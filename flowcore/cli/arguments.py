"""Turns the command line's `NAME=VALUE` arguments into a request."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from ..core.errors import InputError, quote, spell_option, suggest
from ..deploy.request import Request
from ..formats.recording import HINTS
from ..graph.plan import Plan
from ..run.changes import typed_value
from ..run.inputs import check_graph
from ..run.options import Options, option


def pairs(arguments: Iterable[str], flag: str, shape: str) -> dict[str, str]:
    found = {}
    for argument in arguments:
        name, equals, value = (part.strip() for part in argument.partition("="))
        if not (name and equals):
            raise InputError(f"{flag} {quote(argument)} lacks a name or a value", f"write {flag} {shape}")
        if name in found:
            raise InputError(f"{flag} gives {quote(name)} twice", "remove one")
        found[name] = value
    return found


def parse_settings(arguments: Iterable[str]) -> dict[str, object]:
    return {name: typed_value(text, f"--set {name}") for name, text in pairs(arguments, "--set", "PARAM=VALUE").items()}


def hints_from(options: Mapping[str, Any], inputs: Collection[str] = ()) -> dict[str, dict[str, Any]]:
    """Return what `--rate` and its like say of each input's file; under the empty name, of all."""
    hints: dict[str, dict[str, Any]] = {"": {}}
    for hint in HINTS:
        for text in options.get(hint, ()):
            name, equals, value = (each.strip() for each in text.partition("="))
            if not equals:
                name, value = "", name
            elif name not in inputs:
                cause = f"{spell_option(hint)} names {quote(name)}, which no --in binds"
                raise InputError(cause, suggest(name, inputs, "bound inputs"))
            hints.setdefault(name, {})[hint] = option("rate", value) if hint == "rate" else value
    return hints


def request_from(arguments: Mapping[str, Any], options: Options) -> Request:
    """Make a request from the argument GRAPH, `--in`, `--set` and the hints."""
    inputs = pairs(arguments["bindings"], "--in", "INPUT=FILE")
    settings = pairs(arguments["settings"], "--set", "PARAM=VALUE")
    return Request(arguments["graph"], inputs, settings, hints_from(arguments, inputs), options)


def plan_from(arguments: Mapping[str, Any]) -> Plan:
    """Check as much as can be checked without binding every input."""
    return check_graph(request_from(arguments, Options()).bind(allow_unbound=True))


def run_options(arguments: Mapping[str, Any]) -> Options:
    """Return the options of `flowcore run`, or refuse those that exclude each other."""
    ways = [f"--{name}" for name in ("host", "split", "cluster") if arguments[name]]
    if len(ways) > 1:
        raise InputError(f"{' and '.join(ways)} exclude each other", "give one")
    if arguments["ui_port"] is not None and not arguments["ui"]:
        raise InputError("--ui-port is for the live scope", "add --ui")
    if arguments["ui"] and arguments["cluster"]:
        raise InputError("--ui cannot reach a cluster's workers", "use --split, or --host on each machine")
    alike = ("block", "start", "duration", "speed", "out", "overwrite", "report", "state", "host", "keys", "insecure")
    return Options.checked(
        **{name: arguments[name] for name in alike},
        format=arguments["file_format"],
        addresses=pairs(arguments["addresses"], "--address", "HOST=127.0.0.1:5601"),
        tap=arguments["tap"],
        is_watched=arguments["ui"],
    )
