"""The command `flowcore agreement`."""

from collections.abc import Iterable
from pathlib import Path

from ..agreement.study import Study
from ..core.errors import InputError, quote
from ..run.folders import unused_folder
from .terminal import columns, note_lines


def compare(file: Path, pairs: Iterable[str], part: str | None, out: Path | None, overwrite: bool) -> str:
    """Write the figures and the plot, and return the text to print."""
    study = Study.read(file, [_split(pair) for pair in pairs], part)
    figures_path, plot_path = study.write(out or unused_folder("agreement"), overwrite)
    return "\n".join(
        [
            *(f"{paired.name}: {paired.device_column} less {paired.reference_column}" for paired, _ in study.results),
            "",
            columns(study.table()),
            "",
            *study.warnings,
            "These figures alone validate no device: each standard also prescribes the subjects and the procedure.",
            *note_lines(study.notes),
            f"Figures: {figures_path}",
            f"Plot: {plot_path}",
        ]
    )


def _split(pair: str) -> tuple[str, str]:
    device, _, reference = (name.strip() for name in pair.partition(","))
    if not (device and reference) or device == reference:
        raise InputError(f"--pair {quote(pair)} does not name two columns", "write --pair DEVICE,REFERENCE")
    return device, reference
