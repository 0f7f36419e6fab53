"""An orientation's heading, from a magnetometer."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from flowcore import Example, Input, Node, Output, Signal, Spec
from flowcore._ext.motion import orientation
from flowcore.authoring import SAMPLE_SLACK, Samples

from ..dsp.raw_structs import name_compass_fields
from ..sim.limb import limb

_NOTED_SHARE = 0.02


@dataclass
class _State:
    """`given` and `used` count the orientations and the field's readings before those that wait here."""

    kernel: orientation.Compass
    attitudes: Samples = field(default_factory=lambda: np.empty((0, 4)))
    fields: Samples = field(default_factory=lambda: np.empty((0, 3)))
    given: int = 0
    used: int = 0


class Compass(Node, migrations=[name_compass_fields]):
    """Turn an orientation about the vertical, so that x points east and y to magnetic north. It never tilts it.

    A field that is missing, or whose strength, dip or direction is off, is passed over. Without `mag`, nothing changes.
    """

    inputs = {
        "in": Input(doc="A quaternion, as `attitude` gives it.", channels=4),
        "mag": Input(
            doc="The calibrated field on the sensor's axes, in any unit, at any rate.", channels=3, optional=True
        ),
    }
    outputs = {"out": Output(doc="`w`, `x`, `y`, `z`.")}
    mixed_rates = True
    settling = math.inf
    state: _State

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        readings = limb(0, 600, 100, 0)
        attitudes = Signal(orientation.Attitude(100, 0)(readings[:, :3], readings[:, 3:6]), 100)
        fields = Signal(limb(0, 420, 70, 0)[:, 6:9], 70), Signal(limb(0, 1500, 250, 0)[:, 6:9], 250)
        return [Example({}, {"in": attitudes, "mag": each}) for each in fields]

    def setup(self, attitudes: Spec, mag: Spec | None) -> Spec:
        self._attitudes, self._mag = attitudes, mag
        self.latency = 1 / attitudes.rate if mag else 0.0
        return attitudes

    def start(self) -> _State:
        return _State(orientation.Compass(self._attitudes.rate))

    def process(self, attitudes: Samples, fields: Samples | None) -> Samples:
        if fields is None:
            return attitudes
        state = self.state
        state.attitudes, state.fields = np.vstack([state.attitudes, attitudes]), np.vstack([state.fields, fields])
        places = self._places(len(state.fields) + 1)
        # An orientation waits for any reading that is still to come for it.
        return self._turn(min(len(state.attitudes), max(places[-1], 0)), places[:-1])

    def finish(self) -> Samples | None:
        return self._turn(len(self.state.attitudes), self._places(len(self.state.fields))) if self._mag else None

    def notes(self) -> Iterable[str]:
        if not (self._mag and self.state):
            return
        share = self.state.kernel.disturbed_share
        if math.isnan(share):
            yield "the magnetometer gave no reading, so the heading is arbitrary"
        elif share > _NOTED_SHARE:
            yield (
                f"the magnetic field was passed over as disturbed for {share:.0%} of the time; if no iron was near, "
                "check the magnetometer's calibration and axes"
            )

    def _places(self, count: int) -> np.typing.NDArray[np.int64]:
        """Return the waiting orientation that is nearest in time to each waiting reading. At a tie, take the later."""
        assert self._mag is not None
        since = self._mag.start - self._attitudes.start + (self.state.used + np.arange(count)) / self._mag.rate
        return np.floor(since * self._attitudes.rate + 0.5 + SAMPLE_SLACK).astype(np.int64) - self.state.given

    def _turn(self, count: int, places: np.typing.NDArray[np.int64]) -> Samples:
        state = self.state
        first, end = np.searchsorted(places, [0, count]).tolist()
        # Of several readings for one orientation, the first serves.
        chosen = first + np.flatnonzero(np.diff(places[first:end], prepend=-1))
        fields = np.full((count, 3), np.nan)
        fields[places[chosen]] = state.fields[chosen]
        turned = state.kernel(state.attitudes[:count], fields)
        state.attitudes, state.fields = state.attitudes[count:], state.fields[end:]
        state.given, state.used = state.given + len(turned), state.used + end
        return turned
