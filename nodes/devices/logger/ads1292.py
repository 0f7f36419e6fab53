"""TI's ADS1292 with two strain gauges: the 24-hour pressure logger of Roux et al."""

import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from flowcore import Example, InputError, Missing, Output, SetupError, Spec, param
from flowcore.device.connection import FIRST_BYTES_WITHIN_S, Link, Outage
from flowcore.device.pieces import Pieces

from ...dsp.checks import seconds_of_day
from ...sim.day import Day
from ..bridge import packets as bridge
from ..codes.device import REPEAT_AFTER_S, CodeDevice, CodeProgress
from ..codes.queue import Stretches, length
from . import bare_card, card, gauges, protocol
from .emulator import CALIBRATION, Converter, LinkEmulator

_SIMULATED_START = "08:00"
_MOST_SAMPLES = 1 << 16
_CARD_PAGE_S = 30


@dataclass(kw_only=True)
class _LoggerProgress(CodeProgress):
    has_readings: bool = False


class Ads1292(CodeDevice):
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
        "In `acquisition` the logger only writes to its card; `test` gives its sine, in mV. A run that starts in "
        "acquisition ends. After a switch, the outputs are a gap until the run's first mode returns.",
        default="transmission",
        live=True,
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

    def __init__(self, **parameters: object) -> None:
        super().__init__(**parameters)
        # The outputs are described for this mode, so they carry no other's samples.
        self._first_mode, self._switched_off = self.mode, ""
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
        self._signal = self._both = Spec(about.rate, names, unit, simulated=about.simulated or self.mode == "test")
        day = Day(self.seed, seconds_of_day(self.start_time or _SIMULATED_START, "start_time") / 3600)
        self._converter = Converter(day, about.rate, about.gain, gauges.scales(about.gain, about.calibration))
        if self.record:
            if self.mode == "acquisition":
                raise SetupError("in acquisition mode the logger sends nothing to record", "use transmission", "record")
            part_samples = round(min(self.rotate * about.rate, 2**62)) if self.rotate else None
            self._record_in(self.record, self._both, self._scales, part_samples)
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
        self._check_mode()
        return [self._both.replace(channels=[name]) for name in self._both.names]

    def bytes_per_sample(self) -> float:
        return protocol.FRAME_BYTES + (bridge.OVERHEAD_BYTES + protocol.SETTINGS.size) / self._per_slot

    def decoder(self) -> Any:
        """It gives codes, which the recording needs, and not pressures."""
        if not self._file:
            return protocol.LinkDecoder(self._first_mode, self._about.rate, self._about.gain)
        if self.layout == "flowcore":
            return card.CardDecoder(self._about.rate)
        kind = bare_card.PackedDecoder if self.layout == "packed" else bare_card.ChipFrameDecoder
        return kind(self.byte_order == "little")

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
        emulator, position = LinkEmulator(self._converter, self._first_mode), self.header_bytes if self._file else 0
        return _LoggerProgress(self.decoder(), position, emulator=emulator, clock_s=self._about.clock_s)

    def open(self) -> None:
        if self.live:
            self.state.queue.add(self.state.decoder.flush())
        super().open()
        self._told_at, self._polled_at = -math.inf, self._opened_at

    def retune(self) -> None:
        self._told_at = -math.inf

    def read(self, until: float) -> tuple[Pieces, ...] | None:
        state, wanted = self.state, self._wanted(until)
        if self._link:
            if wanted <= 0 or state.is_over:
                return None
            happened = self._poll(self._link)
            with self._turn:
                state.queue.add(self._from_link(happened))
                state.is_over = self._first_mode == "acquisition" and state.decoder.obeys
                return self._give(wanted)
        wanted = min(max(wanted, 1), _MOST_SAMPLES)
        self._fill_queue(wanted)
        return self._give(wanted) if state.queue.waiting else None

    def finish(self) -> tuple[Pieces, ...]:
        if self._file and not self.state.has_readings:
            raise InputError(f"{self._file} holds no sound samples", "check layout, byte_order and header_bytes")
        return [], []

    def close(self) -> None:
        if self._link:
            # Nobody is watching any more, so the logger can rest its radio.
            self._link.write(protocol.command("acquisition"))
        super().close()

    def notes(self) -> Iterable[str]:
        about, decoder = self._about, self.state.decoder
        if self._first_mode == "test":
            yield "the outputs are the logger's test sine, not measurements"
        elif self._first_mode == "acquisition":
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
        yield from self._recording_notes()

    def _describe(self) -> card.Description:
        for name, value, offered in (("rate", self.rate, protocol.RATES_HZ), ("gain", self.gain, protocol.GAINS)):
            if value not in (None, *offered):
                remedy = f"choose one of {', '.join(map(str, offered))}"
                raise SetupError(f"the logger has no {name} of {value:g}", remedy, name)
            if value is None and self._file and self.layout != "flowcore":
                raise SetupError(f"a file in the {self.layout} layout does not state its {name}", f"set {name}", name)
        self._check_mode()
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

    def _check_mode(self) -> None:
        if self._file and self.mode != "transmission":
            raise SetupError(f"a file cannot be put in {self.mode} mode", "leave mode out", "mode")

    def _give(self, wanted: int) -> tuple[Pieces, ...]:
        index, stretches = self.state.queue.taken, self.state.queue.take(wanted)
        for stretch in stretches:
            self.state.has_readings |= not isinstance(stretch, Missing)
            if self._recorder:
                self._recorder.write(index, stretch)
            index += length(stretch)
        return tuple(gauges.converted(stretches, channel, scale) for channel, scale in enumerate(self._scales))

    def _from_emulator(self, wanted: int) -> Stretches:
        state = self.state
        state.is_over = self._first_mode == "acquisition"
        if self.mode == self._first_mode:
            return super()._from_emulator(wanted)
        slots = self._next_slots(wanted)
        state.decoder.expected = slots.start
        return list(state.decoder.give_up(len(slots), f"the logger was in {self.mode} mode"))

    def _from_link(self, happened: list[bytes | Outage]) -> Stretches:
        """While the logger is switched to another mode it may send nothing, so the clock measures the gap."""
        mode, since, self._polled_at = self.mode, self._polled_at, time.monotonic()
        if mode != self._first_mode:
            self._switched_off = f"the logger was in {mode} mode"
            return self._outage(Outage(self._polled_at - since, self._switched_off))
        stretches: Stretches = []
        for each in happened:
            for stretch in self.state.decoder.feed(each) if isinstance(each, bytes) else self._outage(each):
                if not isinstance(stretch, Missing):
                    self._switched_off = ""
                elif self._switched_off:
                    stretch = Missing(stretch.samples, self._switched_off)
                stretches.append(stretch)
        return stretches

    def _poll(self, link: Link) -> list[bytes | Outage]:
        now, decoder = time.monotonic(), self.state.decoder
        if not decoder.obeys and now > self._told_at + REPEAT_AFTER_S:
            link.write(protocol.command(self.mode))
            self._told_at = now
        happened = link.poll()
        if self.mode != self._first_mode:
            self._opened_at = now
        if decoder.expected is None and now > self._opened_at + FIRST_BYTES_WITHIN_S:
            cause = f"{self.port} did not go into {self.mode} mode in {FIRST_BYTES_WITHIN_S:g} s"
            raise InputError(cause, "check the node's type and the baud rate")
        return happened

    def _outage(self, outage: Outage) -> Stretches:
        decoder, slots = self.state.decoder, self.state.elapsed(outage, bridge.SLOTS_PER_S)
        return [*decoder.flush(), *decoder.give_up(slots, outage.reason)]
