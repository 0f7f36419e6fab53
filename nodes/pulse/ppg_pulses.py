"""The timing of each pulse in a photoplethysmogram."""

from collections.abc import Mapping

from flowcore import Input
from flowcore._ext.pulse.pulses import TIMING_LATENCY, PulseDetector
from flowcore.authoring import Samples

from .pulse_node import PulseNode, beats_port


class PpgPulses(PulseNode):
    """Give the foot, steepest point and peak of each pulse of a PPG, between samples, and its quality (0 to 1).

    An event's time is the foot, by intersecting tangents; `steepest_ms` and `peak_ms` count from it. `quality`
    falls with noise, and as the pulse differs from its neighbours.

    Scale and offset do not matter, but the wave must rise with the pulse. Noise and a flat line give no events.
    """

    inputs = {"in": Input(doc="A PPG that rises with each pulse, in any unit.", channels=1)}
    fields = ("steepest_ms", "peak_ms", "quality")
    outputs = beats_port(fields)
    latency = TIMING_LATENCY

    def start(self) -> PulseDetector:
        return PulseDetector(self.rate, for_timing=True)

    def describe(self, pulses: Mapping[str, Samples]) -> dict[str, Samples]:
        return {
            "time_s": pulses["foot"],
            "steepest_ms": 1000 * (pulses["steepest"] - pulses["foot"]),
            "peak_ms": 1000 * (pulses["peak"] - pulses["foot"]),
            "quality": pulses["quality"],
        }
