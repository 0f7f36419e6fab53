"""Writes a signal as a WFDB record of 32-bit samples.

A channel's gain depends on its largest value, which is known only at the end. So the samples go to a spool
file as they are, and closing turns that into the record.
"""

import math
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..streams import Block, Samples, Signal, Spec, StreamSpec
from .contracts import PIECE_VALUES, Writer, commit, open_output
from .wfdb_header import UNSTATED_UNIT

_INVALID = -(2**31)
_LARGEST = 2**31 - 1
_SPOOLED = np.dtype("<f8")
_ASCII = str.maketrans({"μ": "u", "°": "deg", "Ω": "Ohm", "·": "*"})


class WfdbWriter(Writer):
    def __init__(self, path: Path, spec: StreamSpec, overwrite: bool, resume: dict[str, Any] | None) -> None:
        super().__init__(path, spec, overwrite, resume)
        assert isinstance(spec, Spec)
        self._spec = spec
        _, self._signal_path, self._spool_path = self.files(path)
        self._samples: int = 0 if resume is None else resume["samples"]
        self._piece_samples = max(PIECE_VALUES // spec.channels, 1)
        kept = None if resume is None else self._samples * spec.channels * _SPOOLED.itemsize
        self._spool = open_output(self._spool_path, overwrite, kept)
        # An older record must not pass for this one if the run dies.
        for stale in (path, self._signal_path):
            stale.unlink(missing_ok=True)
        self._resumable = resume is not None

    @classmethod
    def files(cls, path: Path) -> list[Path]:
        return [path, path.with_suffix(".dat"), path.with_suffix(".spool")]

    @classmethod
    def check(cls, path: Path, spec: StreamSpec) -> None:
        if not isinstance(spec, Spec):
            raise InputError(f"{path}: a WFDB record holds signals, not events", "write the events to .csv")
        if not re.fullmatch(r"[-\w]+\.hea", path.name, re.ASCII):
            raise InputError(f"{path}: WFDB does not allow this name", "use letters, digits, - and _, followed by .hea")

    def write(self, block: Block) -> None:
        assert isinstance(block, Signal)
        while self._samples < block.index and len(block):
            count = min(block.index - self._samples, self._piece_samples)
            self._append(np.full((count, self._spec.channels), np.nan))
        self._append(block.values)

    def _append(self, values: Samples) -> None:
        self._spool.write(values.astype(_SPOOLED, copy=False).tobytes())
        self._samples += len(values)

    def flush(self) -> None:
        self._spool.flush()

    def checkpoint(self) -> dict[str, Any]:
        commit(self._spool)
        self._resumable = True
        return {"samples": self._samples}

    def close(self) -> None:
        if self._spool.closed:
            return
        self._spool.close()
        peaks = np.zeros(self._spec.channels)
        for values in self._spooled():
            peaks = np.maximum(peaks, np.abs(values).max(axis=0, initial=0, where=np.isfinite(values)))
        gains = np.array([_gain(peak) for peak in peaks.tolist()])
        self._write_header(gains, *self._write_samples(gains))
        # The record is rounded, so only the spool can continue a run exactly.
        if not self._resumable:
            self._spool_path.unlink()

    def _spooled(self) -> Iterator[Samples]:
        with self._spool_path.open("rb") as spool:
            while data := spool.read(self._piece_samples * self._spec.channels * _SPOOLED.itemsize):
                yield np.frombuffer(data, _SPOOLED).reshape(-1, self._spec.channels)

    def _write_samples(self, gains: Samples) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Returns each channel's first number and checksum."""
        initial, checksums = np.zeros((2, len(gains)), np.int64)
        errors, infinite = np.zeros(len(gains)), 0
        with self._signal_path.open("wb") as file:
            for values in self._spooled():
                valid = np.isfinite(values)
                numbers = np.where(valid, np.rint(values * gains), _INVALID).astype("<i4")
                if not file.tell():
                    initial[:] = numbers[0]
                file.write(numbers.tobytes())
                checksums = (checksums + numbers.sum(axis=0, dtype=np.int64)) % 2**16
                errors = np.maximum(errors, np.abs(numbers / gains - values).max(axis=0, initial=0, where=valid))
                infinite += int(np.isinf(values).sum())
        if errors.any():
            rounded = zip(self._spec.names, errors, self._spec.units, strict=True)
            listed = [f"{name} by up to {error:.2g} {unit}".strip() for name, error, unit in rounded if error]
            self.notes.append(f"{self.path}: 32-bit samples round {', '.join(listed[:10])}")
        if infinite:
            self.notes.append(f"{self.path}: {infinite} infinite values are stored as missing")
        return initial, checksums

    def _write_header(self, gains: Samples, initial: NDArray[np.int64], checksums: NDArray[np.int64]) -> None:
        spec = self._spec
        rate = np.format_float_positional(spec.rate, trim="-")
        lines = [f"{self.path.stem} {spec.channels} {rate} {self._samples}"]
        for place, gain in enumerate(gains):
            name = self._spelt(spec.names[place], r"[^ -~]").strip() or f"ch{place + 1}"
            unit = self._spelt(spec.units[place], r"[^\w^%/*-]").replace("*", "-") or UNSTATED_UNIT
            signed_checksum = (checksums[place] + 2**15) % 2**16 - 2**15
            lines.append(
                f"{self._signal_path.name} 32 {gain:.12g}(0)/{unit} 32 0 {initial[place]} {signed_checksum} 0 {name}"
            )
        if spec.start:
            lines.append(f"# The first sample is at {spec.start!r} s of the recording.")
            self.notes.append(f"{self.path}: the record counts from its first sample, at {spec.start:g} s")
        if spec.simulated:
            lines.append("# Simulated data.")
        self.path.write_bytes("".join(line + "\n" for line in lines).encode("ascii"))

    def _spelt(self, text: str, forbidden: str) -> str:
        """The text in the letters that a header allows."""
        plain = unicodedata.normalize("NFKC", text).translate(_ASCII)
        spelt = re.sub(forbidden, "_", plain, flags=re.ASCII)
        if spelt != text:
            self.notes.append(f"{self.path}: '{text}' is written as '{spelt}'")
        return spelt


def _gain(peak: float) -> float:
    """A power of ten, so that values of up to nine digits are stored exactly."""
    if not peak:
        return 1.0
    exponent = min(math.floor(math.log10(_LARGEST) - math.log10(peak)), 300)
    return float(f"1e{exponent - (peak * 10.0**exponent > _LARGEST)}")
