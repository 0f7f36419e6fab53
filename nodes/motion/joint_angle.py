"""The angle of a joint, from the orientations of the segments on its two sides."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

import numpy as np

from flowcore import Example, Input, KernelNode, Output, Signal, Spec, param
from flowcore._ext.motion.orientation import Attitude, Joint

from ..dsp.raw_structs import name_joint_fields
from ..sim.limb import limb


class JointAngle(KernelNode, migrations=[name_joint_fields]):
    """Give a joint's rotation from its zero pose: the whole `angle`, and its signed parts about the proximal axes.

    The sensors are taken to be mounted alike, with their axes roughly parallel in the zero pose.
    """

    inputs = {
        "proximal": Input(doc="The orientation of the segment nearer the trunk: w, x, y, z.", channels=4),
        "distal": Input(doc="That of the segment beyond the joint.", channels=4),
    }
    outputs = {"out": Output(doc="`angle`, `x`, `y`, `z`, in degrees.")}
    zero_at: float = param(
        "The zero pose's time from the start; before it, there is no angle.", default=0, unit="s", at_least=0
    )
    hinge: Literal["none", "x", "y", "z"] = param(
        "The axis of both sensors that lies along a hinge, such as the knee. It ties their headings together.",
        default="none",
    )
    untwist: float = param(
        "Drift between the headings fades in this time; 0 s leaves it. Without a hinge, any lasting twist of less "
        "than about 15° about the vertical counts as drift.",
        default=3,
        unit="s",
        at_least=0,
    )
    settling = math.inf

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        thigh, shank = (Attitude(100, 0)(each[:, :3], each[:, 3:6]) for each in np.hsplit(limb(0, 600, 100, 0), 2))
        inputs = {"proximal": Signal(thigh, 100), "distal": Signal(shank, 100)}
        return [Example({"zero_at": 0.5}, inputs), Example({"hinge": "y"}, inputs)]

    def setup(self, proximal: Spec, distal: Spec) -> Spec:
        self._rate, self._first = proximal.rate, proximal.count_before(proximal.start + self.zero_at)
        return proximal.replace(channels=["angle", "x", "y", "z"], unit="deg")

    def start(self) -> Joint:
        return Joint(self._rate, self._first, [axis == self.hinge for axis in "xyz"], self.untwist)
