"""The folder that a run writes: a file for each output, run.json, and perhaps the report."""

import fcntl
import json
import os
import time
import zlib
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from .. import formats
from ..core.errors import InputError, spell_option
from ..core.notes import prefixed
from ..core.streams import Block
from ..formats import Recording
from ..graph.plan import Plan
from .attachments import Attachment, Record
from .files import check_files
from .folders import write_whole, writing_to
from .record import merge_records
from .taps import file_stem

_CHECKED_BYTES = 65_536
_FLUSH_EVERY_S = 1.0


class Results(Attachment):
    """Results touch the folder only from `begin` on. One of several `hosts` adds its name to its record and report."""

    def __init__(self, plan: Plan, folder: Path, file_format: str, host: str = "", hosts: Sequence[str] = ()) -> None:
        self.folder, self._plan, self._hosts = folder, plan, hosts
        part = f"-{host}" if host else ""
        self.record_path, self.report_path = folder / f"run{part}.json", folder / f"report{part}.html"
        self._paths = {}
        for name, feed in plan.outputs.items():
            self._paths[name] = folder / f"{file_stem(plan, name)}{formats.output_ending(file_format, feed.spec)}"
            formats.check_writable(self._paths[name], feed.spec)
        outputs = [file for path in self._paths.values() for file in formats.writer_files(path)]
        check_files(plan, outputs)
        self._outputs, self.files = outputs, [*outputs, self.record_path, self.report_path]
        if host and _is_a_whole_runs(folder / "run.json"):
            self.files.append(folder / "run.json")
        self._writers: dict[str, formats.Writer] = {}
        self._closing, self._flushed_at = ExitStack(), time.monotonic()

    def begin(self, saved: Mapping[str, Any] | None) -> None:
        """Replace what is there, or cut it back to the checkpoint and go on."""
        with writing_to(self.folder):
            # They describe the files that are about to change.
            self.record_path.unlink(missing_ok=True)
            self.report_path.unlink(missing_ok=True)
        started = self._started()
        for name, path in self._paths.items():
            spec, resume = self._plan.outputs[name].spec, saved["outputs"]["writers"][name] if saved else None
            self._writers[name] = formats.open_writer(path, spec, overwrite=True, resume=resume)
            self._writers[name].started = started
            self._closing.callback(self._writers[name].close)

    def _started(self) -> datetime | None:
        """Return the start that the first signal states, or else the first events. CSV has no place for it."""
        if all(path.name.endswith((".csv", ".csv.gz")) for path in self._paths.values()):
            return None
        files = [each.node for each in self._plan.flat.nodes.values() if isinstance(each.node, Recording)]
        return next(filter(None, (each.date_at_zero() for each in sorted(files, key=lambda each: each.events))), None)

    def commit(self) -> dict[str, Any]:
        writers = {name: writer.checkpoint() for name, writer in self._writers.items()}
        sizes = {path.name: path.stat().st_size for path in self._outputs if path.exists()}
        ends = {name: [size, self._end_of(name, size)] for name, size in sizes.items()}
        return {"outputs": {"writers": writers, "ends": ends}}

    def verify(self, saved: Mapping[str, Any]) -> None:
        """Before going on, make sure that the files are still those that the checkpoint's run wrote."""
        for name, (size, checksum) in saved["outputs"]["ends"].items():
            if not (self.folder / name).is_file() or self._end_of(name, size) != checksum:
                cause = f"{self.folder / name} is not as the checkpoint's run left it, so that run cannot be resumed"
                remedy = (
                    f"give its {spell_option('out')} folder, or another {spell_option('state')} folder to start afresh"
                )
                raise InputError(cause, remedy)

    def _end_of(self, name: str, size: int) -> int:
        with (self.folder / name).open("rb") as file:
            file.seek(max(size - _CHECKED_BYTES, 0))
            return zlib.crc32(file.read(min(size, _CHECKED_BYTES)))

    def deliver(self, blocks: Mapping[str, Block]) -> None:
        for name, writer in self._writers.items():
            if len(blocks[name]):
                writer.write(blocks[name])
        if time.monotonic() - self._flushed_at > _FLUSH_EVERY_S:
            for writer in self._writers.values():
                writer.flush()
            self._flushed_at = time.monotonic()

    def close(self) -> None:
        self._closing.close()

    def annotate(self, record: Record) -> None:
        for name, writer in self._writers.items():
            record["outputs"][name]["file"] = self._paths[name].name
            record["notes"] += [prefixed(name, note) for note in writer.notes]

    def conclude(self, record: Record) -> None:
        _write_json(self.record_path, record)
        if self._hosts:
            self._merge_records()

    def _merge_records(self) -> None:
        """Make run.json cover the hosts that share this folder, in whichever order they end."""
        lock = os.open(self.folder, os.O_RDONLY)
        try:
            # Some network file systems cannot lock a folder.
            with suppress(OSError):
                fcntl.flock(lock, fcntl.LOCK_EX)
            parts = {}
            for host in self._hosts:
                with suppress(FileNotFoundError):
                    parts[host] = json.loads((self.folder / f"run-{host}.json").read_bytes())
            _write_json(self.folder / "run.json", merge_records(parts))
        finally:
            os.close(lock)


def _is_a_whole_runs(record: Path) -> bool:
    """A merged record may be that of this run's other hosts, and is made anew by each."""
    try:
        return "hosts" not in json.loads(record.read_bytes())
    except (OSError, ValueError, TypeError):
        return record.exists()


def _write_json(path: Path, record: Mapping[str, Any]) -> None:
    write_whole(path, json.dumps(record, indent=1, ensure_ascii=False, allow_nan=False) + "\n")
