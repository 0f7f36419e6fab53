"""An agreement study, from a table of paired readings to its figures and its plot."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from .. import __version__
from ..run.folders import refuse_to_replace, writing_to
from .bland_altman import Comparison, bland_altman_png
from .measures import Agreement, agreement, size_warnings
from .paired import Paired, read_pairs

FORMAT = 1
_ROW_HEADS = [
    "Pairs",
    "Error, mean ± SD (mmHg)",
    "Mean absolute error (mmHg)",
    "95 % limits (mmHg)",
    "Within 5/10/15 mmHg (%)",
    "ISO 81060-2 criterion 1",
    "BHS grade",
    "IEEE 1708 grade",
]


@dataclass(frozen=True)
class Study:
    """A Study has a result for each pair of columns. `warnings` are about its size, and `notes` about its file."""

    file: Path
    results: list[tuple[Paired, Agreement]]
    warnings: list[str]
    notes: list[str]

    @classmethod
    def read(cls, file: Path, columns: Sequence[tuple[str, str]], part: str | None) -> "Study":
        """Compare the (device, reference) `columns`, or without any, those that their names show to be pairs."""
        notes: list[str] = []
        found = read_pairs(file, columns, notes, part)
        results = [(paired, agreement(paired.device, paired.reference)) for paired in found]
        subjects = min((paired.subjects for paired in found if paired.subjects is not None), default=None)
        return cls(file, results, size_warnings(subjects, min(result.pairs for _, result in results)), notes)

    def table(self) -> list[list[str]]:
        """Return the figures as rows of text, with a column for each result."""
        columns = [[paired.name, *_cells(result)] for paired, result in self.results]
        return [list(row) for row in zip(["", *_ROW_HEADS], *columns, strict=True)]

    def write(self, folder: Path, overwrite: bool) -> tuple[Path, Path]:
        """Write the figures and the plot, and return the path of each."""
        figures_path, plot_path = folder / "agreement.json", folder / "bland_altman.png"
        if not overwrite:
            refuse_to_replace(figures_path, plot_path)
        plot = bland_altman_png(
            [Comparison(paired.name, paired.device, paired.reference, result) for paired, result in self.results]
        )
        with writing_to(folder):
            figures_path.write_text(json.dumps(self._record(), indent=1) + "\n", "utf-8")
            plot_path.write_bytes(plot)
        return figures_path, plot_path

    def _record(self) -> dict[str, object]:
        figures = {
            paired.name: {
                "device": paired.device_column,
                "reference": paired.reference_column,
                "subjects": paired.subjects,
                **asdict(result),
            }
            for paired, result in self.results
        }
        return {
            "format": FORMAT,
            "version": __version__,
            "file": str(self.file),
            "results": figures,
            "warnings": self.warnings,
            "notes": self.notes,
        }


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
