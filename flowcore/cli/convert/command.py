"""The options of `flowcore convert`."""

from pathlib import Path
from typing import Any

import click

from ..command import Command, hint_options
from ..terminal import say


@click.command(cls=Command)
@click.argument("source", metavar="IN[#CHANNEL,...]")
@click.argument("target", metavar="OUT", type=click.Path(path_type=Path))
@hint_options
@click.option("--events", is_flag=True, help="Convert IN's annotations, or its rows as events, and not its signals.")
@click.option("--overwrite", is_flag=True, help="Replace OUT.")
def convert(source: str, target: Path, events: bool, overwrite: bool, **options: Any) -> None:
    """Write the recording IN in the format of OUT's ending.

    The endings are .csv, .csv.gz, .parquet, .edf, .bdf, and .hea for WFDB.
    """
    from ..arguments import hints_from
    from .run import convert_recording

    say(convert_recording(source, target, hints_from(options)[""], events, overwrite))
