"""Draw a diagram as SVG or as Mermaid text."""

import re
import unicodedata
from html import escape

from .diagram import Arrow, Box, Diagram
from .layout import Edge, Point, lay_out

_MARGIN = 12
_PADDING = 12
_TITLE_SIZE = 13
_SMALL_SIZE = 11
_LINE_HEIGHT = 14
_WIDEST_TEXT = 220
_MOST_LINES = 8
_LONGEST_TOOLTIP = 400
_INK = "#26323d"
# Fill, outline and corner radius. The shapes differ too, for print without colour.
_LOOKS = {
    "input": ("#e4effa", "#1f66a8", 16),
    "source": ("#fdf1dc", "#a8680f", 0),
    "node": ("#ffffff", _INK, 2),
    "output": ("#e3f4e8", "#23753f", 16),
}
_MERMAID_SHAPES = {"input": '(["{}"])', "source": '[["{}"]]', "node": '["{}"]', "output": '(["{}"])'}
# Controls, surrogates and non-characters, which XML forbids, and marks that reorder the text around them.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
# Mermaid reads Markdown, HTML, icons and `direction TB` even between quotes.
_MERMAID_SYNTAX = re.compile(r"[^\w ,=/.…-]|(?<![^\W_])_|_(?![^\W_])|\.(?!\d)|^[- ]|(?<=direction) ")


def printable(text: str, longest: int) -> str:
    """Return a user's text on one line, cut to a length, with control characters spelt out."""
    shown = _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text[: longest + 1])
    return shown if len(shown) <= longest else shown[: longest - 1] + "…"


def to_svg(diagram: Diagram) -> str:
    """Return a standalone SVG. It has no ids and no style sheet, so that a page can hold several.

    For scripts, each box is a `g.box` with `data-key`, each arrow a `g.arrow` with `data-source` and
    `data-target`; both are in the diagram's order.
    """
    index = {box.key: number for number, box in enumerate(diagram.boxes)}
    texts = [_texts(box) for box in diagram.boxes]
    labels = [_fit(arrow.label, _SMALL_SIZE) for arrow in diagram.arrows]
    edges = [
        Edge(index[arrow.source], index[arrow.target], _width(label, _SMALL_SIZE))
        for arrow, label in zip(diagram.arrows, labels, strict=True)
    ]
    sources = {number for number, box in enumerate(diagram.boxes) if box.role == "source"}
    layout = lay_out([_size(lines) for lines in texts], edges, sources)
    width, height = layout.width + 2 * _MARGIN, layout.height + 2 * _MARGIN
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" role="img" '
        f'viewBox="{-_MARGIN} {-_MARGIN} {width} {height}" font-family="Helvetica, Arial, sans-serif" '
        f'font-size="{_SMALL_SIZE}" fill="{_INK}" stroke-width="1.3">',
        f"<title>{_xml(diagram.title)}</title>",
        f'<rect x="{-_MARGIN}" y="{-_MARGIN}" width="{width}" height="{height}" fill="#fff"/>',
        *map(_svg_arrow, diagram.arrows, labels, layout.routes),
        *map(_svg_box, diagram.boxes, texts, layout.boxes),
        "</svg>\n",
    ]
    return "\n".join(parts)


def to_mermaid(diagram: Diagram) -> str:
    """Return a Mermaid flowchart. Boxes are numbered, since a user's name could be one of its keywords."""
    names = {box.key: f"n{number}" for number, box in enumerate(diagram.boxes)}
    lines = []
    for box in diagram.boxes:
        shape = _MERMAID_SHAPES[box.role].format("<br/>".join(map(_mermaid_text, _texts(box))))
        lines.append(f"{names[box.key]}{shape}:::{box.role}Box")
    for arrow in diagram.arrows:
        label = f'|"{_mermaid_text(_fit(arrow.label, _SMALL_SIZE))}"|' if arrow.label else ""
        lines.append(f"{names[arrow.source]} {'-.->' if arrow.events else '-->'}{label} {names[arrow.target]}")
    for role, (fill, outline, _) in _LOOKS.items():
        lines.append(f"classDef {role}Box fill:{fill},stroke:{outline},color:{_INK}")
    return "flowchart TD\n" + "".join(f"    {line}\n" for line in lines)


