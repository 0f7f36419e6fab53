"""The command `flowcore convert`, which writes a recording in another format."""

import signal
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .command import Command, hint_options
from .terminal import say

if TYPE_CHECKING:
    from ..core.streams import Missing, Samples
    from ..formats import SignalReader

_SHOW_AFTER_S = 0.7


@click.command(cls=Command)
@click.argument("source", metavar="IN[#CHANNEL,...]")
@click.argument("target", metavar="OUT", type=click.Path(path_type=Path))
@hint_options
@click.option("--events", is_flag=True, help="Convert IN's annotations, or its rows as events, and not its signals.")
@click.option("--overwrite", is_flag=True, help="Replace OUT.")
def convert(source: str, target: Path, events: bool, overwrite: bool, **options: Any) -> None:
    """Write the recording IN in the format of OUT's ending.

    The endings are .csv, .csv.gz, .parquet, .edf, .bdf, .hea for WFDB, and those that other packages add.
    """
    from ..formats.convert import convert as convert_recording
    from .arguments import hints_from
    from .terminal import note_lines

    hints = hints_from(options)[""]
    # SIGTERM interrupts as Ctrl-C does, so that the unfinished files are removed.
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        done = convert_recording(source, target, hints, events=events, overwrite=overwrite, follow=_with_bar)
    finally:
        signal.signal(signal.SIGTERM, earlier)
    heading = f"Read {done.path}: {done.format}" + (f", started {done.started}" if done.started else "")
    lines = [f"Wrote {', '.join(map(str, files))}: {held}" for files, held in done.written]
    say("\n".join([heading, *lines, *note_lines(done.notes)]))


def _with_bar(reader: "SignalReader") -> Iterator["Samples | Missing"]:
    if not sys.stderr.isatty():
        yield from reader
        return
    from tqdm import tqdm

    layout = "reading {percentage:3.0f}%|{bar}| {remaining} left"
    with tqdm(total=1, bar_format=layout, leave=False, dynamic_ncols=True, delay=_SHOW_AFTER_S) as bar:
        for piece in reader:
            bar.update((reader.progress() or 0) - bar.n)
            yield piece
