"""A workbook's sheet as a text table.

The library holds a whole sheet in memory, and aborts where a file claims more than there is. So it runs in a
process of its own, under limits, and leaves the text in a temporary file.
"""

import json
import re
import subprocess
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from ...core.errors import InputError, quote, spell_option, suggest

MOST_UNPACKED = 512 << 20
MOST_MEMORY = 1536 << 20
_DEADLINE_S = 120
_SAVE_AS_CSV = "save the sheet as CSV, which has no such limit"
_ZIP, _OLD_OFFICE = b"PK\3\4", b"\xd0\xcf\x11\xe0"
_UNCALCULATED = re.compile(rb"</f>(?:<v ?/>|<v></v>)?</c>")
_EMPTY_TEXT = re.compile(rb't="str"[^>]*><f[^>]*>[^<]*</f>')


def is_workbook(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in (_ZIP, _OLD_OFFICE)


@contextmanager
def sheet_as_text(path: Path, part: str | None, notes: list[str]) -> Iterator[Path]:
    """Give a file that holds the chosen sheet, or the only one with a table, with a row to a line."""
    _inspect_archive(path, notes)
    with tempfile.TemporaryDirectory(prefix="flowcore-") as folder:
        text = Path(folder, "sheet.txt")
        request = {"path": str(path), "part": part, "text": str(text), "memory": MOST_MEMORY, "size": MOST_UNPACKED}
        names, chosen = _convert(path, request)
        if part is not None and not chosen:
            raise InputError(f"{path}: no sheet {quote(part)}", suggest(part, names, "sheets"))
        if not chosen:
            raise InputError(f"{path}: no sheet holds a table of numbers", "give a table with one sample a row")
        if len(chosen) > 1:
            listed = ", ".join(f"{names.index(name) + 1} ({name})" for name in chosen[:20])
            remedy = f"choose one with {spell_option('part')}: {listed}"
            raise InputError(f"{path}: {len(chosen)} sheets hold tables", remedy)
        if len(names) > 1:
            notes.append(f"{path}: of its {len(names)} sheets, {quote(chosen[0])} is read")
        yield text


def _inspect_archive(path: Path, notes: list[str]) -> None:
    # What cannot be unpacked here is left to the library to explain.
    failures = zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, UnicodeError
    with suppress(*failures), zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        if "content.xml" not in names and not any(name.lower().startswith("xl/") for name in names):
            raise InputError(f"{path}: it is a zip archive, not a workbook", "unpack it, and name a file in it")
        if (size := sum(member.file_size for member in archive.infolist())) > MOST_UNPACKED:
            cause = f"it unpacks to {size >> 20:,} MiB, above the limit of {MOST_UNPACKED >> 20} MiB"
            raise InputError(f"{path}: {cause}", _SAVE_AS_CSV)
        for name in [name for name in names if name.startswith("xl/worksheets/sheet")][:20]:
            with archive.open(name) as sheet:
                if _UNCALCULATED.search(_EMPTY_TEXT.sub(b"", sheet.read(1 << 16))):
                    notes.append(f"{path}: formulas that were saved without their results are read as missing")
                    return


def _convert(path: Path, request: Mapping[str, object]) -> tuple[list[str], list[str]]:
    # As a script, since importing flowcore would take longer than most sheets.
    command = [sys.executable, "-P", str(Path(__file__).with_name("workbook_sheet.py"))]
    try:
        done = subprocess.run(command, input=json.dumps(request), capture_output=True, text=True, timeout=_DEADLINE_S)
    except subprocess.TimeoutExpired:
        raise InputError(f"{path}: reading it takes more than {_DEADLINE_S} s", _SAVE_AS_CSV) from None
    if done.returncode:
        limits = f"{MOST_MEMORY >> 20} MiB of memory or {MOST_UNPACKED >> 20} MiB of text"
        raise InputError(f"{path}: the workbook is damaged, or needs more than {limits}", _SAVE_AS_CSV)
    answer = json.loads(done.stdout)
    if "error" in answer:
        raise InputError(
            f"{path}: it cannot be read as a workbook: {answer['error'][:200]!r}",
            "save the sheet as CSV, without a password or stray cells far from the table",
        )
    return answer["names"], answer["chosen"]
