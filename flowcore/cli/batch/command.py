"""The options of `flowcore batch`."""

import sys
from pathlib import Path
from typing import Any

import click

from ..command import Command, duration_option, format_option, hint_options, settings_option, start_option, tap_option


@click.command(cls=Command)
@click.argument("graph")
@click.argument("files", nargs=-1, required=True, metavar="FILE[#CHANNEL,...]...")
@click.option(
    "--in",
    "bindings",
    multiple=True,
    metavar="INPUT=PATTERN",
    help="Feed an input. For a/b.csv, {} is a/b.csv, {stem} is a/b, {folder} is a, and {name} is b.",
)
@settings_option
@hint_options
@start_option
@duration_option
@tap_option
@click.option("--out", type=click.Path(path_type=Path), metavar="DIR", help="By default out/GRAPH-batch.")
@format_option
@click.option("--report", is_flag=True, help="Also write report.html for each recording.")
@click.option("--jobs", type=click.IntRange(min=1), metavar="N", help="Recordings at a time; by default one a core.")
@click.option("--cluster", metavar="ADDRESS", help="Run on the workers of this Dask scheduler.")
def batch(**options: Any) -> None:
    """Run GRAPH on each FILE, and sum them up in summary.csv.

    Each FILE feeds the graph's only input, unless --in says otherwise. A rerun skips finished work.
    """
    from .run import run_batch

    sys.exit(run_batch(**options))
