"""Choosing, guarding and writing to the folder of `--out`, alike for every command."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..core.errors import InputError, spell_option


def refuse_to_replace(*paths: Path) -> None:
    if names := ", ".join(path.name for path in paths if path.exists()):
        remedy = f"give another {spell_option('out')}, or add {spell_option('overwrite', True)}"
        raise InputError(f"{paths[0].parent} holds earlier results: {names}", remedy)


def unused_folder(name: str) -> Path:
    folder, number = Path("out", name), 1
    while folder.exists():
        number += 1
        folder = Path("out", f"{name}-{number}")
    return folder


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Make the folder, and name it if that or the work within fails."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}", f"give another {spell_option('out')}") from None


def write_whole(path: Path, text: str) -> None:
    """Write a file whole or not at all, since another process may be reading it."""
    draft = path.with_name(f".{path.name}.new")
    draft.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")
    draft.replace(path)
