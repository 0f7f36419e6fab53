"""TI's ADS1292 with two strain gauges: the 24-hour pressure logger of Roux et al."""

import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from flowcore import DataLoss, Example, InputError, Missing, Output, SetupError, Spec, param
from flowcore.device import Decoder, HasCard, Outage, Pieces, Ports

from ...dsp.checks import seconds_of_day
from ...sim.day import Day
from ..bridge import packets
from ..codes.device import CodeDevice, CodeState
from ..codes.queue import Codes, Stretches
from . import bare_card, card, gauges, protocol
from .emulator import CALIBRATION, Converter, LinkEmulator

_SIMULATED_START = "08:00"
_CARD_PAGE_S = 30


@dataclass(kw_only=True)
class _LoggerState(CodeState):
    has_readings: bool = False


class Ads1292(CodeDevice, HasCard):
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
    state: _LoggerState

    def __init__(self, **parameters: object) -> None:
        super().__init__(**parameters)
        # The outputs are described for this mode, so they carry no other's samples.
        self._first_mode, self._switched_off = self.mode, ""
        self._about = about = self._describe()
        self.samples_a_slot = about.rate // packets.SLOTS_PER_S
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
        if self.record:
            if self.mode == "acquisition":
                raise SetupError("in acquisition mode the logger sends nothing to record", "use transmission", "record")
            part_samples = round(min(self.rotate * about.rate, 2**62)) if self.rotate else None
            self.record_in(self.record, self._both, self._scales, part_samples)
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
        return protocol.FRAME_BYTES + (packets.OVERHEAD_BYTES + protocol.SETTINGS.size) / self.samples_a_slot

    def decoder(self) -> Decoder:
        if not self.file:
            return protocol.LinkDecoder(self._first_mode, self._about.rate, self._about.gain)
        if self.layout == "flowcore":
            return card.CardDecoder(self._about.rate)
        kind = bare_card.PackedDecoder if self.layout == "packed" else bare_card.ChipFrameDecoder
        return kind(self.byte_order == "little")

    def emulated_card(self, seconds: float) -> Iterator[bytes]:
        rate, total = self._about.rate, self._both.count_before(seconds)
        yield bytes(self.header_bytes)
        for first in range(0, total, _CARD_PAGE_S * rate):
            codes = self._converter.codes(first, min(_CARD_PAGE_S * rate, total - first))
            if self.layout == "flowcore":
                yield card.encode(self._about, first // rate, codes)
            else:
                yield bare_card.encode(codes, self.layout == "chip", self.byte_order == "little")

    def start(self) -> _LoggerState:
        emulator, position = LinkEmulator(self._converter, self._first_mode), self.header_bytes if self.file else 0
        return _LoggerState(self.decoder(), position, emulator=emulator, clock_s=self._about.clock_s)

    def open(self) -> None:
        if self.live:
            self.state.queue.add(*self.state.decoder.flush())
        super().open()
        self._polled_at = time.monotonic()

    def setting_command(self) -> bytes:
        return protocol.command(self.mode)

    def decode_arrivals(self, arrivals: Sequence[bytes | Outage]) -> Ports:
        if self.live:
            return self._decode_in_any_mode(arrivals)
        decoded = super().decode_arrivals(arrivals)
        if self._first_mode == "acquisition":
            self.state.is_over = True
        elif self.mode != self._first_mode:
            emulated = self.state.position - self.state.queue.taken
            return [[Missing(emulated, f"the logger was in {self.mode} mode")]]
        return decoded

    def decode_outage(self, outage: Outage) -> Ports:
        decoder, slots = self.state.decoder, self.state.elapsed(outage, packets.SLOTS_PER_S)
        return [[*decoder.flush()[0], *decoder.give_up(slots, outage.reason)]]

    def supervise(self, decoded: Ports) -> None:
        super().supervise(decoded)
        self.state.is_over = self._first_mode == "acquisition" and self.state.decoder.obeys

    def codes_to_record(self, codes: Codes) -> Codes:
        self.state.has_readings = True
        return codes

    def convert(self, stretches: Stretches) -> list[Pieces]:
        return [gauges.converted(stretches, channel, scale) for channel, scale in enumerate(self._scales)]

    def refusal(self) -> InputError:
        if self.file:
            return InputError(f"{self.file} holds no sound samples", "check layout, byte_order and header_bytes")
        cause = f"{self.port} did not go into {self.mode} mode in {self.refuse_after_s:g} s"
        return InputError(cause, "check the node's type and the baud rate")

    def finish(self) -> None:
        # A card's decoders turn foreign bytes into gaps.
        if self.file and not self.state.has_readings:
            raise self.refusal()

    def close(self) -> None:
        if self.live:
            # Nobody is watching any more, so the logger can rest its radio.
            self.send(protocol.command("acquisition"))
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
                yield DataLoss(f"{decoder.strays:,} blocks of the file are out of order, and left out")
        if isinstance(decoder, bare_card.PackedDecoder):
            yield "a packed file cannot show bytes that were overwritten or lost"
        yield from self.recording_notes()

    def _describe(self) -> card.Description:
        for name, value, offered in (("rate", self.rate, protocol.RATES_HZ), ("gain", self.gain, protocol.GAINS)):
            if value not in (None, *offered):
                remedy = f"choose one of {', '.join(map(str, offered))}"
                raise SetupError(f"the logger has no {name} of {value:g}", remedy, name)
            if value is None and self.file and self.layout != "flowcore":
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
        elif self.file and self.layout == "flowcore":
            try:
                about = card.describe(self.file)
            except OSError as error:
                raise SetupError(f"cannot read {self.file}: {error.strerror}", "check the file", "port") from error
        return replace(about, calibration=self.calibration or about.calibration)

    def _check_mode(self) -> None:
        if self.file and self.mode != "transmission":
            raise SetupError(f"a file cannot be put in {self.mode} mode", "leave mode out", "mode")

    def _decode_in_any_mode(self, arrivals: Sequence[bytes | Outage]) -> Ports:
        """While the logger is switched to another mode it may send nothing, so the clock measures the gap."""
        mode, since, self._polled_at = self.mode, self._polled_at, time.monotonic()
        if mode != self._first_mode:
            self._switched_off = f"the logger was in {mode} mode"
            return self.decode_outage(Outage(self._polled_at - since, self._switched_off))
        stretches = [each for port in super().decode_arrivals(arrivals) for each in port]
        for place, stretch in enumerate(stretches):
            if not isinstance(stretch, Missing):
                self._switched_off = ""
            elif self._switched_off:
                stretches[place] = replace(stretch, reason=self._switched_off)
        return [stretches]
