"""The size of a body's movement."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from flowcore import Events, EventSpec, Example, Input, Node, Output, Spec, param
from flowcore.authoring import Samples

from ..dsp.checks import samples_in
from ..dsp.framing import Frames


class Activity(Node):
    """Give the size of the movement in each frame: the RMS of the acceleration about its mean, over all axes.

    Gravity and posture do not count. An event is dated at its frame's end; a frame with a gap has no level.
    """

    inputs = {"in": Input(doc="Acceleration, on any number of axes.", unit="g")}
    outputs = {"out": Output("events", fields=("level_g",))}
    frame: float = param("Length of a frame.", default=1, unit="s", above=0)
    state: Frames

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [Example({"frame": "0.7 s"})]

    def setup(self, acceleration: Spec) -> EventSpec:
        self._signal, self._length = acceleration, samples_in(self.frame, acceleration, "frame", least=2)
        self.settling = self._length / acceleration.rate
        return EventSpec({"level_g": float})

    def start(self) -> Frames:
        return Frames(0, np.empty((0, self._signal.channels)))

    def process(self, block: Samples) -> Events:
        frames, times = self.state.cut(block, self._length, self._signal)
        return Events(times, level_g=np.sqrt(frames.var(axis=1).sum(axis=1)))
