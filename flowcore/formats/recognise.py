"""Tells a file's format: by its content where the format has a signature, or else by its ending."""

import codecs
import re
import zipfile
from contextlib import suppress
from pathlib import Path

from ..core.errors import InputError

ENDINGS = {
    ".hea": "wfdb",
    ".edf": "edf",
    ".bdf": "edf",
    ".npy": "numpy",
    ".npz": "numpy",
    ".wav": "wav",
    ".parquet": "parquet",
}
TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".gz", ".xlsx")
_SIGNATURES = {
    # A table of aligned columns may start as EDF does, but not go on for so long without a line ending.
    "edf": rb"\xffBIOSEMI|0[ \0]{7}[^\r\n]{160}[ \d]\d\D[ \d]\d\D\w\w[ \d]\d\D[ \d]\d\D[ \d]\d[^\r\n]{72}",
    "numpy": rb"\x93NUMPY",
    "wav": rb"(?:RIFF|RIFX|RF64)....WAVE",
    "parquet": rb"PAR1[\0\x15]",
}
_USUAL_ANNOTATORS = (".atr", ".ann", ".qrs", ".gqrs", ".sqrs", ".wqrs", ".wabp", ".apn", ".ari", ".man")
_TEXT_STARTS = (b"\x1f\x8b", b"PK\3\4", codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_HEAD_BYTES = 4096


def recognise(path: Path) -> str:
    """Whatever is nothing else is taken for a table, since loggers name theirs freely."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    for name, signature in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return name
    if head.startswith(b"PK\3\4") and _holds_arrays(path):
        return "numpy"
    if named := ENDINGS.get(path.suffix.lower()):
        return named
    if is_wfdb_annotations(path):
        return "wfdb annotations"
    if b"$" in head or head.startswith(b"\x1f\x8b"):
        from .nmea.reader import is_nmea

        if is_nmea(head):
            return "nmea"
    return "table"


def _holds_arrays(path: Path) -> bool:
    with suppress(zipfile.BadZipFile, ValueError, NotImplementedError), zipfile.ZipFile(path) as archive:
        return any(name.endswith(".npy") for name in archive.namelist())
    return False


def is_wfdb_annotations(path: Path) -> bool:
    """They have no signature and any ending, but are binary, lie beside a header, and end in a zero word."""
    if path.suffix.lower() in (*ENDINGS, *TABLE_ENDINGS, ".dat", ".mat", ".spool", ""):
        return False
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
        size = file.seek(0, 2)
        file.seek(max(size - 2, 0))
        is_ended = file.read() == b"\0\0" and size % 2 == 0
    if head.startswith(_TEXT_STARTS) or not (re.search(rb"[\0-\x08]", head.rstrip(b"\0")) or is_ended):
        return False
    if path.suffix.lower() in _USUAL_ANNOTATORS or head.startswith(b"## time resolution", 4):
        return True
    if not (is_ended and (header := path.with_suffix(".hea")).is_file()):
        return False
    from .wfdb.header import read_header

    with suppress(InputError):
        return all(channel.file != path.name for channel in read_header(header).channels)
    return True
