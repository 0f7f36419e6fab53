"""The commands and their options. Each imports what it needs when it runs, so that `--help` is quick."""

import io
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from .. import __version__
from ..core.errors import InputError
from .batch.command import batch
from .command import Command, duration_option, format_option, hint_options, settings_option, start_option, tap_option
from .convert import convert
from .serve_command import serve as serve_clinic
from .terminal import say


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="flowcore")
def commands() -> None:
    """Run signal-processing graphs on biosignals. Research software, not a medical device.

    Start with: flowcore run piezo --report --out out/demo
    """


commands.command_class = Command
for _command in (batch, convert, serve_clinic):
    commands.add_command(_command)


def _graph_options(command: Callable[..., None]) -> Callable[..., None]:
    options: list[Callable[..., Callable[..., None]]] = [
        click.argument("graph"),
        click.option(
            "--in",
            "bindings",
            multiple=True,
            metavar="INPUT=FILE[#CHANNEL,...]",
            help="Feed an input from a recording.",
        ),
        settings_option,
        hint_options,
    ]
    for option in reversed(options):
        command = option(command)
    return command


@commands.command()
@_graph_options
@click.option("--out", type=click.Path(path_type=Path), metavar="DIR", help="Write the outputs and run.json here.")
@format_option
@click.option("--overwrite", is_flag=True, help="Replace earlier results in DIR.")
@click.option("--report", is_flag=True, help="Also write report.html, with the graph and plots.")
@click.option("--ui", is_flag=True, help="Watch and control the run in a browser.")
@click.option("--ui-port", type=click.IntRange(0, 65535), metavar="PORT", help="By default any free one.")
@start_option
@duration_option
@tap_option
@click.option("--speed", metavar="X", help="Pace a file or simulation; 1 is real time.")
@click.option("--block", metavar="SAMPLES", help="The most samples a node gets at a time.")
@click.option("--state", type=click.Path(path_type=Path), metavar="DIR", help="Keep checkpoints here, and resume.")
@click.option("--host", metavar="NAME", help="Run only this host's part.")
@click.option("--split", is_flag=True, help="Run every host's part, as processes on this machine.")
@click.option("--cluster", metavar="ADDRESS", help="Have this Dask scheduler run the hosts' parts.")
@click.option("--address", "addresses", multiple=True, metavar="HOST=ADDRESS", help="Override a host's address.")
@click.option("--keys", type=click.Path(path_type=Path), metavar="DIR", help="This host's key and its peers'.")
@click.option("--insecure", is_flag=True, help="Allow other machines without keys.")
def run(**options: Any) -> None:
    """Run GRAPH, a file or a shipped name. Ctrl-C flushes and stops; with --state, it pauses."""
    from .arguments import request_from, run_options
    from .run import run_here, run_on_cluster, run_split

    request = request_from(options, run_options(options))
    if options["cluster"]:
        sys.exit(run_on_cluster(request, options["cluster"]))
    sys.exit((run_split if options["split"] else run_here)(request, options["ui_port"]))


@commands.command()
@click.argument("names", metavar="NAME...", nargs=-1)
@click.option("--out", type=click.Path(path_type=Path), default="keys", metavar="DIR", help="By default ./keys.")
def keys(names: tuple[str, ...], out: Path) -> None:
    """Make a CURVE key pair for each host NAME, by default this machine's.

    A host needs its own NAME.key_secret, and the NAME.key of each peer that it allows.
    """
    import socket

    from ..device.zeromq import make_keys

    for file in make_keys(out, names or [socket.gethostname().partition(".")[0]]):
        say(str(file))


@commands.command()
@_graph_options
def check(**options: Any) -> None:
    """Report every fault of GRAPH, without running it."""
    from .arguments import plan_from
    from .summary import plan_summary

    say(plan_summary(plan_from(options)))


