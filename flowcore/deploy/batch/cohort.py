"""Turns the arguments of `flowcore batch` into a job for each recording."""

import glob
import hashlib
import os
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from ...core.errors import InputError, quote, suggest
from ...formats.opening import locate, split_address
from ...graph.definition import Definition
from ...graph.expand import expand
from ...graph.graph_file import find_graph, read_graph
from ...run.inputs import check_graph
from ...run.taps import find_stream
from ..request import Request
from .job import Job, read_marker
from .summary import SUMMARY

_PLACEHOLDER = re.compile(r"\{(|stem|folder|name)\}")
_LONGEST_NAME = 60


@dataclass(frozen=True)
class _Recording:
    given: str
    path: Path
    channels: tuple[str, ...]

    @property
    def identity(self) -> str:
        # Links are not followed, since their names may be all that tells subjects apart.
        return "#".join([os.path.abspath(self.path), *self.channels])  # noqa: PTH100

    @property
    def name(self) -> str:
        return Path(self.path.name.removesuffix(".gz")).stem

    def fill(self, pattern: str) -> str:
        folder = self.path.parent
        values = {"": self.given, "stem": str(folder / self.name), "folder": str(folder), "name": self.name}
        return _PLACEHOLDER.sub(lambda found: values[found[1]], pattern)

    def folder_names(self) -> list[str]:
        """Return names for its folder, from the plainest to one that is surely its own."""
        parent = self.path.absolute().parent.name
        wordings = [self.name, f"{parent}-{self.name}", "-".join([self.name, *self.channels])]
        names = [re.sub(r"[^\w.-]", "_", each)[:_LONGEST_NAME].strip(".-") or "recording" for each in wordings]
        return [*names, f"{names[0]}-{hashlib.sha256(os.fsencode(self.identity)).hexdigest()[:12]}"]


def checked_graph(request: Request) -> Definition:
    """Return the request's graph, or raise the faults that every recording would meet."""
    definition = read_graph(find_graph(request.graph))
    flat = expand(definition, request.written_settings(definition))
    if flat.faults:
        check_graph(request.bind(allow_unbound=True))
    for name in request.options.tap:
        find_stream(flat, name)
    return definition


def input_patterns(graph: Definition, bindings: Sequence[str]) -> list[str]:
    """Return each `INPUT=PATTERN`, with one for FILE itself if none mentions it."""
    bound = [binding.partition("=")[0].strip() for binding in bindings]
    for name, binding in zip(bound, bindings, strict=True):
        if "=" not in binding or bound.count(name) > 1:
            raise InputError(f"--in {quote(binding)} lacks a name, or repeats one", "write --in 'INPUT={}#CHANNEL'")
        if name not in graph.inputs:
            raise InputError(f"the graph has no input {quote(name)}", suggest(name, graph.inputs, "inputs"))
    if any(map(_PLACEHOLDER.search, bindings)):
        return list(bindings)
    free = [name for name in graph.inputs if name not in bound]
    needed = [name for name in free if not graph.inputs[name].port.optional] or free
    if not needed:
        raise InputError("the graph has no input left for FILE to feed", "give it one, or write {} in an --in")
    if len(needed) > 1:
        remedy = f"say what feeds each, as in --in '{needed[0]}={{}}#1' --in '{needed[1]}={{stem}}_{needed[1]}.csv'"
        raise InputError(f"the graph has several inputs: {', '.join(needed)}", remedy)
    return [*bindings, f"{needed[0]}={{}}"]


def make_jobs(template: Request, files: Sequence[str], patterns: Sequence[str], arguments: Sequence[str]) -> list[Job]:
    """Make a job for each recording, in a folder under the template's. `arguments` stand for the template."""
    recordings, out = _recordings(files), template.options.out
    assert out is not None
    folders, jobs = _folders(recordings, out), []
    for each in recordings:
        bindings = [each.fill(pattern) for pattern in patterns]
        inputs = {name.strip(): file.strip() for name, _, file in (text.partition("=") for text in bindings)}
        options = replace(template.options, out=out / folders[each.identity], overwrite=True)
        typed = [*arguments, *(f"--in={text}" for text in bindings), "--", template.graph]
        request = replace(template, inputs=inputs, options=options)
        jobs.append(Job(each.given, each.identity, str(Path.cwd()), request, typed))
    return jobs


def _recordings(files: Sequence[str]) -> list[_Recording]:
    """Return each recording once, though a WFDB record be named by both of its files."""
    found: dict[str, _Recording] = {}
    for file in files:
        if not file.partition("#")[0].strip():
            raise InputError(f"{quote(file)} names no file", "write FILE or FILE#CHANNEL")
        for given in _matches(file):
            path, channels = split_address(given)
            with suppress(InputError, OSError):
                path = locate(path)
            recording = _Recording(given, path, channels)
            found.setdefault(recording.identity, recording)
    return list(found.values())


def _matches(file: str) -> list[str]:
    """A shell cannot expand `*.hea#II`, so that is done here."""
    path, channels = split_address(file)
    if os.path.exists(path):  # noqa: PTH110 (pathlib raises on a name that is too long)
        return [file]
    ending = f"#{','.join(channels)}" if channels else ""
    return [match + ending for match in sorted(glob.glob(str(path), recursive=True))] or [file]  # noqa: PTH207


def _folders(recordings: Sequence[_Recording], out: Path) -> dict[str, str]:
    """A recording keeps the folder that it had, whatever joins the cohort; no other folder is touched."""
    present = sorted(out.iterdir())
    folders = {marker.identity: path.name for path in present if (marker := read_marker(path))}
    # Some file systems ignore case.
    taken = {SUMMARY, *(path.name.casefold() for path in present)}
    choices = {each.identity: each.folder_names() for each in recordings if each.identity not in folders}
    wanted = Counter(name for names in choices.values() for name in set(map(str.casefold, names)))
    for identity, names in choices.items():
        free = [name for name in names if name.casefold() not in taken and wanted[name.casefold()] == 1]
        if not free:
            raise InputError(f"{out / names[-1]} is in the way", "remove it, or give another --out")
        folders[identity] = free[0]
    return folders
