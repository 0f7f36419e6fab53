"""`flowcore agreement`."""

import json
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path

from .. import __version__
from ..core.errors import InputError, quote
from ..formats.tables.paired import read_pairs
from ..report.agreement import Agreement, agreement, size_warnings
from ..report.bland_altman import Comparison, bland_altman_png
from ..run.folders import refuse_to_replace, unused_folder, writing_to
from .summary import note_lines
from .terminal import columns

FORMAT = 1
_HEADS = [
    "Pairs",
    "Error, mean ± SD (mmHg)",
    "Mean absolute error (mmHg)",
    "95 % limits (mmHg)",
    "Within 5/10/15 mmHg (%)",
    "ISO 81060-2 criterion 1",
    "BHS grade",
    "IEEE 1708 grade",
]


def compare(file: Path, pairs: Iterable[str], part: str | None, out: Path | None, overwrite: bool) -> str:
    """Writes the figures and the plot, and returns the text to print."""
    notes: list[str] = []
    found = read_pairs(file, [_split(pair) for pair in pairs], notes, part)
    results = [agreement(each.device, each.reference) for each in found]
    subjects = None if found[0].subjects is None else min(each.subjects or 0 for each in found)
    warnings = size_warnings(subjects, min(each.pairs for each in results))

    out = out or unused_folder("agreement")
    figures_path, plot_path = out / "agreement.json", out / "bland_altman.png"
    if not overwrite:
        refuse_to_replace(figures_path, plot_path)
    figures = {
        each.name: {"device": each.device_column, "reference": each.reference_column, "subjects": each.subjects}
        | asdict(result)
        for each, result in zip(found, results, strict=True)
    }
    record = {"format": FORMAT, "version": __version__, "file": str(file), "results": figures}
    plot = bland_altman_png(
        [
            Comparison(each.name, each.device, each.reference, result)
            for each, result in zip(found, results, strict=True)
        ]
    )
    with writing_to(out):
        figures_path.write_text(json.dumps(record | {"warnings": warnings, "notes": notes}, indent=1) + "\n", "utf-8")
        plot_path.write_bytes(plot)

    table = [["", *(each.name for each in found)], *map(list, zip(_HEADS, *map(_cells, results), strict=True))]
    return "\n".join(
        [
            *(f"{each.name}: {each.device_column} less {each.reference_column}" for each in found),
            "",
            columns(table),
            "",
            *warnings,
            "These figures alone validate no device: each standard also prescribes the subjects and the procedure.",
            *note_lines(notes),
            f"Figures: {figures_path}",
            f"Plot: {plot_path}",
        ]
    )


def _split(pair: str) -> tuple[str, str]:
    device, _, reference = (name.strip() for name in pair.partition(","))
    if not (device and reference) or device == reference:
        raise InputError(f"--pair {quote(pair)} does not name two columns", "write --pair DEVICE,REFERENCE")
    return device, reference


def _cells(result: Agreement) -> list[str]:
    return [
        str(result.pairs),
        f"{result.mean_error_mmHg:+.2f} ± {result.sd_mmHg:.2f}",
        f"{result.mean_absolute_error_mmHg:.2f}",
        "{:+.1f} to {:+.1f}".format(*result.limits_mmHg),
        "/".join(f"{share:.3g}" for share in result.within_5_10_15_pct),
        "within its limits" if result.iso_criterion_1 else "outside its limits",
        result.bhs_grade,
        result.ieee_grade,
    ]
