"""Carries out a conversion, and leaves no file half written."""

import os
import signal
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ...core.errors import InputError
from ...formats.opening import written_ending
from ..summary import note_lines
from .jobs import TABLES, Conversion
from .source import Source, open_source


def _check_targets(files: list[Path], source: Source, overwrite: bool) -> None:
    read = [each for each in source.files if each.exists()]
    for file in filter(os.path.lexists, files):
        if file.exists() and any(file.samefile(each) for each in read):
            raise InputError(f"{file}: it is part of the recording that is being read", "choose another name")
        if file.is_dir() or not overwrite:
            remedy = "choose another name" + ("" if file.is_dir() else ", or add --overwrite")
            raise InputError(f"{file}: it exists already", remedy)


def convert_recording(address: str, target: Path, hints: Mapping[str, Any], events: bool, overwrite: bool) -> str:
    """All is written in a folder of its own, and moved into place only once it is whole."""
    keeps_rows = written_ending(target) in TABLES
    with ExitStack() as stack:
        # So that the unfinished files are removed.
        stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, signal.default_int_handler))
        source = open_source(address, hints, events, keeps_rows, stack)
        conversion = Conversion(source, target)
        jobs = conversion.jobs()
        files = [file for job in jobs for file in job.files]
        _check_targets(files, source, overwrite)
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="unfinished-", dir=target.parent)))
        except OSError as error:
            remedy = "choose a folder that you can write to"
            raise InputError(f"{target}: cannot be written: {error.strerror}", remedy) from None
        try:
            lines = [f"Wrote {', '.join(map(str, job.files))}: {job.write(folder)}" for job in jobs]
        except InputError as error:
            raise InputError(error.cause.replace(f"{folder}{os.sep}", ""), error.remedy) from None
        _check_targets(files, source, overwrite)
        # A WFDB header goes first and comes last, so that it never describes another record's samples.
        for file in files if len(files) > 1 else ():
            file.unlink(missing_ok=True)
        for file in reversed(files):
            (folder / file.name).replace(file)
    started = f", started {source.started}" if source.started else ""
    notes = [*(note for reader in source.readers for note in reader.notes), *source.notes, *conversion.notes]
    notes = [note.replace(f"{folder}{os.sep}", str(target).removesuffix(target.name)) for note in notes]
    heading = f"Read {source.path}: {source.readers[0].format}{started}"
    return "\n".join([heading, *lines, *note_lines(dict.fromkeys(notes))])
