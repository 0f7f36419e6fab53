"""ProtoCentral's boards, running the vendor's own firmware. They take no commands."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal

import numpy as np

from flowcore.node import Example, Output
from flowcore.params import param
from flowcore.streams import Samples, Spec

from ..sim.patient_source import PatientSource
from ..sim.sensors import electrode_millivolts, photodiode_volts
from . import ads129x, afe44xx, protocentral, words
from .device import Device
from .pieces import LEAD_OFF, OUT_OF_RANGE, Ports, with_gaps
from .protocentral import Payloads

_RATE_HZ = 125
# The top 16 of 24 bits, at a gain of 12.
_ECG_MV_PER_COUNT = 1000 * 256 * ads129x.volts_per_code(2.42, 12)
# The firmware's low-pass has 161 taps. The PPG does not pass through it, so an arrival time would be off by this much.
ECG_LAG_S = 80 / _RATE_HZ
_LEAD_OFF_BITS = 0x1F
_START_UP_TEXT = b"Emulated by flowcore\r\n"

_ECG_FIELDS = [("ecg", "<i2"), ("respiration", "<i2")]
_PPG_FIELDS = [("infrared", "<i4"), ("red", "<i4")]
_ECG = Output(doc="In mV, if the firmware's filter has a gain of 1. It is marked as lagging by that filter's 0.64 s.")
_RESPIRATION = Output(doc="The chest's impedance in counts, which may wrap round.")
_PPG = Output(doc="Infrared in V, negated so that pulses point up. Ambient light is not subtracted.")
_RED = Output(doc="Red, likewise.")


class _Board(Device, PatientSource):
    """A subclass gives `signals`, `payload`, `convert` and `fill`."""

    def payload(self) -> np.dtype[Any]:
        raise NotImplementedError

    def convert(self, payloads: Payloads) -> Ports:
        raise NotImplementedError

    def fill(self, payloads: Payloads, times: Samples, first: int) -> None:
        """Enter the simulated patient's readings. The board's own estimates, such as heart rate, stay zero."""
        raise NotImplementedError

    def bytes_per_sample(self) -> float:
        return protocentral.frame_type(self.payload()).itemsize

    def decoder(self) -> protocentral.ProtocentralDecoder:
        return protocentral.ProtocentralDecoder(self.payload(), self.convert, len(self.outputs))

    def emulated_bytes(self, first: int, count: int) -> bytes:
        payloads = np.zeros(count, self.payload())
        self.fill(payloads, self.signals()[0].times(first, count), first)
        return _START_UP_TEXT * (first == 0 < count) + protocentral.encode(payloads)

    def _fill_ecg(self, payloads: Payloads, times: Samples, first: int) -> None:
        millivolts = electrode_millivolts(self.patient, times - ECG_LAG_S, first)
        payloads["ecg"] = words.quantised(millivolts / _ECG_MV_PER_COUNT, 16)
        payloads["respiration"] = words.quantised(2000 * self.patient.breathing(times), 16)

    def _fill_ppg(self, payloads: Payloads, times: Samples, first: int) -> None:
        red, infrared, _ = photodiode_volts(self.patient, times, first)
        payloads["red"], payloads["infrared"] = afe44xx.codes_of(red), afe44xx.codes_of(infrared)


def _ecg_signals() -> list[Spec]:
    return [Spec(_RATE_HZ, ["ecg"], "mV", lag=ECG_LAG_S), Spec(_RATE_HZ, ["respiration"])]


def _ppg_signals(rate: float) -> list[Spec]:
    return [Spec(rate, [name], "V") for name in ("ppg", "red")]


def _ecg_and_respiration(payloads: Payloads) -> Ports:
    counts = payloads["ecg"]
    off = {LEAD_OFF: payloads["lead_off"] & _LEAD_OFF_BITS != 0} if "lead_off" in (payloads.dtype.names or ()) else {}
    return [
        with_gaps(counts * _ECG_MV_PER_COUNT, {**off, OUT_OF_RANGE: words.is_clipped(counts, 16)}),
        with_gaps(payloads["respiration"].astype(np.float64), off),
    ]


def _infrared_and_red(payloads: Payloads) -> Ports:
    return [afe44xx.pulse_volts(payloads[colour]) for colour in ("infrared", "red")]


class Ads1292rBoard(_Board):
    """Read ECG and respiration at 125 Hz from ProtoCentral's ADS1292R shield or breakout, with its OpenView sketch."""

    outputs = {"ecg": _ECG, "respiration": _RESPIRATION}
    baud = 57_600

    def signals(self) -> list[Spec]:
        return _ecg_signals()

    def payload(self) -> np.dtype[Any]:
        return np.dtype([*_ECG_FIELDS, ("estimates", "V5")])

    def convert(self, payloads: Payloads) -> Ports:
        return _ecg_and_respiration(payloads)

    def fill(self, payloads: Payloads, times: Samples, first: int) -> None:
        self._fill_ecg(payloads, times, first)


