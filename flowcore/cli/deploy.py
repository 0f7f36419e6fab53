"""Decides where `flowcore run` runs: here, as one host, as local processes, or on a cluster."""

import tempfile
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click

from ..api.graph import check_graph
from ..core.errors import InputError
from ..engine.engine import option
from ..graph.flat import FlatGraph
from ..run.entries import bind_by_hand
from ..run.folders import refuse_to_replace, unused_folder
from ..run.results import Results
from .arguments import graph_from, pairs
from .run import RunOptions, run_plan
from .scope import scope_of_hosts, scope_of_run
from .terminal import say, stop_on_signals


def deploy(command: click.Command, options: dict[str, Any]) -> int:
    _refuse_conflicts(options)
    flat = graph_from(options)
    if options["ui"]:
        bind_by_hand(flat)
    if options["split"] or options["cluster"]:
        return _run_all_hosts(flat, command, options)
    if options["host"] or options["state"]:
        return _run_as_member(flat, options)
    plan = check_graph(flat)
    with scope_of_run(options["ui_port"]) if options["ui"] else nullcontext() as station:
        return run_plan(plan, _run_options(options), station=station)


def _refuse_conflicts(options: dict[str, Any]) -> None:
    ways = [f"--{name}" for name in ("host", "split", "cluster") if options[name]]
    if len(ways) > 1:
        raise InputError(f"{' and '.join(ways)} exclude each other", "give one")
    if not ways and (options["addresses"] or options["keys"]):
        raise InputError("--address and --keys are for hosts", "add --host NAME")
    if options["state"] and options["report"] and not options["out"]:
        raise InputError("a run that can resume needs a fixed folder for its report", "add --out DIR")
    if options["ui_port"] is not None and not options["ui"]:
        raise InputError("--ui-port is for the live scope", "add --ui")
    if options["ui"] and options["cluster"]:
        raise InputError("--ui cannot reach a cluster's workers", "use --split, or --host on each machine")


def _run_options(options: dict[str, Any]) -> RunOptions:
    return RunOptions(*(options[name] for name in RunOptions._fields))


def _run_as_member(flat: FlatGraph, options: dict[str, Any]) -> int:
    from ..net.member import Deployment, Member

    addresses = pairs(options["addresses"], "--address", "HOST=127.0.0.1:5601")
    host, duration = options["host"], option("duration", options["duration"])
    until_stopped = options["ui"] and duration is None
    deployment = Deployment(host, options["state"], addresses, options["keys"], options["insecure"], until_stopped)
    scope = scope_of_run(options["ui_port"], host or "", addresses.get(host, "")) if options["ui"] else nullcontext()
    with Member(flat, deployment, duration) as member, scope as station:

        def tell(text: str) -> None:
            say(text, error=True)
            if station:
                station.tell(text)

        if member.name not in member.hosts:
            say(f"Host '{member.name}' has no node to run with these inputs.")
            return 0
        with stop_on_signals() as stop:
            written = {"--out": options["out"] is not None, "--format": options["file_format"]}
            if station:
                station.stop_with(stop)
            member.join(written, stop, tell)
        return run_plan(member.plan, _run_options(options), member=member, station=station)


def _run_all_hosts(flat: FlatGraph, command: click.Command, options: dict[str, Any]) -> int:
    from ..graph.partition import hosts_of, place_nodes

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
    own = {"out": out, "state": state, "split": False, "cluster": None, "ui_port": None, "addresses": ()}
    arguments = _command_line(command, {**options, **own})
    with stop_on_signals() as stop:
        if options["cluster"]:
            from ..deploy.cluster import run_on_cluster

            return run_on_cluster(options["cluster"], hosts, arguments, stop)
        from ..deploy.split import run_split

        with tempfile.TemporaryDirectory(prefix="flowcore-") as private:
            # Sockets in a private folder: no port can clash, and no other user can connect.
            folder = Path(private)
            with scope_of_hosts(options["ui_port"], hosts, folder, stop) if options["ui"] else nullcontext():
                return run_split(hosts, arguments, folder, stop, restart=state is not None)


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
