"""Text, numbers and tables as HTML. Everything a user wrote passes through `text`."""

import json
import math
from collections.abc import Iterable, Sequence
from html import escape
from itertools import islice

from ..draw.render import printable

MOST_ROWS = 40
_MOST_COLUMNS = 16
_LONGEST_TEXT = 200


def text(value: object, longest: int = _LONGEST_TEXT) -> str:
    written = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)
    return escape(printable(written, longest))


def number(value: float) -> str:
    if not math.isfinite(value):
        return "–"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"


def counted(count: int, noun: str) -> str:
    if count == 0:
        return f"no {noun}s"
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def duration(seconds: float) -> str:
    if 0 < seconds < 1:
        return f"{seconds * 1000:.4g} ms"
    if not 120 <= seconds < math.inf:
        return f"{seconds:.3g} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


def remark(words: str) -> str:
    return f'<p class="remark">{text(words, 1000)}</p>'


def table(heads: Sequence[str], rows: Iterable[Sequence[object]], total: int, figures: Iterable[int] = ()) -> str:
    """Return the first of `total` rows, saying how many are left out. The columns in `figures` align right."""
    right = set(figures)

    def line(tag: str, cells: Sequence[object]) -> str:
        written = (
            f"<{tag}{' class=figure' if column in right else ''}>{text(cell)}</{tag}>"
            for column, cell in enumerate(cells[:_MOST_COLUMNS])
        )
        return f"<tr>{''.join(written)}</tr>"

    body = [line("td", row) for row in islice(rows, MOST_ROWS)]
    if not body:
        return ""
    html = f'<div class="scroll"><table><thead>{line("th", heads)}</thead>{"".join(body)}</table></div>'
    if total > len(body):
        html += remark(f"{total - len(body):,} more are not listed.")
    if len(heads) > _MOST_COLUMNS:
        html += remark(f"The first {_MOST_COLUMNS} of {len(heads)} columns.")
    return html


def section(title: str, *parts: str) -> str:
    """Return a titled section, or nothing if all its parts are empty."""
    return f"<section><h2>{text(title)}</h2>{''.join(parts)}</section>\n" if any(parts) else ""
