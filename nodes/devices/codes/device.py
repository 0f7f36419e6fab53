"""What the logger and the wearable share: their decoders give raw codes, which wait in a queue and can be recorded."""

import math
import threading
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from flowcore import InputError, Missing, SetupError, Spec, UsesFiles
from flowcore.device.base import Device, Progress
from flowcore.device.transports import read_stretch
from flowcore.formats.wfdb.recorder import Scale, WfdbRecorder

from ...dsp.checks import seconds_of_day
from .queue import CodeQueue, Stretches

#: A command can be lost, or the device restart.
REPEAT_AFTER_S = 0.4
_BITS = 24
_READ_BYTES = 1 << 18
_INTERRUPTED = "the run was interrupted; see the recording"


@dataclass(kw_only=True)
class CodeProgress(Progress):
    """`position` counts a file's bytes or the emulator's slots. `recorded` is None until a recording has begun."""

    emulator: Any
    queue: CodeQueue = field(default_factory=CodeQueue)
    recorded: int | None = None
    clock_s: float | None = None
    is_over: bool = False


class CodeDevice(Device, UsesFiles):
    """A subclass sets `_per_slot`, the samples in a packet, and its `read` takes them from the queue."""

    state: CodeProgress
    _per_slot: int
    _recorder: WfdbRecorder | None = None

    def __init__(self, **parameters: object) -> None:
        super().__init__(**parameters)
        # A live device is read, and recorded, on another thread than the one that saves the state.
        self._turn = threading.Lock()

    def files_read(self) -> list[Path]:
        return [self._file] if self._file else []

    def files_written(self) -> list[Path]:
        return self._recorder.files() if self._recorder else []

    def emulated_bytes(self, first: int, count: int) -> bytes:
        return bytes(self.state.emulator.send(range(first // self._per_slot, (first + count) // self._per_slot)))

    def emulator_hears(self, data: bytes) -> None:
        self.state.emulator.hear(data)

    def open(self) -> None:
        super().open()
        self._opened_at = time.monotonic()
        if self.live and self.state.clock_s is None:
            self.state.clock_s = seconds_of_day(time.strftime("%H:%M:%S"), "record")
        if self._recorder:
            self._open_recording(self._recorder)

    def save(self) -> Any:
        with self._turn:
            if self._recorder and self.state.recorded is not None:
                self.state.recorded = self._recorder.checkpoint()
            return super().save()

    def close(self) -> None:
        super().close()
        if self._recorder:
            self._recorder.close()

    def _recording_notes(self) -> Iterable[str]:
        if self._recorder and self._recorder.samples:
            yield f"{self._recorder.samples:,} samples of each channel are recorded in {self._recorder.path}"

    def _record_in(self, path: Path, spec: Spec, scales: Sequence[Scale], part_samples: int | None = None) -> None:
        path = path if path.suffix else path.parent / f"{path.name}.hea"
        try:
            self._recorder = WfdbRecorder(path, spec, scales, _BITS, part_samples)
        except InputError as error:
            raise SetupError(error.cause, error.remedy, "record") from None

    def _open_recording(self, recorder: WfdbRecorder) -> None:
        state = self.state
        try:
            recorder.open(state.clock_s, state.recorded)
        except InputError as error:
            super().close()
            raise SetupError(error.cause, error.remedy, "record") from error
        state.recorded = recorder.samples
        slots = math.ceil((recorder.samples - state.queue.taken - state.queue.waiting) / self._per_slot)
        if self.live and slots > 0:
            # New samples belong after those that were recorded since the state was saved, perhaps before any packet.
            lost = state.decoder.give_up(slots, _INTERRUPTED)
            state.queue.add(lost or [Missing(slots * self._per_slot, _INTERRUPTED)])

    def _wanted(self, until: float) -> int:
        """No more is given than the run wants, so that the recording holds the run's samples and no others."""
        return self._signal.count_before(min(until, self.ends_at)) - self.state.queue.taken

    def _fill_queue(self, wanted: int) -> None:
        state = self.state
        while state.queue.waiting < wanted and not state.is_over:
            state.queue.add(self._from_file(self._file) if self._file else self._from_emulator(wanted))

    def _from_file(self, path: Path) -> Stretches:
        state = self.state
        data = read_stretch(path, state.position, _READ_BYTES)
        state.position, state.is_over = state.position + len(data), not data
        return list(state.decoder.feed(data) if data else state.decoder.flush())

    def _from_emulator(self, wanted: int) -> Stretches:
        return list(self.state.decoder.feed(self.state.emulator.send(self._next_slots(wanted))))

    def _next_slots(self, wanted: int) -> range:
        """Move the emulator on, far enough to fill the queue."""
        state = self.state
        first = state.position
        state.position += math.ceil((wanted - state.queue.waiting) / self._per_slot)
        return range(first, state.position)
