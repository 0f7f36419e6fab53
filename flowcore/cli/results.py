"""The folder that a run writes: a file for each output, run.json, and perhaps the report."""

import json
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from .. import formats
from ..errors import InputError
from ..graph.plan import Plan
from ..runtime.files import check_files
from ..streams import Block, Spec

_SUFFIXES = {"csv": ".csv", "csv.gz": ".csv.gz", "wfdb": ".hea"}


class Results:
    """Checks the folder when made; touches it only from `open` on."""

    def __init__(self, plan: Plan, folder: Path, file_format: str, overwrite: bool) -> None:
        self.folder, self._plan, self._overwrite = folder, plan, overwrite
        self.record_path, self.report_path = folder / "run.json", folder / "report.html"
        self._paths = {}
        for name, feed in plan.outputs.items():
            suffix = ".csv" if file_format == "wfdb" and not isinstance(feed.spec, Spec) else _SUFFIXES[file_format]
            self._paths[name] = folder / f"{name}{suffix}"
            formats.check_writable(self._paths[name], feed.spec)
        files = [file for path in self._paths.values() for file in formats.writer_files(path)]
        if not overwrite:
            refuse_to_replace(*files, self.record_path, self.report_path)
        check_files(plan, files)
        self._writers: dict[str, formats.Writer] = {}
        self._closing = ExitStack()

    def open(self) -> None:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            # They describe the files that are about to be replaced.
            self.record_path.unlink(missing_ok=True)
            self.report_path.unlink(missing_ok=True)
        except OSError as error:
            raise InputError(f"cannot write to {self.folder}: {error.strerror}", "give another --out") from None
        for name, path in self._paths.items():
            self._writers[name] = formats.open_writer(path, self._plan.outputs[name].spec, overwrite=self._overwrite)
            self._closing.callback(self._writers[name].close)

    def write(self, blocks: Mapping[str, Block]) -> None:
        for name, writer in self._writers.items():
            if len(blocks[name]):
                writer.write(blocks[name])

    def flush(self) -> None:
        for writer in self._writers.values():
            writer.flush()

    def close(self) -> None:
        self._closing.close()

    def write_record(self, record: dict[str, Any]) -> None:
        """Adds the files' names and the writers' notes to the record first."""
        for name, writer in self._writers.items():
            record["outputs"][name]["file"] = self._paths[name].name
            record["notes"] += [f"{name}: {note}" for note in writer.notes]
        text = json.dumps(record, indent=1, ensure_ascii=False, allow_nan=False)
        self.record_path.write_text(text + "\n", encoding="utf-8", errors="backslashreplace")


def refuse_to_replace(*paths: Path) -> None:
    if names := ", ".join(path.name for path in paths if path.exists()):
        raise InputError(f"{paths[0].parent} holds earlier results: {names}", "give another --out, or add --overwrite")


def unused_folder(name: str) -> Path:
    folder, number = Path("out", name), 1
    while folder.exists():
        number += 1
        folder = Path("out", f"{name}-{number}")
    return folder
