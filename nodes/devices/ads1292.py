"""TI's ADS1292 with two strain gauges: the 24-hour pressure logger of Roux et al."""

import math
import threading
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from flowcore.errors import InputError, SetupError
from flowcore.formats.wfdb_recorder import WfdbRecorder
from flowcore.node import Example, Output
from flowcore.params import param
from flowcore.streams import Missing, Spec

from ..dsp.checks import seconds_of_day
from ..sim.day import Day
from . import bare_card, bridge, card, gauges
from . import logger_protocol as protocol
from .code_queue import CodeQueue, Stretches, length
from .device import Device, Progress
from .link import FIRST_BYTES_WITHIN_S, Link, Outage
from .logger_emulator import CALIBRATION, Converter, LinkEmulator
from .pieces import Pieces

_READ_BYTES = 1 << 18
_SIMULATED_START = "08:00"
_MOST_SAMPLES = 1 << 16
_REPEAT_AFTER_S = 0.4
_CARD_PAGE_S = 30


@dataclass(kw_only=True)
class _LoggerProgress(Progress):
    """`position` counts a file's bytes or the emulator's slots. `recorded` is None until a recording has begun."""

    emulator: LinkEmulator
    clock_s: float | None
    queue: CodeQueue = field(default_factory=CodeQueue)
    recorded: int | None = None
    is_over: bool = False
    has_readings: bool = False


