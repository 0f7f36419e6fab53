"""Writes signals and events as Parquet, with the columns that CSV would have.

A Parquet file is unreadable without its footer and cannot be continued, so it is made from a spool.
"""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import msgpack  # type: ignore[import-untyped]
import msgspec

from ...core.labels import write_label
from ...core.streams import Events, EventSpec, Spec, StreamSpec
from ..contracts import PIECE_VALUES
from ..spool import DeferredWriter
from .parquet_metadata import KEY, VERSION, ChannelMetadata, Metadata, arrow

# The footer describes every column of every group and is held in memory, so groups may not be small.
_GROUP_VALUES = 8 * PIECE_VALUES
_TYPES: dict[type, str] = {float: "float64", int: "int64", bool: "bool", str: "string"}


class ParquetWriter(DeferredWriter):
    @classmethod
    def check(cls, path: Path, spec: StreamSpec) -> None:
        arrow(path)

    def write_events(self, events: Events) -> None:
        assert isinstance(self.spec, EventSpec)
        columns = (column.tolist() for column in self.spec.conform(events).columns.values())
        pack = msgpack.Packer(unicode_errors="replace").pack
        self.file.write(b"".join(map(pack, zip(*columns, strict=True))))

    def _finish(self) -> None:
        pa, spec = arrow(self.path), self.spec
        metadata = Metadata(VERSION, spec.simulated, started=self.started)
        if isinstance(spec, Spec):
            metadata.rate_hz, metadata.channels = spec.rate, self._channels(spec)
            kinds: dict[str, type] = dict.fromkeys(["time_s", *metadata.channels], float)
            groups = self._signal_groups(spec)
        else:
            kinds = {"time_s": float, **spec.fields}
            groups = self._event_groups(len(kinds))
        schema = pa.schema({name: _TYPES[kind] for name, kind in kinds.items()}, {KEY: msgspec.json.encode(metadata)})
        texts = [name for name, kind in kinds.items() if kind is str]
        with self.path.open("wb") as file, pa.parquet.ParquetWriter(file, schema, use_dictionary=texts) as writer:
            for group in groups:
                # NaN becomes null, which is what every reader of Parquet takes for missing.
                arrays = [
                    pa.array(each, kind, from_pandas=True) for each, kind in zip(group, schema.types, strict=True)
                ]
                writer.write_table(pa.Table.from_arrays(arrays, schema=schema), row_group_size=_GROUP_VALUES)

    def _channels(self, spec: Spec) -> dict[str, ChannelMetadata]:
        channels: dict[str, ChannelMetadata] = {}
        for number, (name, unit) in enumerate(zip(spec.names, spec.units, strict=True), 1):
            column = label = write_label(name, unit)
            while column in channels or column == "time_s":
                column += f".{number}"
            if column != label:
                self.notes.append(f"{self.label}: a second '{label}' is written as '{column}'")
            channels[column] = ChannelMetadata(name, unit)
        return channels

    def _signal_groups(self, spec: Spec) -> Iterator[list[Any]]:
        step = _GROUP_VALUES // (spec.channels + 1)
        for first in range(0, self.samples, step):
            count = min(step, self.samples - first)
            yield [spec.times(first, count), *self.spool.read(first, count)]

    def _event_groups(self, columns: int) -> Iterator[list[Any]]:
        with self._spool_path.open("rb") as spool:
            rows = msgpack.Unpacker(spool)
            while group := list(islice(rows, max(PIECE_VALUES // columns, 1))):
                yield list(zip(*group, strict=True))
