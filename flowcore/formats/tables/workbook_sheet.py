"""The program that `workbook` runs: it reads a request, writes a sheet as text, and prints the sheets' names."""

import csv
import json
import sys
from contextlib import suppress
from datetime import timedelta
from itertools import islice, pairwise
from pathlib import Path

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

_SEARCHED_ROWS = 400
_MOST_CELLS = 20_000_000


def _set_limits(memory: int, size: int) -> None:
    if sys.platform == "win32":
        return
    import resource

    for kind, wanted in ((resource.RLIMIT_AS, memory), (resource.RLIMIT_FSIZE, size), (resource.RLIMIT_CORE, 0)):
        # It fails where the limit is lower already.
        with suppress(ValueError, OSError):
            resource.setrlimit(kind, (wanted, wanted))


def _holds_table(sheet: CalamineSheet) -> bool:
    """Return whether it has two rows running with more than text."""
    filled = [any(not isinstance(cell, str) for cell in row) for row in islice(sheet.iter_rows(), _SEARCHED_ROWS)]
    return any(map(all, pairwise(filled)))


def _choose(book: CalamineWorkbook, part: str | None) -> dict[str, CalamineSheet | None]:
    """Return the sheets that may be meant; only the first is kept in memory."""
    names = book.sheet_names
    if part is not None:
        matching = [name for name in names if name == part]
        matching = matching or [name for name in names if name.strip().casefold() == part.strip().casefold()]
        matching = matching or [name for place, name in enumerate(names, 1) if str(place) == part.strip()]
        return {name: book.get_sheet_by_name(name) for name in matching[:1]}
    tables: dict[str, CalamineSheet | None] = {}
    texts: dict[str, CalamineSheet | None] = {}
    for each in book.sheets_metadata:
        is_shown = each.visible == SheetVisibleEnum.Visible and each.typ == SheetTypeEnum.WorkSheet
        if is_shown and (sheet := book.get_sheet_by_name(each.name)).start is not None:
            found = tables if _holds_table(sheet) else texts
            found[each.name] = None if found else sheet
    return tables or texts


def _cell(value: object) -> object:
    if type(value) is float:
        return int(value) if value.is_integer() and abs(value) < 1e19 else value
    if type(value) is timedelta:
        minutes, seconds = divmod(value.days * 86_400 + value.seconds, 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}.{value.microseconds:06}"
    return value.replace("\n", " ").replace("\r", "") if type(value) is str else value


def _write(sheet: CalamineSheet, text: Path) -> None:
    if sheet.height * sheet.width > _MOST_CELLS:
        raise MemoryError
    with text.open("w", encoding="utf-8", newline="") as file:
        if sheet.start is not None:
            writer = csv.writer(file, delimiter="\t", lineterminator="\n")
            # The rows above the first cell stay, as blank lines, so that messages give the sheet's row numbers.
            file.write("\n" * sheet.start[0])
            writer.writerows(map(_cell, row) for row in islice(sheet.iter_rows(), sheet.start[0], None))


def main() -> None:
    request = json.load(sys.stdin)
    _set_limits(request["memory"], request["size"])
    try:
        # From a file, the format is told by the content and not by the name.
        with Path(request["path"]).open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        chosen = _choose(book, request["part"])
        if len(chosen) == 1 and (sheet := next(iter(chosen.values()))) is not None:
            _write(sheet, Path(request["text"]))
    except CalamineError as error:
        json.dump({"error": str(error)}, sys.stdout)
    else:
        json.dump({"names": book.sheet_names, "chosen": list(chosen)}, sys.stdout)


if __name__ == "__main__":
    main()
