"""The Bland–Altman plot: each pair's difference against its mean."""

import io
import warnings
from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.figure import Figure

from ..core.streams import Samples
from ..draw.render import printable
from .measures import Agreement


class Comparison(NamedTuple):
    title: str
    device: Samples
    reference: Samples
    result: Agreement


def bland_altman_figure(comparisons: Sequence[Comparison]) -> Figure:
    figure = Figure(figsize=(5.5 * len(comparisons), 4.2), layout="constrained")
    [row] = figure.subplots(1, len(comparisons), sharey=True, squeeze=False)
    for axes, (title, device, reference, result) in zip(row, comparisons, strict=True):
        axes.plot((device + reference) / 2, device - reference, "o", markersize=4, alpha=0.6)
        axes.axhline(0, color="0.85", linewidth=1, zorder=0)
        low, high = result.limits_mmHg
        for name, level in {"−1.96 SD": low, "mean": result.mean_error_mmHg, "+1.96 SD": high}.items():
            axes.axhline(level, color="0.3", linewidth=1, linestyle="-" if name == "mean" else "--")
            axes.text(1.01, level, f"{name}\n{level:+.1f}", transform=axes.get_yaxis_transform(), va="center", size=8)
        axes.set_title(f"{printable(title, 40)}, {result.pairs:,} pairs", parse_math=False)
        axes.set_xlabel("mean of device and reference (mmHg)")
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].set_ylabel("device − reference (mmHg)")
    return figure


def bland_altman_png(comparisons: Sequence[Comparison]) -> bytes:
    picture = io.BytesIO()
    with warnings.catch_warnings():
        # A column's name may be in a script that the font lacks; the printed table has it whole.
        warnings.filterwarnings("ignore", "Glyph")
        bland_altman_figure(comparisons).savefig(picture, format="png", dpi=130)
    return picture.getvalue()
