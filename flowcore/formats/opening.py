"""Finds a recording and the reader or writer for its format."""

import os
from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import Any

from ..core.errors import InputError, quote, suggest
from ..core.labels import fill_units
from ..core.streams import Spec, StreamSpec
from .contracts import Contents, EventReader, Hints, SignalReader, Writer, reading
from .recognise import ENDINGS, TABLE_ENDINGS, recognise

# Each is `module.Class`, imported when it is needed so that start-up stays quick.
_SIGNAL_READERS = {
    "table": "tables.signals.CsvSignalReader",
    "wfdb": "wfdb.reader.WfdbReader",
    "edf": "edf.reader.EdfReader",
    "numpy": "arrays.numpy_reader.NumpyReader",
    "wav": "wav.WavReader",
    "parquet": "arrays.parquet_reader.ParquetReader",
}
_EVENT_READERS = {
    "table": "tables.events.CsvEventReader",
    "wfdb": "wfdb.annotations.WfdbEventReader",
    "wfdb annotations": "wfdb.annotations.WfdbEventReader",
    "edf": "edf.annotations.EdfEventReader",
    "numpy": "arrays.numpy_reader.NumpyEventReader",
    "parquet": "arrays.parquet_reader.ParquetEventReader",
    "nmea": "nmea.reader.NmeaReader",
}
_WRITERS = {
    ".csv": "tables.writer.CsvWriter",
    ".csv.gz": "tables.writer.CsvWriter",
    ".hea": "wfdb.writer.WfdbWriter",
    ".edf": "edf.writer.EdfWriter",
    ".bdf": "edf.writer.EdfWriter",
    ".parquet": "arrays.parquet_writer.ParquetWriter",
}
_RECORDINGS = (*TABLE_ENDINGS, *ENDINGS, ".atr", ".nmea")
_MOST_SEARCHED = 10_000


def split_address(text: str) -> tuple[Path, tuple[str, ...]]:
    """The file and channels of `FILE[#CHANNEL[,CHANNEL...]]`. Either may itself contain a `#`."""
    signs = [place for place, letter in enumerate(text) if letter == "#"]
    # os.path answers False where pathlib raises, as for a name that is too long.
    existing = (end for end in (len(text), *reversed(signs)) if os.path.isfile(_home(text[:end])))  # noqa: PTH113
    end = next(existing, None)
    if end is None:
        has_channels = signs and not text.lower().endswith(_RECORDINGS)
        end = signs[-1] if has_channels else len(text)
    return Path(_home(text[:end])), tuple(filter(None, map(str.strip, text[end + 1 :].split(","))))


def _home(text: str) -> str:
    return os.path.expanduser(text)  # noqa: PTH111


def _load(name: str) -> Any:
    module, _, kind = name.rpartition(".")
    return getattr(import_module(f".{module}", __package__), kind)


def open_signal(path: Path, channels: Sequence[str] = (), rate: float | None = None, **others: Any) -> SignalReader:
    """Open the named channels, or all. The keywords are those of `Hints`."""
    hints = Hints(rate, **others)
    with reading(path):
        path = locate(path)
        if (kind := recognise(path)) not in _SIGNAL_READERS:
            raise InputError(f"{path}: it holds events, not a signal", "give it to an input that takes events")
        reader: SignalReader = _load(_SIGNAL_READERS[kind])(path, channels, hints)
    reader.spec = reader.spec.replace(unit=fill_units(reader.spec.units, hints.unit, path, reader.notes))
    return reader


def open_events(path: Path, fields: Sequence[str] = (), **hints: Any) -> EventReader:
    """Open the named fields, or all, of a recording's annotations or of a table with a time column."""
    with reading(path):
        path = locate(path)
        if (kind := recognise(path)) not in _EVENT_READERS:
            raise InputError(f"{path}: it holds signals, not events", "give a CSV file with a time_s column")
        reader: EventReader = _load(_EVENT_READERS[kind])(path, fields, Hints(**hints))
    return reader


