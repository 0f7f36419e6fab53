"""Draw panels with matplotlib, as pictures inside the page.

Titles and legends are HTML, so they wrap and come in any script. All pictures have the same margins, which
lines up their time axes, and each has a narrow twin for phones.
"""

import base64
import io
import math
import threading
from collections.abc import Sequence

import matplotlib.style
import numpy as np
import PIL.Image
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ticker import MaxNLocator

from ..core.streams import Samples
from ..draw.render import printable
from .markup import counted, remark, text
from .panels import Image, Panel, Series, Span

_MOST_PANELS = 30
_MOST_BYTES = 550_000  # for one stack of panels
_DPI = 160
_WIDE, _NARROW, _LEFT, _RIGHT, _BELOW, _ABOVE = 9.6, 3.9, 0.72, 0.2, 0.24, 0.08  # inches
_GAP_COLOUR = "#f6d9a0"
_LARGEST = 1e150  # matplotlib's arithmetic on limits overflows near the largest float
_STYLE = {
    "font.size": 8.5,
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#8a96a1",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6eaee",
    "xtick.color": "#46535f",
    "ytick.color": "#46535f",
}
# A style is process-wide while in use; two threads could restore each other's.
_STYLE_LOCK = threading.Lock()


def stack(panels: Sequence[Panel], span: Span) -> str:
    """Return the panels as HTML, one under another, over the same span of time."""
    length = span[1] - span[0]
    unit, unit_s = ("s", 1) if length <= 300 else ("min", 60) if length <= 3 * 3600 else ("h", 3600)
    plots: list[str] = []
    captions: list[str] = []  # of the panels that have nothing to plot
    with _STYLE_LOCK, matplotlib.style.context(["default", _STYLE]):
        for panel in panels[:_MOST_PANELS]:
            if sum(map(len, plots + captions)) > _MOST_BYTES:
                break
            parts = plots if panel.has_plot else captions
            parts.append(_html(panel, span, unit_s, roomy=len(panels) <= 3))
    axis = f'<p class="axis">Time ({unit})</p>' if plots else ""
    html = "".join([*plots, axis, *captions])
    if left_out := panels[len(plots) + len(captions) :]:
        names = ", ".join(dict.fromkeys(panel.title for panel in left_out))
        html += remark(f"Left out, to keep the page small: {counted(len(left_out), 'plot')} of {names}.")
    return html


def _html(panel: Panel, span: Span, unit_s: float, roomy: bool) -> str:
    keys: list[tuple[str, str, str]] = [
        (series.style, series.colour, series.label) for series in panel.series if series.label
    ]
    if panel.gaps:
        keys.append(("gap", _GAP_COLOUR, "missing data"))
    legend = "".join(
        f' <span class="key"><i class="{style}" style="background:{colour}"></i>{text(label)}</span>'
        for style, colour, label in keys
    )
    html = f"<figure><figcaption><b>{text(panel.title)}</b> <span>{text(panel.detail)}</span>{legend}"
    html += "</figcaption>"
    if panel.has_plot:
        wide, narrow = (_png(_figure(panel, span, unit_s, width, roomy)) for width in (_WIDE, _NARROW))
        html += (
            f'<picture><source media="screen and (max-width: 600px)" srcset="{narrow}">'
            f'<img alt="{text(panel.title)} against time" src="{wide}"></picture>'
        )
    return html + "</figure>\n"


def _png(figure: Figure) -> str:
    canvas = FigureCanvasAgg(figure)
    pixels, size = canvas.print_to_buffer()  # type: ignore[no-untyped-call]
    picture = PIL.Image.frombytes("RGBA", size, pixels).convert("RGB")
    file = io.BytesIO()
    # A palette makes it a third of the size.
    picture.quantize(64, PIL.Image.Quantize.MAXCOVERAGE).save(file, "png")
    return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()


def _axes_height(panel: Panel, roomy: bool) -> float:
    """Return the height of the plot without its margins, in inches."""
    if panel.levels:
        return 0.2 + 0.25 * len(panel.levels)
    if not panel.image and all(series.style == "marks" for series in panel.series):
        return 0.3
    several = sum(series.style == "dots" for series in panel.series) > 1
    return 1.6 if roomy or several or panel.image else 1.05


def _figure(panel: Panel, span: Span, unit_s: float, width: float, roomy: bool) -> Figure:
    inner = _axes_height(panel, roomy)
    height = _BELOW + inner + (0.45 if panel.image else _ABOVE)
    figure = Figure((width, height), _DPI)
    axes = figure.add_axes((_LEFT / width, _BELOW / height, 1 - (_LEFT + _RIGHT) / width, inner / height))
    if panel.image:
        _draw_image(axes, panel.image, panel.unit, unit_s)
    else:
        for series in panel.series:
            _draw_series(axes, series, unit_s)
        if panel.levels:
            _name_levels(axes, panel.levels)
        else:
            _scale_values(axes, panel)
    gaps = [(start / unit_s, (stop - start) / unit_s) for start, stop in panel.gaps]
    # The outline keeps a gap of one sample visible in a whole day.
    across = axes.get_xaxis_transform()
    layer = 2 if panel.image else 0.8
    axes.broken_barh(gaps, (0, 1), transform=across, color=_GAP_COLOUR, linewidth=1.2, zorder=layer)
    axes.set_xlim(span[0] / unit_s, span[1] / unit_s)
    steps = [1, 2, 3, 6, 10] if unit_s == 3600 else [1, 2, 5, 10]
    axes.xaxis.set_major_locator(MaxNLocator(12 if width == _WIDE else 4, steps=steps))
    return figure