class Afe4490Board(_Board):
    """Read the PPG from ProtoCentral's AFE4490 shield or breakout, with one of its two OpenView sketches.

    Their frames look alike. The `polling` sketch (Example-1) sends infrared first, at an irregular rate that it does
    not state, so its time is approximate and useless for arrival times. The `timed` sketch (02.OpenView) sends red
    first, at 100 Hz.
    """

    outputs = {"ppg": _PPG, "red": _RED}
    baud = 57_600
    sketch: Literal["polling", "timed"] = param("The sketch that the board runs.", default="polling")
    rate: float | None = param(
        "Frames a second; by default 100 for `timed`, and for `polling` the 125 that it never quite reaches.",
        default=None,
        unit="Hz",
        above=0,
        at_most=5000,
    )

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [Example(), Example({"sketch": "timed"})]

    def signals(self) -> list[Spec]:
        return _ppg_signals(self.rate or (100 if self.sketch == "timed" else 125))

    def payload(self) -> np.dtype[Any]:
        return np.dtype([*(_PPG_FIELDS[::-1] if self.sketch == "timed" else _PPG_FIELDS), ("estimates", "V2")])

    def convert(self, payloads: Payloads) -> Ports:
        return _infrared_and_red(payloads)

    def fill(self, payloads: Payloads, times: Samples, first: int) -> None:
        self._fill_ppg(payloads, times, first)

    def notes(self) -> Iterable[str]:
        if self.sketch == "timed" or self.simulated:
            return
        yield (
            f"the board's rate is irregular and unstated; it is taken as {self._signal.rate:g} Hz, "
            "so times and heart rates are approximate, and arrival times cannot be trusted"
        )
        if self._link and (speed := self._link.measured_bytes_per_second()):
            yield f"by this computer's clock it sent {speed / self.bytes_per_sample():.1f} frames a second; set `rate`"


class HealthyPi4(_Board):
    """Read ECG, PPG, respiration and temperature at 125 Hz from a HealthyPi v4 in its serial (V3) mode.

    The 80 and 120 in its frames are constants, not pressures, and are left out.
    """

    outputs = {"ecg": _ECG, "ppg": _PPG, "respiration": _RESPIRATION, "red": _RED, "temperature": Output(doc="In °C.")}

    def signals(self) -> list[Spec]:
        (ecg, respiration), (ppg, red) = _ecg_signals(), _ppg_signals(_RATE_HZ)
        return [ecg, ppg, respiration, red, Spec(_RATE_HZ, ["temperature"], "degC")]

    def payload(self) -> np.dtype[Any]:
        rest = [("temperature", "<u2"), ("estimates", "V3"), ("constants", "V2"), ("lead_off", "u1")]
        return np.dtype([*_ECG_FIELDS, *_PPG_FIELDS, *rest])

    def convert(self, payloads: Payloads) -> Ports:
        (ecg, respiration), (ppg, red) = _ecg_and_respiration(payloads), _infrared_and_red(payloads)
        hundredths = payloads["temperature"]
        return [ecg, ppg, respiration, red, with_gaps(hundredths / 100, {"no temperature was read": hundredths == 0})]

    def fill(self, payloads: Payloads, times: Samples, first: int) -> None:
        self._fill_ecg(payloads, times, first)
        self._fill_ppg(payloads, times, first)
        payloads["temperature"], payloads["constants"] = 3650, bytes((80, 120))
