"""Writes signals as a WFDB record of 32-bit samples, whose gains depend on each channel's largest value."""

import math
import re
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...core.errors import InputError
from ...core.streams import Samples, StreamSpec
from ..ascii_labels import to_ascii
from ..spool import SPOOL_ENDING, DeferredWriter, SpooledFrames
from .header import SIMULATED, UNSTATED_UNIT

_INVALID = -(2**31)
_LARGEST = 2**31 - 1


class WfdbWriter(DeferredWriter):
    @classmethod
    def files(cls, path: Path) -> list[Path]:
        return [path, path.with_suffix(".dat"), path.with_suffix(SPOOL_ENDING)]

    @classmethod
    def check(cls, path: Path, spec: StreamSpec) -> None:
        if not re.fullmatch(r"[-\w]+\.hea", path.name, re.ASCII):
            raise InputError(f"{path}: WFDB does not allow this name", "use letters, digits, - and _, followed by .hea")

    def _finish(self) -> None:
        write_record(self.path, self.label, SpooledFrames.of(self.spool), self._first_date(), self.notes)


def write_record(path: Path, label: str, frames: SpooledFrames, started: datetime | None, notes: list[str]) -> None:
    """Write the header `path` and its signal file. The notes name the record as `label`."""
    peaks = np.zeros(len(frames.channels))
    for piece in frames.pieces():
        peaks = np.maximum(peaks, [np.abs(each).max(initial=0, where=np.isfinite(each)) for each in piece])
    gains = np.array([_gain(peak) for peak in peaks.tolist()])
    initial, checksums = _write_samples(path, label, frames, gains, notes)
    rate = np.format_float_positional(frames.rate, trim="-")
    lines = [f"{path.stem} {len(gains)} {rate} {frames.count}{_start(started)}"]
    for place, ((spool, _), (name, unit)) in enumerate(zip(frames.channels, frames.labels, strict=True)):
        name = _spelt(label, name, r"[^ -~]", notes).strip() or f"ch{place + 1}"
        unit = _spelt(label, unit, r"[^\w^%/*-]", notes).replace("*", "-") or UNSTATED_UNIT
        layout = "32" if frames.sizes[spool] == 1 else f"32x{frames.sizes[spool]}"
        signed_checksum = (checksums[place] + 2**15) % 2**16 - 2**15
        lines.append(
            f"{path.stem}.dat {layout} {gains[place]:.12g}(0)/{unit} 32 0 {initial[place]} {signed_checksum} 0 {name}"
        )
    spec = frames.spools[0].spec
    if spec.start:
        lines.append(f"# The first sample is at {spec.start!r} s of the recording.")
        notes.append(f"{label}: the record counts from its first sample, at {spec.start:g} s")
    if spec.simulated:
        lines.append(SIMULATED)
    if any(spool.samples < frames.count * size for spool, size in zip(frames.spools, frames.sizes, strict=True)):
        notes.append(f"{label}: channels that end early are filled up with missing samples")
    path.write_bytes("".join(line + "\n" for line in lines).encode("ascii"))


def _write_samples(
    path: Path, label: str, frames: SpooledFrames, gains: Samples, notes: list[str]
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Write the signal file, and return each channel's first number and checksum."""
    initial, checksums = np.zeros((2, len(gains)), np.int64)
    errors, infinite = np.zeros(len(gains)), 0
    with path.with_suffix(".dat").open("wb") as file:
        for piece in frames.pieces():
            columns = []
            for place, (values, gain) in enumerate(zip(piece, gains, strict=True)):
                valid = np.isfinite(values)
                numbers = np.where(valid, np.rint(values * gain), _INVALID).astype("<i4")
                columns.append(numbers.reshape(-1, frames.sizes[frames.channels[place][0]]))
                checksums[place] = (checksums[place] + numbers.sum(dtype=np.int64)) % 2**16
                errors[place] = np.abs(numbers / gain - values).max(initial=errors[place], where=valid)
                infinite += int(np.isinf(values).sum())
            if not file.tell():
                initial[:] = [column[0, 0] for column in columns]
            file.write(np.hstack(columns).tobytes())
    notes += frames.losses(label, 32, errors, infinite)
    return initial, checksums


def _start(started: datetime | None) -> str:
    if started is None:
        return ""
    return f" {started:%H:%M:%S.%f}".rstrip("0").rstrip(".") + f" {started:%d/%m}/{started.year:04}"


def _spelt(label: str, text: str, forbidden: str, notes: list[str]) -> str:
    """Return the text in the letters that a header allows."""
    spelt = to_ascii(text, forbidden)
    if spelt != text:
        notes.append(f"{label}: '{text}' is written as '{spelt}'")
    return spelt


def _gain(peak: float) -> float:
    """Return a power of ten, so that values of up to nine digits are stored exactly."""
    if not peak:
        return 1.0
    exponent = min(math.floor(math.log10(_LARGEST) - math.log10(peak)), 300)
    return float(f"1e{exponent - (peak * 10.0**exponent > _LARGEST)}")