def list_contents(path: Path, channels: Sequence[str] = (), **hints: Any) -> Contents:
    """The named channels, or all; of a file of events, the named fields."""
    with reading(path):
        path = locate(path)
        reader = _load({**_EVENT_READERS, **_SIGNAL_READERS}[recognise(path)])
        contents: Contents = reader.contents(path, channels, Hints(**hints))
    units = fill_units([each.unit for each in contents.channels], hints.get("unit"), path, contents.notes)
    return replace(
        contents, channels=[replace(each, unit=unit) for each, unit in zip(contents.channels, units, strict=True)]
    )


def locate(path: Path) -> Path:
    """The file to open: WFDB users also name a record without an extension, or by its signal file."""
    if path.name and not path.is_dir():
        stem = path.stem if path.suffix.lower() in (".dat", ".mat") else "" if path.exists() else path.name
        for ending in (".hea", ".HEA") if stem else ():
            if (header := path.with_name(stem + ending)).is_file():
                return header
    if path.is_file():
        return path
    if path.is_dir():
        raise InputError(f"{path}: it is a folder, not a recording", _list_recordings(path, ""))
    if path.exists():
        raise InputError(f"{path}: it is a pipe or a device, not a file", "save the recording to a file first")
    if path.parts[0].lower() in ("http:", "https:", "ftp:", "s3:", "gs:"):
        raise InputError(f"{path}: only local files are read", "download the recording first")
    if not path.parent.is_dir():
        raise InputError(f"{path}: no such file", f"there is no folder {path.parent}; check the path")
    raise InputError(f"{path}: no such file", _list_recordings(path.parent, path.name))


def _list_recordings(folder: Path, wanted: str) -> str:
    with os.scandir(folder) as entries:
        names = [each.name for each in islice(entries, _MOST_SEARCHED)]
    recordings = sorted(name for name in names if name.lower().endswith(_RECORDINGS))
    return suggest(wanted, recordings, f"recordings in {folder}")


def _writer_for(path: Path) -> type[Writer]:
    writer: type[Writer] = _load(_WRITERS[written_ending(path)])
    return writer


def written_ending(path: Path) -> str:
    """The ending that chooses the format, in lower case."""
    for ending in _WRITERS:
        if path.name.lower().endswith(ending):
            return ending
    cause = f"{quote(path.suffix)} is not a format that can be written" if path.suffix else "it has no extension"
    raise InputError(f"{path}: {cause}", suggest(path.suffix, _WRITERS, "extensions"))


_OUTPUTS = {"csv": ".csv", "csv.gz": ".csv.gz", "wfdb": ".hea", "edf": ".edf", "bdf": ".bdf", "parquet": ".parquet"}


def output_formats() -> list[str]:
    """Return the names that `--format` takes."""
    return list(_OUTPUTS)


def output_ending(format_name: str, spec: StreamSpec) -> str:
    """Return the ending of an output's file. Events go to CSV if the format's results hold signals only."""
    name = format_name.lower()
    if name not in _OUTPUTS:
        raise InputError(f"unknown format {quote(format_name)}", suggest(format_name, _OUTPUTS, "formats"))
    return _OUTPUTS[name] if isinstance(spec, Spec) or name not in ("wfdb", "edf", "bdf") else ".csv"


def writer_files(path: Path) -> list[Path]:
    """Every file that writing to `path` makes."""
    return _writer_for(path).files(path)


def check_writable(path: Path, spec: StreamSpec) -> None:
    """Raise `InputError` if the format of `path` cannot hold the stream. The disk is not touched."""
    _writer_for(path).check(path, spec)


def open_writer(
    path: Path, spec: StreamSpec, *, overwrite: bool = False, resume: dict[str, Any] | None = None
) -> Writer:
    """Start a file, and its folder if need be; or with `resume` continue one from a `Writer.checkpoint`."""
    check_writable(path, spec)
    try:
        for file in writer_files(path):
            if not overwrite and resume is None and file.exists():
                raise InputError(f"{file}: it exists already", "choose another name, or ask to overwrite it")
        path.parent.mkdir(parents=True, exist_ok=True)
        return _writer_for(path)(path, spec, overwrite, resume)
    except OSError as error:
        raise InputError(
            f"{error.filename or path}: cannot be written: {error.strerror or error}",
            "choose a folder that you can write to",
        ) from None
