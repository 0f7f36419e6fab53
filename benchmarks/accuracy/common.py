"""Where the accuracy scripts find their recordings, and how they print their tables."""

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path


def data_folder() -> Path:
    """Return the folder that the command line names, or else shared/data beside the checkout."""
    return Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).resolve().parents[3] / "shared" / "data"


def print_table(heading: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in (heading, ["---"] * len(heading), *rows):
        print("| " + " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row) + " |")
    print()
