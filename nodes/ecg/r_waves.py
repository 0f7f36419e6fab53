"""Heartbeats from one lead of an ECG."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowcore import EventSpec, Example, Input, Output, SetupError, Signal, Spec
from flowcore._ext.ecg.qrs import LATENCY, QrsDetector
from flowcore.authoring import Samples

from ..dsp.detector_node import DetectorNode
from ..dsp.raw_structs import name_qrs_fields

_LOWEST_RATE_HZ = 100
_HIGHEST_RATE_HZ = 100_000
_FIELDS: dict[str, type] = {"rr_ms": float, "hr_bpm": float, "quality": float, "regular": bool}


class RWaves(DetectorNode, migrations=[name_qrs_fields]):
    """Find the R waves of an ECG, with the interval (ms), heart rate (bpm) and quality (0 to 1) of each beat.

    An event's time is the peak of the complex's dominant deflection, between samples, and comes within 2 s.
    `rr_ms` and `hr_bpm` count from the beat before; they are missing for the first beat, and after a gap or an
    unreadable stretch. `regular` is true for a beat of the usual shape that is not early, and false for an ectopic
    or doubtful one. `quality` falls with the noise around the beat.

    Polarity, scale and offset do not matter. A flat line, noise and mains hum give no beats.
    """

    inputs = {"in": Input(doc="One lead, in any unit.", channels=1)}
    outputs = {"beats": Output("events", "One for each beat, timed at its R peak.", tuple(_FIELDS))}
    latency = LATENCY
    settling = 2.0
    state: QrsDetector

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        for rate in (125, 500):
            from_peak = np.arange(20 * rate) / rate % 0.83 - 0.3
            waves = ((0.15, -0.16, 0.025), (1.0, 0.0, 0.01), (-0.25, 0.03, 0.01), (0.3, 0.26, 0.05))
            ecg = sum(height * np.exp(-0.5 * ((from_peak - at) / width) ** 2) for height, at, width in waves)
            yield Example(inputs={"in": Signal(ecg + np.random.default_rng(0).normal(0, 0.02, 20 * rate), rate, "mV")})

    def setup(self, ecg: Spec) -> EventSpec:
        if ecg.rate > _HIGHEST_RATE_HZ:
            cause = f"a rate of {ecg.rate:g} Hz is too high for an ECG"
            raise SetupError(cause, "put a `resample` to 1 kHz before this node", "in")
        return self.attach(ecg, _FIELDS, _LOWEST_RATE_HZ, "a QRS complex")

    def start(self) -> QrsDetector:
        return QrsDetector(self.rate)

    def beats(self, rows: Samples) -> dict[str, NDArray[Any]]:
        time, interval, quality, regular = rows.T
        return {
            "time_s": self.origin + time,
            "rr_ms": 1000 * interval,
            "hr_bpm": 60 / interval,
            "quality": quality.copy(),
            "regular": regular > 0,
        }
