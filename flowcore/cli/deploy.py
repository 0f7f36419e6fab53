"""Decides where `flowcore run` runs: here, as one host, as local processes, or on a cluster."""

from functools import partial
from pathlib import Path
from typing import Any

import click

from ..errors import InputError
from ..graph.flat import FlatGraph
from ..runtime.api import check_graph
from ..runtime.engine import option
from .arguments import graph_from, pairs
from .results import Results, refuse_to_replace, unused_folder
from .run import run_plan
from .terminal import say, stop_on_signals

_RUN_OPTIONS = ("out", "file_format", "overwrite", "report", "duration", "speed", "block")


def deploy(command: click.Command, options: dict[str, Any]) -> int:
    ways = [f"--{name}" for name in ("host", "split", "cluster") if options[name]]
    if len(ways) > 1:
        raise InputError(f"{' and '.join(ways)} exclude each other", "give one")
    if not ways and (options["addresses"] or options["keys"]):
        raise InputError("--address and --keys are for hosts", "add --host NAME")
    if options["state"] and options["report"] and not options["out"]:
        raise InputError("a run that can resume needs a fixed folder for its report", "add --out DIR")
    flat = graph_from(options)
    if options["split"] or options["cluster"]:
        return _run_all_hosts(flat, command, options)
    if options["host"] or options["state"]:
        return _run_as_member(flat, options)
    return run_plan(check_graph(flat), **{name: options[name] for name in _RUN_OPTIONS})


def _run_as_member(flat: FlatGraph, options: dict[str, Any]) -> int:
    from ..net.member import Deployment, Member

    addresses = pairs(options["addresses"], "--address", "HOST=127.0.0.1:5601")
    deployment = Deployment(options["host"], options["state"], addresses, options["keys"], options["insecure"])
    with Member(flat, deployment, option("duration", options["duration"])) as member:
        if member.name not in member.hosts:
            say(f"Host '{member.name}' has no node to run with these inputs.")
            return 0
        with stop_on_signals() as stop:
            written = {"--out": options["out"] is not None, "--format": options["file_format"]}
            member.join(written, stop, partial(say, error=True))
        return run_plan(member.plan, **{name: options[name] for name in _RUN_OPTIONS}, member=member)


def _run_all_hosts(flat: FlatGraph, command: click.Command, options: dict[str, Any]) -> int:
    from ..net.partition import hosts_of, place_nodes

    # Here, so that a fault is told once and not by every host.
    plan = check_graph(flat)
    used = {host for hosts in place_nodes(flat, hosts_of(flat)).values() for host in hosts}
    hosts = [name for name in hosts_of(flat) if name in used]
    out: Path | None = options["out"]
    if out is None and (options["report"] or options["cluster"]):
        out = unused_folder(flat.definition.name)
    state = options["state"] or (out / "state" if out and options["cluster"] else None)
    if out and not (options["overwrite"] or (state and state.exists())):
        refuse_to_replace(*Results(plan, out, options["file_format"]).files)
    arguments = _command_line(command, {**options, "out": out, "state": state, "split": False, "cluster": None})
    with stop_on_signals() as stop:
        if options["cluster"]:
            from .cluster import run_on_cluster

            return run_on_cluster(options["cluster"], hosts, arguments, stop, restart=True)
        from .split import run_split

        return run_split(hosts, arguments, stop, restart=state is not None)


def _command_line(command: click.Command, options: dict[str, Any]) -> list[str]:
    """The arguments that give these options."""
    arguments = []
    for parameter in command.params:
        value = options.get(parameter.name or "")
        if isinstance(parameter, click.Argument):
            # Never mistaken for an option.
            arguments.append(f"./{value}" if str(value).startswith("-") else str(value))
        elif value is True:
            arguments.append(parameter.opts[0])
        elif value:
            arguments += [
                word
                for each in (value if isinstance(value, tuple) else [value])
                for word in (parameter.opts[0], str(each))
            ]
    return arguments
