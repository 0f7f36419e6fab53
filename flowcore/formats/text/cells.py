"""The ways in which a cell spells a number, or the lack of one."""

import math
import re
import unicodedata

_ABSENT = frozenset(
    (
        "",
        "-",
        "--",
        "---",
        "—",
        ".",
        "?",
        "na",
        "n/a",
        "n.a.",
        "<na>",
        "nan",
        "-nan",
        "+nan",
        "-nan(ind)",
    )
) | {"null", "none", "nil", "missing", "\\n", "#n/a", "#na", "#nv", "#value!", "#div/0!", "#num!", "#ref!"}
_PLAIN = re.compile(r"[-+]?(?:(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?|inf|infinity)", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([ ,.'\u2019])\d{3}(?:\1\d{3})*(?!\1)(?:[.,]\d+)?", re.ASCII)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_LONGEST = 400
_USUAL = re.compile(r"-?\d{1,100}(?:\.\d{1,100})?", re.ASCII)


def _plain(cell: str) -> str:
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    return text.strip(" \t\u200b\ufeff").lower()


def is_absent(cell: str) -> bool:
    return _plain(cell) in _ABSENT


def read_number(cell: str) -> float | None:
    """Return the value, NaN if there is none, or None for text. A lone point or comma is the decimal mark."""
    if _USUAL.fullmatch(cell):
        return float(cell)
    text = _plain(cell)
    if text in _ABSENT:
        return math.nan
    if len(text) > _LONGEST:
        return None
    if not _PLAIN.fullmatch(text):
        grouped = _GROUPED.fullmatch(text)
        if grouped is None:
            return None
        text = text.replace(grouped[1], "")
    return float(text.replace(",", "."))


def doubtful_mark(cell: str) -> str:
    """Return the point or comma of a number such as `1,234`, which may mark decimals or thousands, or else ""."""
    text = _plain(cell)
    return text[-4] if _EITHER.fullmatch(text) else ""


def decimal_mark(number: str) -> str:
    """Return the point or comma that can only be this number's decimal mark, or else an empty text."""
    marks = [letter for letter in number if letter in ".,"]
    return marks[-1] if marks and marks.count(marks[-1]) == 1 and not doubtful_mark(number) else ""


def read_truth(cell: str) -> bool | None:
    return {"true": True, "false": False}.get(_plain(cell))