class Ads1292(Device):
    """Read two pressures from an ADS1292 logger, live or from its card's file, and record its raw codes.

    The link's protocol and the default card layout are flowcore's own. Clipped samples, and lost or damaged
    stretches, are gaps.
    """

    outputs = {"proximal": Output(doc="Channel 1, in mmHg."), "distal": Output(doc="Channel 2, in mmHg.")}
    rate: float | None = param(
        "250, 500 or 1000 Hz. A card in flowcore's layout states it; a link's is 1000 Hz unless given.",
        default=None,
        unit="Hz",
    )
    gain: int | None = param("The chip's gain, 1 to 4. As for `rate`; a link's is 1 unless given.", default=None)
    calibration: list[list[float]] | None = param(
        "Two points, [mV, mmHg, mV, mmHg], in a row for each channel or one for both. The emulator and a card may "
        "have their own. With [] the outputs are in mV.",
        default=None,
    )
    mode: Literal["transmission", "acquisition", "test"] = param(
        "`acquisition` leaves the logger writing to its card, and ends the run; `test` gives its sine, in mV.",
        default="transmission",
    )
    record: Path | None = param("Keep the raw codes in this new WFDB record (`day.hea`).", default=None)
    rotate: float | None = param("Begin a new part of the recording this often.", default=None, unit="s", at_least=1)
    layout: Literal["flowcore", "packed", "chip"] = param(
        "Of a card's file: checksummed blocks, bare pairs of 24-bit codes, or the chip's 9-byte frames.",
        default="flowcore",
    )
    byte_order: Literal["big", "little"] = param("Of the words in a `packed` or `chip` file.", default="big")
    header_bytes: int = param("Bytes before the samples of a `packed` or `chip` file.", default=0, at_least=0)
    seed: int = param("Chooses the simulated day.", default=0, at_least=0)
    start_time: str | None = param("The time of day at which the simulation starts; 08:00 if none.", default=None)
    default_duration = 180.0
    state: _LoggerProgress

    #: The stream time at which the run ends. A live source is not told by `read`, and must not record past it.
    ends_at = math.inf

    def __init__(self, **parameters: object) -> None:
        super().__init__(**parameters)
        self._about = about = self._describe()
        self._per_slot = about.rate // bridge.SLOTS_PER_S
        points = about.calibration if self.calibration is None else self.calibration
        if points is None and self.mode == "transmission":
            remedy = "set calibration to [[mV, mmHg, mV, mmHg]], with a second row if the gauges differ; [] gives mV"
            raise SetupError(f"the gauges of {self.port} have no calibration", remedy, "calibration")
        is_raw = self.mode == "test" or points == []
        self._scales = gauges.scales(about.gain, None if is_raw else points)
        names = ["test_sine_1", "test_sine_2"] if self.mode == "test" else list(self.outputs)
        unit = "mV" if is_raw else "mmHg"
        self._both = Spec(about.rate, names, unit, simulated=about.simulated or self.mode == "test")
        day = Day(self.seed, seconds_of_day(self.start_time or _SIMULATED_START, "start_time") / 3600)
        self._converter = Converter(day, about.rate, about.gain, gauges.scales(about.gain, about.calibration))
        self._recorder = self._make_recorder()
        self.files_read = [self._file] if self._file else []
        self.files_written = self._recorder.files() if self._recorder else []
        # A live logger is read, and recorded, on another thread than the one that saves the state.
        self._turn = threading.Lock()
        self.state = self.start()

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        raw = bytearray(b"".join(cls(rate=250).emulated_card(15.5)))
        raw[5000:5100] = bytes(100)
        (folder / "card.raw").write_bytes(raw)
        return [
            Example({"rate": 250, "record": folder / "simulated.hea"}),
            Example({"port": folder / "card.raw", "record": folder / "card.hea", "rotate": "4 s"}),
        ]

    def signals(self) -> list[Spec]:
        return [self._both.replace(channels=[name]) for name in self._both.names]

    def bytes_per_sample(self) -> float:
        return protocol.FRAME_BYTES + (bridge.OVERHEAD_BYTES + protocol.SETTINGS.size) / self._per_slot

    def decoder(self) -> Any:
        """It gives codes, which the recording needs, and not pressures."""
        if not self._file:
            return protocol.LinkDecoder(self.mode, self._about.rate, self._about.gain)
        if self.layout == "flowcore":
            return card.CardDecoder(self._about.rate)
        kind = bare_card.PackedDecoder if self.layout == "packed" else bare_card.ChipFrameDecoder
        return kind(self.byte_order == "little")

    def emulated_bytes(self, first: int, count: int) -> bytes:
        return self.state.emulator.send(range(first // self._per_slot, (first + count) // self._per_slot))

    def emulator_hears(self, data: bytes) -> None:
        self.state.emulator.hear(data)

    def emulated_card(self, seconds: float) -> Iterator[bytes]:
        """The file that the emulated logger would write in this time, a piece at a time."""
        rate, total = self._about.rate, self._both.count_before(seconds)
        yield bytes(self.header_bytes)
        for first in range(0, total, _CARD_PAGE_S * rate):
            codes = self._converter.codes(first, min(_CARD_PAGE_S * rate, total - first))
            if self.layout == "flowcore":
                yield card.encode(self._about, first // rate, codes)
            else:
                yield bare_card.encode(codes, self.layout == "chip", self.byte_order == "little")

    def start(self) -> _LoggerProgress:
        emulator, position = LinkEmulator(self._converter, self.mode), self.header_bytes if self._file else 0
        return _LoggerProgress(self.decoder(), position, emulator=emulator, clock_s=self._about.clock_s)

    def open(self) -> None:
        state = self.state
        super().open()
        self._opened_at, self._told_at = time.monotonic(), -math.inf
        if self.live:
            state.decoder.flush()
            if state.clock_s is None:
                state.clock_s = seconds_of_day(time.strftime("%H:%M:%S"), "start_time")
        if self._recorder:
            self._open_recording(self._recorder)

    def read(self, until: float) -> tuple[Pieces, ...] | None:
        state = self.state
        # No more is given than the run wants, so that the recording holds the run's samples and no others.
        wanted = self._both.count_before(min(until, self.ends_at)) - state.queue.taken
        if self._link:
            if wanted <= 0 or state.is_over:
                return None
            happened = self._poll(self._link)
            with self._turn:
                for each in happened:
                    state.queue.add(state.decoder.feed(each) if isinstance(each, bytes) else self._outage(each))
                state.is_over = self.mode == "acquisition" and state.decoder.obeys
                return self._give(wanted)
        wanted = min(max(wanted, 1), _MOST_SAMPLES)
        while state.queue.waiting < wanted and not state.is_over:
            state.queue.add(self._from_file(self._file) if self._file else self._from_emulator(wanted))
        return self._give(wanted) if state.queue.waiting else None

    def finish(self) -> tuple[Pieces, ...]:
        if self._file and not self.state.has_readings:
            raise InputError(f"{self._file} holds no sound samples", "check layout, byte_order and header_bytes")
        return [], []

    def save(self) -> Any:
        with self._turn:
            if self._recorder and self.state.recorded is not None:
                self.state.recorded = self._recorder.checkpoint()
            return super().save()

    def close(self) -> None:
        if self._link:
            # Nobody is watching any more, so the logger can rest its radio.
            self._link.write(protocol.command("acquisition"))
        super().close()
        if self._recorder:
            self._recorder.close()

    def notes(self) -> Iterable[str]:
        about, decoder = self._about, self.state.decoder
        if self.mode == "test":
            yield "the outputs are the logger's test sine, not measurements"
        elif self.mode == "acquisition":
            yield "the logger writes to its card and sends nothing" if self.state.is_over else "no answer came"
        if isinstance(decoder, card.CardDecoder):
            if self.rate not in (None, about.rate) or self.gain not in (None, about.gain):
                yield f"the card states {about.rate} Hz and gain {about.gain}, which overrule the parameters"
            if about.clock_s is not None:
                yield f"the card starts at {time.strftime('%H:%M:%S', time.gmtime(about.clock_s))} by its clock"
            if decoder.strays:
                yield f"{decoder.strays:,} blocks of the file are out of order, and left out"
        if isinstance(decoder, bare_card.PackedDecoder):
            yield "a packed file cannot show bytes that were overwritten or lost"
        if self._recorder and self._recorder.samples:
            yield f"{self._recorder.samples:,} samples of each channel are recorded in {self._recorder.path}"

    def _describe(self) -> card.Description:
        for name, value, offered in (("rate", self.rate, protocol.RATES_HZ), ("gain", self.gain, protocol.GAINS)):
            if value not in (None, *offered):
                remedy = f"choose one of {', '.join(map(str, offered))}"
                raise SetupError(f"the logger has no {name} of {value:g}", remedy, name)
            if value is None and self._file and self.layout != "flowcore":
                raise SetupError(f"a file in the {self.layout} layout does not state its {name}", f"set {name}", name)
        if self._file and self.mode != "transmission":
            raise SetupError(f"a file cannot be put in {self.mode} mode", "leave mode out", "mode")
        about = card.Description(int(self.rate or 1000), self.gain or 1)
        if self.simulated:
            about = replace(
                about,
                calibration=CALIBRATION,
                clock_s=seconds_of_day(self.start_time or _SIMULATED_START, "start_time"),
                simulated=True,
            )
        elif self._file and self.layout == "flowcore":
            try:
                about = card.describe(self._file)
            except OSError as error:
                raise SetupError(f"cannot read {self._file}: {error.strerror}", "check the file", "port") from error
        return replace(about, calibration=self.calibration or about.calibration)

    def _make_recorder(self) -> WfdbRecorder | None:
        if self.record is None:
            return None
        if self.mode == "acquisition":
            raise SetupError("in acquisition mode the logger sends nothing to record", "use transmission", "record")
        path = self.record if self.record.suffix else self.record.parent / f"{self.record.name}.hea"
        part_samples = round(self.rotate * self._about.rate) if self.rotate else None
        try:
            return WfdbRecorder(path, self._both, self._scales, gauges.BITS, part_samples)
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
        ahead = recorder.samples - state.queue.taken - state.queue.waiting
        if self.live and ahead > 0:
            # New samples belong after those that were recorded since the state was saved.
            state.decoder.expected = state.decoder.expected or 0
            slots = math.ceil(ahead / self._per_slot)
            state.queue.add(state.decoder.give_up(slots, "the run was interrupted; see the recording"))

    def _give(self, wanted: int) -> tuple[Pieces, ...]:
        index, stretches = self.state.queue.taken, self.state.queue.take(wanted)
        for stretch in stretches:
            self.state.has_readings |= not isinstance(stretch, Missing)
            if self._recorder:
                self._recorder.write(index, stretch)
            index += length(stretch)
        return tuple(gauges.converted(stretches, channel, scale) for channel, scale in enumerate(self._scales))

    def _from_file(self, path: Path) -> Stretches:
        state = self.state
        with path.open("rb", buffering=0) as file:
            file.seek(state.position)
            data = file.read(_READ_BYTES)
        state.position, state.is_over = state.position + len(data), not data
        return list(state.decoder.feed(data) if data else state.decoder.flush())

    def _from_emulator(self, wanted: int) -> Stretches:
        state = self.state
        first = state.position
        state.position += math.ceil((wanted - state.queue.waiting) / self._per_slot)
        state.is_over = self.mode == "acquisition"
        return list(state.decoder.feed(state.emulator.send(range(first, state.position))))

    def _poll(self, link: Link) -> list[bytes | Outage]:
        now, decoder = time.monotonic(), self.state.decoder
        # A command can be lost, or the logger restart.
        if not decoder.obeys and now > self._told_at + _REPEAT_AFTER_S:
            link.write(protocol.command(self.mode))
            self._told_at = now
        happened = link.poll()
        if decoder.expected is None and now > self._opened_at + FIRST_BYTES_WITHIN_S:
            cause = f"{self.port} did not go into {self.mode} mode in {FIRST_BYTES_WITHIN_S:g} s"
            raise InputError(cause, "check the node's type and the baud rate")
        return happened

    def _outage(self, outage: Outage) -> Stretches:
        state = self.state
        slots, state.owed = divmod(state.owed + outage.seconds * bridge.SLOTS_PER_S, 1)
        return [*state.decoder.flush(), *state.decoder.give_up(int(slots), outage.reason)]
