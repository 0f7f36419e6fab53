"""The landmarks of each pulse, and what follows from them."""

from collections.abc import Mapping

from flowcore import Input
from flowcore.authoring import Samples

from .pulse_node import PulseNode, beats_port

_LANDMARKS = ("peak", "reflection", "notch", "dicrotic")


class PulseLandmarks(PulseNode):
    """Give each pulse's heart rate (bpm), augmentation index (%), landmarks (ms after the foot) and quality (0 to 1).

    An event's time is the pulse's foot. `peak_ms` is the systolic peak, `reflection_ms` the lesser systolic
    peak or the shoulder that stands for it, `notch_ms` the dicrotic notch and `dicrotic_ms` the peak after
    that. `aix_pct` is the later of the two systolic points less the earlier, over the pulse's height, so it
    can be negative. Whatever a pulse does not show is missing. `hr_bpm` covers this foot to the next.

    The wave's scale and offset do not matter. Noise and a flat line give no events.
    """

    inputs = {"in": Input(doc="A pressure wave, in any unit.", channels=1)}
    fields = ("hr_bpm", "aix_pct", "peak_ms", "reflection_ms", "notch_ms", "dicrotic_ms", "quality")
    outputs = beats_port(fields)
    needs_landmarks = True

    def describe(self, pulses: Mapping[str, Samples]) -> dict[str, Samples]:
        return {
            "time_s": pulses["foot"],
            "hr_bpm": 60 / pulses["period"],
            "aix_pct": 100 * pulses["augmentation"],
            **{f"{name}_ms": 1000 * (pulses[name] - pulses["foot"]) for name in _LANDMARKS},
            "quality": pulses["quality"],
        }
