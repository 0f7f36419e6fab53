"""A converter's raw codes, and the queue in which they wait until the run asks for them."""

from collections import deque
from dataclasses import asdict, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from flowcore import Missing
from flowcore._ext.devices import codes as kernels

#: It has a row for each sample, with the converter's code for each channel.
Codes: TypeAlias = NDArray[np.int32]
Stretches: TypeAlias = list[Codes | Missing]


def length(stretch: Codes | Missing) -> int:
    return stretch.samples if isinstance(stretch, Missing) else len(stretch)


def unpacked(payloads: list[bytes], frame_bytes: int) -> Stretches:
    return [kernels.unpack(b"".join(payloads), frame_bytes, False)] if payloads else []


class CodeQueue:
    """`waiting` counts the samples in it, and `taken` those that have left."""

    def __init__(self) -> None:
        self._stretches: deque[Codes | Missing] = deque()
        self.waiting = self.taken = 0

    def add(self, stretches: Stretches) -> None:
        self._stretches.extend(filter(length, stretches))
        self.waiting += sum(map(length, stretches))

    def take(self, most: int) -> Stretches:
        taken: Stretches = []
        left = count = min(max(most, 0), self.waiting)
        while left:
            stretch = self._stretches.popleft()
            if length(stretch) > left:
                stretch, rest = _split(stretch, left)
                self._stretches.appendleft(rest)
            taken.append(stretch)
            left -= length(stretch)
        self.waiting, self.taken = self.waiting - count, self.taken + count
        return taken

    def save(self) -> dict[str, Any]:
        plain = [asdict(each) if isinstance(each, Missing) else each for each in self._stretches]
        return {"taken": self.taken, "stretches": plain}

    def restore(self, saved: dict[str, Any]) -> None:
        self._stretches.clear()
        self.waiting, self.taken = 0, saved["taken"]
        self.add([Missing(**each) if isinstance(each, dict) else each for each in saved["stretches"]])


def _split(stretch: Codes | Missing, at: int) -> tuple[Codes | Missing, Codes | Missing]:
    if isinstance(stretch, Missing):
        return replace(stretch, samples=at), replace(stretch, samples=stretch.samples - at)
    return stretch[:at], stretch[at:]
