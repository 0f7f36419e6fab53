"""Beat-by-beat readings from an arterial line."""

from collections.abc import Mapping

import numpy as np

from flowcore import Input, param
from flowcore.authoring import Samples

from .pulse_node import PulseNode, beats_port

# A failing heart gives a narrow pulse at a low pressure. At a high one, the cause is a blocked catheter that
# the flush bag is filling: so the pulse must exceed this share of the diastolic pressure over this level.
_DAMPED_SHARE = 0.25
_DAMPED_ABOVE_MMHG = 60.0


class PressureBeats(PulseNode):
    """Give the systolic, diastolic and mean pressure (mmHg), heart rate (bpm) and quality (0 to 1) of each beat.

    An event's time is the beat's foot, by intersecting tangents. `dbp_mmHg` is the minimum before the
    upstroke. `map_mmHg` and `hr_bpm` cover this foot to the next, and are missing if a pause or an artefact
    follows. `quality` falls with noise, and as the beat differs from its neighbours.

    It follows 30 to 300 beats a minute. Noise gives no beats, nor does a flat, flushed, blocked or open line.
    """

    inputs = {"in": Input(doc="Arterial pressure.", unit="mmHg", channels=1)}
    fields = ("sbp_mmHg", "dbp_mmHg", "map_mmHg", "hr_bpm", "quality")
    outputs = beats_port(fields)

    min_pulse: float = param("Least systolic less diastolic pressure.", default=4.0, unit="mmHg", at_least=0)
    min_systolic: float = param("Least systolic pressure.", default=30.0, unit="mmHg")
    max_systolic: float = param("Greatest systolic pressure.", default=300.0, unit="mmHg")
    min_diastolic: float = param("Least diastolic pressure.", default=10.0, unit="mmHg")

    def describe(self, pulses: Mapping[str, Samples]) -> dict[str, Samples]:
        systolic, diastolic = pulses["high"], pulses["low"]
        least_pulse = np.maximum(self.min_pulse, _DAMPED_SHARE * (diastolic - _DAMPED_ABOVE_MMHG))
        arterial = (
            (systolic - diastolic >= least_pulse)
            & (systolic >= self.min_systolic)
            & (systolic <= self.max_systolic)
            & (diastolic >= self.min_diastolic)
        )
        columns = {
            "time_s": pulses["foot"],
            "sbp_mmHg": systolic,
            "dbp_mmHg": diastolic,
            "map_mmHg": pulses["mean"],
            "hr_bpm": 60 / pulses["period"],
            "quality": pulses["quality"],
        }
        return {name: column[arterial] for name, column in columns.items()}
