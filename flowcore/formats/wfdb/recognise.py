"""Recognises WFDB annotation files, which have no signature and any ending."""

import codecs
import re
from contextlib import suppress
from pathlib import Path

from ...core.errors import InputError
from ..registry import shipped

_USUAL_ANNOTATORS = (".atr", ".ann", ".qrs", ".gqrs", ".sqrs", ".wqrs", ".wabp", ".apn", ".ari", ".man")
_TEXT_STARTS = (b"\x1f\x8b", b"PK\3\4", codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


def may_be_annotations(path: Path) -> bool:
    """Return whether the file's ending is free to name an annotator."""
    taken = (each.endings + each.companions for each in shipped().values() if not each.recogniser)
    return path.suffix.lower() not in {".spool", ""}.union(*taken)


def is_annotation_file(path: Path, head: bytes) -> bool:
    """Return whether the file is binary, and has a usual annotator's name or ends in a zero word beside a header."""
    if not may_be_annotations(path):
        return False
    with path.open("rb") as file:
        size = file.seek(0, 2)
        file.seek(max(size - 2, 0))
        is_ended = file.read() == b"\0\0" and size % 2 == 0
    if head.startswith(_TEXT_STARTS) or not (re.search(rb"[\0-\x08]", head.rstrip(b"\0")) or is_ended):
        return False
    if path.suffix.lower() in _USUAL_ANNOTATORS or head.startswith(b"## time resolution", 4):
        return True
    if not (is_ended and (header := path.with_suffix(".hea")).is_file()):
        return False
    # Every table passes this way, and should not wait for the import.
    from .header import read_header

    with suppress(InputError):
        return all(channel.file != path.name for channel in read_header(header).channels)
    return True