@commands.command()
@_graph_options
@click.option("--format", "style", type=click.Choice(["svg", "mermaid"]), help="By default svg, or by FILE's ending.")
@click.option(
    "--out", "-o", type=click.Path(path_type=Path), metavar="FILE", help="Write here and not to the terminal."
)
@click.option("--overwrite", is_flag=True, help="Replace FILE.")
def draw(style: str | None, out: Path | None, overwrite: bool, **options: Any) -> None:
    """Draw GRAPH as SVG or as Mermaid text."""
    from ..draw.diagram import make_diagram
    from ..draw.render import to_mermaid, to_svg
    from .arguments import plan_from

    diagram = make_diagram(plan_from(options))
    style = style or {".svg": "svg", ".mmd": "mermaid", ".mermaid": "mermaid"}.get(
        out.suffix.lower() if out else ".svg"
    )
    if style is None:
        raise InputError(f"cannot tell a format from {out}", "end it in .svg or .mmd, or give --format")
    drawing = (to_svg(diagram) if style == "svg" else to_mermaid(diagram)).rstrip("\n") + "\n"
    if out is None:
        click.echo(drawing.encode(), nl=False)
    elif out.exists() and not overwrite:
        raise InputError(f"{out} exists", "choose another file, or add --overwrite")
    else:
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_text(drawing, encoding="utf-8")


@commands.command()
@click.argument("file", metavar="FILE[#CHANNEL,...]")
@click.option("--json", "wants_json", is_flag=True, help="Print it for programs.")
@hint_options
def info(file: str, wants_json: bool, **options: Any) -> None:
    """List a recording's channels and events, and what had to be inferred."""
    from .arguments import hints_from
    from .info import as_json, as_text, contents_of

    contents = contents_of(file, hints_from(options)[""])
    say(as_json(contents) if wants_json else as_text(file, contents))


@commands.command()
@click.argument("name", required=False)
def graphs(name: str | None) -> None:
    """List the shipped graphs, or print one to start from."""
    from .listings import graph_list, graph_text

    if name:
        click.echo(graph_text(name), nl=False)
    else:
        say(graph_list())


@commands.command()
@click.argument("words", metavar="[TYPE | WORDS...]", nargs=-1)
@click.option("--all", "everything", is_flag=True, help="Describe every type, as Markdown.")
def nodes(words: tuple[str, ...], everything: bool) -> None:
    """List the node types by subject, describe one, or search them for WORDS."""
    from .listings import look_up, node_list, node_reference

    if query := " ".join(words).strip():
        say(look_up(query))
    else:
        say(node_reference() if everything else node_list())


@commands.command()
def schema() -> None:
    """Print the JSON Schema of graph files, for editors."""
    import json

    from ..graph.schema import graph_schema

    click.echo(json.dumps(graph_schema(), indent=1))


@commands.command()
@click.argument("device")
@click.option("--tcp", type=click.IntRange(0, 65535), metavar="PORT", help="Serve on this loopback port; 0 picks one.")
@click.option("--set", "settings", multiple=True, metavar="PARAM=VALUE", help="Set a parameter of the device's node.")
@click.option("--duration", metavar="TIME", help="Stop after this much stream time.")
@click.option("--speed", metavar="X", default="1", help="1, the default, is real time.")
def emulate(device: str, tcp: int | None, settings: tuple[str, ...], duration: str | None, speed: str) -> None:
    """Serve a simulated DEVICE's bytes on a pseudo-terminal or a loopback port.

    DEVICE is a node type such as piezo_probe, or a graph that has one. The first line printed is the address.
    """
    from .emulate import serve

    serve(device, tcp, settings, duration, speed)


@commands.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--pair", "pairs", multiple=True, metavar="DEVICE,REFERENCE", help="Two columns to compare.")
@click.option("--part", metavar="NAME", help="A workbook's sheet, by name or position.")
@click.option("--out", type=click.Path(path_type=Path), metavar="DIR", help="By default a new folder under out/.")
@click.option("--overwrite", is_flag=True, help="Replace earlier results in DIR.")
def agreement(file: Path, pairs: tuple[str, ...], part: str | None, out: Path | None, overwrite: bool) -> None:
    """Compare a device's pressure readings with a reference's, and draw a Bland–Altman plot.

    FILE is a table with columns named like subject, device_sbp, reference_sbp, device_dbp and reference_dbp.
    """
    from .agreement import compare

    say(compare(file, pairs, part, out, overwrite))


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    commands(prog_name="flowcore")