def _draw_series(axes: Axes, series: Series, unit_s: float) -> None:
    times, colour = series.times / unit_s, series.colour
    values, high = series.values.clip(-_LARGEST, _LARGEST), series.high.clip(-_LARGEST, _LARGEST)
    if series.style == "marks":
        axes.vlines(times, 0, 1, colour, transform=axes.get_xaxis_transform(), linewidth=0.8, alpha=0.75)
    elif series.style == "bars":
        axes.plot(*_strokes(times, values, high), color=colour, alpha=0.25, linewidth=1.2, zorder=1.5)
    elif series.style == "steps":
        # The last value holds to the end of any plot.
        axes.step([*times, times[-1] + 1e9], [*values, values[-1]], where="post", color=colour, linewidth=1.2)
    elif series.style == "dots":
        size = 5 if len(times) <= 40 else 3 if len(times) <= 500 else 1.7
        axes.plot(
            times, values, "o", color=colour, markersize=size, markeredgewidth=0, zorder=3 - len(axes.lines) / 100
        )
    else:
        if series.style == "band":
            axes.fill_between(times, values, high, color=colour, linewidth=0.6)
        else:
            axes.plot(times, values, color=colour, linewidth=1.0)
        there = np.pad(~np.isnan(values), 1)
        alone = there[1:-1] & ~there[:-2] & ~there[2:]  # these have no neighbour to draw a line to
        axes.plot(times[alone], values[alone], ".", color=colour, markersize=4, clip_on=not alone.any())


def _strokes(times: Samples, low: Samples, high: Samples) -> tuple[Samples, Samples]:
    """Return upright strokes as one broken line, which is far quicker to draw than many."""
    return np.repeat(times, 3), np.column_stack([low, high, np.full_like(low, np.nan)]).ravel()


def _name_levels(axes: Axes, levels: Sequence[str]) -> None:
    """Write the names inside the plot, since the margin that all plots share has no room for words."""
    axes.set_ylim(-0.4, len(levels) - 0.1)
    axes.set_yticks(range(len(levels)), [""] * len(levels))
    for height, name in enumerate(levels):
        words = _drawable(name, 30) or f"#{height + 1}"
        axes.text(0.005, height + 0.08, words, transform=axes.get_yaxis_transform(), va="bottom")


def _scale_values(axes: Axes, panel: Panel) -> None:
    values = np.concatenate([part for series in panel.series for part in (series.values, series.high)])
    values = values[~np.isnan(values)].clip(-_LARGEST, _LARGEST)
    if not len(values):
        axes.set_yticks([])
        return
    low, high = values.min(), values.max()
    if not panel.unit and panel.series[-1].style == "dots" and 0 <= low <= high <= 1:
        low, high = 0, 1  # a score or a flag is read against its whole scale
    size = max(abs(low), abs(high))
    # A steady value must not have its rounding noise blown up to the full height.
    margin = max(0.07 * (high - low), 1e-3 * size) if high - low > 1e-9 * size else 0.1 * size
    margin = margin if margin > 1 / _LARGEST else 1.0
    axes.set_ylim(low - margin, high + margin)
    axes.yaxis.set_major_locator(MaxNLocator(round(5 * axes.bbox.height / _DPI) + 1, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:.5g}".replace("-", "−"))
    axes.set_ylabel(_drawable(panel.unit, 16))
    axes.yaxis.set_label_coords(-0.56 / (axes.bbox.width / _DPI), 0.5)


def _draw_image(axes: Axes, image: Image, unit: str, unit_s: float) -> None:
    values = image.values.clip(-_LARGEST, _LARGEST)
    low, high = np.nanmin(values), np.nanmax(values)
    scale = Normalize(low, high)
    if low >= 0 and high > 1 / _LARGEST and high > 100 * np.nanmedian(values):
        floor = max(low, high * 1e-8)
        values, scale = values.clip(floor), LogNorm(floor, high)
    rows = len(image.names)
    # Rows thinner than a pixel are merged by their highest, so that a narrow peak is not skipped.
    starts = np.arange(0, rows, math.ceil(rows / int(axes.bbox.height)))
    merged = np.fmax.reduceat(values, starts)
    mesh = axes.pcolormesh(image.edges / unit_s, np.append(starts, rows) - 0.5, merged, norm=scale)
    ticks = np.linspace(0, rows - 1, 5).round().astype(int).tolist()
    axes.set_yticks(ticks, [_drawable(_tail(image.names[row], 9), 9) or f"#{row + 1}" for row in ticks], fontsize=7.5)
    axes.grid(False)
    key = axes.inset_axes((1 - 2.4 / (axes.bbox.width / _DPI), 1.05, 2.4 / (axes.bbox.width / _DPI), 0.06))
    axes.figure.colorbar(mesh, cax=key, orientation="horizontal", ticklocation="top")
    key.text(-0.04, 0.5, _drawable(unit, 16), transform=key.transAxes, ha="right", va="center")
    key.minorticks_off()
    if isinstance(scale, LogNorm):
        key.xaxis.set_major_formatter("{x:g}")


def _tail(name: str, longest: int) -> str:
    """Channels' names tend to differ at their ends."""
    return name if len(name) <= longest else "…" + name[1 - longest :]


def _drawable(words: str, longest: int) -> str:
    """Return the words, or nothing if the font lacks a letter of them; the caption has them too."""
    shown = printable(words, longest)
    font = get_font(findfont(FontProperties()))
    return shown if all(font.get_char_index(ord(letter)) for letter in shown) else ""
