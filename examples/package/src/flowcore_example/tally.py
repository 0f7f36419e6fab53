"""A made-up binary format for signals, `.tally`.

A file holds a header, a description in JSON, rows of little-endian float64, and an end mark that counts the rows.
"""

import json
import os
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from flowcore import DataLoss, InputError, Spec
from flowcore.formats import Format, Hints, SignalReader, Writer

SIGNATURE = b"TALLY\0"
VERSION = 1
HEADER = struct.Struct("<6sHI")  # the signature, the version, and the bytes of the description
# The mark is shorter than a value, so that a part of it never passes for a row.
END = struct.Struct("<3sI")  # b"END", and the rows modulo 2**32
VALUE = np.dtype("<f8")
LONGEST_DESCRIPTION = 1 << 24
PIECE_VALUES = 1 << 16


def read_description(path: Path, file: BinaryIO) -> Spec:
    try:
        signature, version, size = HEADER.unpack(file.read(HEADER.size))
        if signature != SIGNATURE or size > LONGEST_DESCRIPTION:
            raise ValueError("it is not a tally's")
        if version == VERSION:
            stated = json.loads(file.read(size))
            units = [str(unit) for unit in stated["units"]]
            return Spec(stated["rate_hz"], stated["names"], units, simulated=stated["simulated"] is True)
    except (struct.error, ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path}: its tally header is damaged", "copy the file again") from None
    raise InputError(f"{path}: it is a tally of version {version}, not {VERSION}", "upgrade flowcore-example")


class TallyReader(SignalReader):
    length: int

    def __init__(self, path: Path, channels: Sequence[str], hints: Hints) -> None:
        super().__init__(path, channels, hints)
        with path.open("rb") as file:
            self.spec = read_description(path, file)
            self.offset, self.width = file.tell(), self.spec.channels
            self.length, rest = divmod(file.seek(0, os.SEEK_END) - self.offset, self.width * VALUE.itemsize)
            file.seek(-END.size, os.SEEK_END)
            mark, rows = END.unpack(file.read())
        if mark != b"END":
            self.notes.append(DataLoss(f"{path} is cut short after {self.length} rows"))
        elif rest != END.size or rows != self.length % 2**32:
            raise InputError(f"{path}: it is damaged, as it does not hold its {rows} rows", "copy the file again")

    def pieces(self) -> Iterator[NDArray[np.float64]]:
        step = PIECE_VALUES // self.width
        with self.path.open("rb") as file:
            file.seek(self.offset)
            for first in range(0, self.length, step):
                rows = min(step, self.length - first)
                yield np.fromfile(file, VALUE, rows * self.width).reshape(rows, self.width)


class TallyWriter(Writer):
    stores_simulated = True

    def begin(self) -> None:
        spec = self.spec
        assert isinstance(spec, Spec)
        stated = {"rate_hz": spec.rate, "names": spec.names, "units": spec.units, "simulated": spec.simulated}
        description = json.dumps(stated).encode()
        self.file.write(HEADER.pack(SIGNATURE, VERSION, len(description)) + description)

    def write_samples(self, values: NDArray[np.float64]) -> None:
        self.file.write(values.astype(VALUE).tobytes())

    def end(self) -> None:
        self.file.write(END.pack(b"END", self.samples % 2**32))
        if isinstance(self.spec, Spec) and self.spec.start:
            self.notes.append(f"{self.label}: it counts from its first sample, at {self.spec.start:g} s")


FORMAT = Format("tally", (".tally",), signature=SIGNATURE, signal_reader=TallyReader, writer=TallyWriter)