def _mermaid_text(text: str) -> str:
    return _MERMAID_SYNTAX.sub(lambda match: f"#{ord(match[0])};", text or " ")


def _xml(text: str) -> str:
    return escape(printable(text, _LONGEST_TOOLTIP))


def _width(text: str, size: float) -> float:
    """Estimate a text's width in pixels. The estimate is generous, since the viewer chooses the font."""
    return size * sum(map(_ems, text))


def _ems(character: str) -> float:
    if character in " .,:;'|!()[]ijlftr":
        return 0.38
    if character in "mwMW@%":
        return 1.0
    if character.isascii():
        return 0.63 if character.islower() or character.isdigit() else 0.76
    if unicodedata.combining(character):
        return 0.0
    return 1.1 if unicodedata.east_asian_width(character) in "WF" or character == "…" else 0.8


def _fit(text: str, size: float) -> str:
    shown = printable(text, 64)
    while _width(shown, size) > _WIDEST_TEXT:
        shown = shown[:-2] + "…"
    return shown


def _texts(box: Box) -> list[str]:
    """Return the title and the small print, as shown."""
    lines = box.lines if len(box.lines) <= _MOST_LINES else (*box.lines[: _MOST_LINES - 1], "…")
    return [_fit(box.title, _TITLE_SIZE), *(_fit(line, _SMALL_SIZE) for line in lines)]


def _size(texts: list[str]) -> tuple[float, int]:
    bold_title = 1.1 * _width(texts[0], _TITLE_SIZE)
    widest = max(72, bold_title, *(_width(line, _SMALL_SIZE) for line in texts[1:]))
    return widest + 2 * _PADDING, _LINE_HEIGHT * len(texts) + 16


def _svg_box(box: Box, texts: list[str], place: tuple[int, int, int, int]) -> str:
    left, top, width, height = place
    fill, outline, radius = _LOOKS[box.role]
    heavy = ' stroke-width="2.6"' if box.role == "output" else ""
    parts = [
        f'<g class="box {box.role}" data-key="{_xml(box.key)}" text-anchor="middle">',
        f"<title>{_xml(' · '.join((box.title, *box.lines)))}</title>",
        f'<rect x="{left}" y="{top}" width="{width}" height="{height}" rx="{radius}" fill="{fill}" '
        f'stroke="{outline}"{heavy}/>',
    ]
    if box.role == "source":
        parts.append(f'<path d="M{left + 5} {top}v{height}m{width - 10} 0V{top}" stroke="{outline}"/>')
    for number, text in enumerate(texts):
        look = 'fill="#55626e"' if number else f'font-size="{_TITLE_SIZE}" font-weight="bold"'
        baseline = top + 20 + number * _LINE_HEIGHT if number else top + 19
        parts.append(f'<text x="{left + width // 2}" y="{baseline}" {look}>{escape(text)}</text>')
    return "".join(parts) + "</g>"


def _svg_arrow(arrow: Arrow, label: str, route: list[Point]) -> str:
    x, y = route[-1]
    # The line stops inside the head, to leave its tip sharp.
    points = " ".join(f"{across},{down}" for across, down in [*route[:-1], (x, y - 6)])
    dashes = ' stroke-dasharray="5 3"' if arrow.events else ""
    text = f'<text x="{x + 7}" y="{y - 8}" font-style="italic">{escape(label)}</text>' if label else ""
    return (
        f'<g class="arrow" data-source="{_xml(arrow.source)}" data-target="{_xml(arrow.target)}">'
        f'<polyline points="{points}" fill="none" stroke="{_INK}"{dashes}/>'
        f'<path d="M{x} {y}l-4 -9h8z"/>{text}</g>'
    )
