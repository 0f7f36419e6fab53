"""Keeps one run's checkpoints: resumes from the latest only if it is this run's, and writes the next."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ...graph.flat import FlatGraph
from ...graph.graph_file import graph_types
from ...graph.yaml_text import read_text
from ..identity import Identity, difference, restored_facts
from . import format_1
from .store import CheckpointFile, read_checkpoint


def pinned_graphs(folder: Path, name: str | None) -> dict[str, str] | None:
    """Return the shipped graphs as a paused run had them, by the checkpoint of this name or else by any, or None."""
    paths = [folder / f"{name}.checkpoint"] if name else sorted(folder.glob("*.checkpoint"))
    begun = (state for path in paths if (state := read_checkpoint(path)) and "dataflow" in state)
    return next((state["shipped_graphs"] for state in begun), None)


class Checkpoints:
    """`saved` is the checkpoint to go on from. On finding one, `identity` takes over what it knew of the sources."""

    def __init__(
        self, file: CheckpointFile, flat: FlatGraph, identity: Identity, settings: Mapping[str, object]
    ) -> None:
        self.file, self._flat, self._identity = file, flat, identity
        self._fingerprint = {**identity.fingerprint, **settings}
        self._has_written = False
        found = file.read()
        self._unfinished: list[str] = found.get("new_files", []) if found else []
        self.saved = found if found and "dataflow" in found else None
        if self.saved:
            with file.restoring():
                self._verify(self.saved)

    def _verify(self, saved: dict[str, Any]) -> None:
        identity, sources = self._identity, restored_facts(saved["sources"])
        if differing := difference(self._fingerprint, saved["identity"]):
            raise self.file.refusal(f"it differs in {differing}{self._edited_line(saved['own_graphs'])}")
        self.verify_inputs()
        if others := [name for name, own in identity.sources.items() if not own.describes_the_same(sources[name])]:
            raise self.file.refusal(f"it differs in {others[0]}")
        identity.sources = sources

    def verify_inputs(self) -> None:
        """Refuse the checkpoint if any data that the identity knows of so far has changed."""
        if (saved := self.saved) is None:
            return
        for name, inputs in self._identity.inputs.items():
            stored = saved["inputs"].get(name, {})
            digests = format_1.digests(inputs.files) if saved["format"] == 1 else inputs.digests
            if changed := [inputs.files.get(key, key) for key, digest in stored.items() if digests.get(key) != digest]:
                raise self.file.refusal(f"it differs in {name}, since {changed[0]} has changed")
            if saved["format"] > 1:
                inputs.keep_only(stored)

    def _edited_line(self, texts: Mapping[str, str]) -> str:
        """Quote a line that a graph file has lost, so that it can be put back."""
        for path, text in self._flat.own_texts.items():
            now = set(text.splitlines())
            if lost := next((line.strip() for line in texts.get(path, "").splitlines() if line not in now), None):
                return f"; {path} then had the line {lost[:200]!r}"
        return ""

    def claim(self, files: Iterable[Path]) -> None:
        """Note the files that a fresh run will make. If it is killed before its first checkpoint, they are removed."""
        if self.saved is None:
            paths = [path.absolute() for path in files]
            for path in paths:
                if str(path) in self._unfinished:
                    path.unlink(missing_ok=True)
            self.file.write({"new_files": [str(path) for path in paths if not path.exists()]})

    def write(self, state: Mapping[str, object]) -> None:
        about = {
            "identity": self._fingerprint,
            "shipped_graphs": self._flat.shipped_texts,
            "own_graphs": self._flat.own_texts,
            "sources": self._identity.plain_sources(),
            "inputs": self._identity.input_digests(),
        }
        self.file.write({**about, **state, "done": False})
        self._has_written = True

    def conclude(self, is_finished: bool) -> None:
        """All is closed and written. Once no peer needs this host either, the same command has nothing to do."""
        if self._has_written and (latest := self.file.read()):
            final = {"done": is_finished and latest.get("complete", True), "inputs": self._identity.input_digests()}
            if any(latest[key] != value for key, value in final.items()):
                self.file.write(latest | final)

    def notes(self, resumed_at: float) -> Iterator[str]:
        if self.saved is None:
            return
        if self.saved["done"]:
            yield "its checkpoint shows that the run has finished, so nothing was run"
        else:
            yield f"the run continued from its checkpoint at {resumed_at:.3f} s"
        for name, text in self._flat.shipped_texts.items():
            if text != read_text(graph_types()[name]):
                yield f"the graph '{name}' has changed since the run began, and ran as it was then"
