"""An inertial sensor's orientation, from its accelerometer and gyroscope."""

from collections.abc import Iterable
from pathlib import Path

from flowcore import Example, Input, KernelNode, Output, SetupError, Signal, Spec, param
from flowcore._ext.motion import orientation

from ..dsp.raw_structs import name_attitude_fields
from ..sim.limb import limb

_LOWEST_RATE_HZ = 5.0
_PLAUSIBLE_GRAVITY_M_S2 = (8.3, 11.3)


class Attitude(KernelNode, migrations=[name_attitude_fields]):
    """Fuse an accelerometer and a gyroscope in a quaternion Kalman filter, which also learns the gyroscope's bias.

    The heading starts anywhere, drifts, and misses any turn made during a gap; `compass` mends that.
    """

    inputs = {
        "acc": Input(doc="Acceleration, with gravity.", unit="m/s^2", channels=3),
        "gyro": Input(doc="Angular rate, on the same right-handed axes.", unit="rad/s", channels=3),
    }
    outputs = {"out": Output(doc="`w`, `x`, `y`, `z`: from the sensor's frame to an earth frame with z up.")}
    sensor_delay: float = param(
        "By how much the sensor's own filter delays its readings; it is made up for.",
        default="2 ms",
        unit="s",
        at_least=0,
        at_most=0.05,
    )
    settling = float("inf")
    state: orientation.Attitude

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        readings = limb(0, 1000, 100, 0)
        return [Example({}, {"acc": Signal(readings[:, :3], 100), "gyro": Signal(readings[:, 3:6], 100)})]

    def setup(self, acc: Spec, gyro: Spec) -> Spec:
        if gyro.rate < _LOWEST_RATE_HZ:
            cause = f"{gyro.rate:g} Hz is too slow to follow a rotation"
            raise SetupError(cause, f"give at least {_LOWEST_RATE_HZ:g} Hz, and 20 Hz or more for limbs", "gyro")
        self._rate = gyro.rate
        return gyro.replace(channels=["w", "x", "y", "z"], unit="")

    def start(self) -> orientation.Attitude:
        return orientation.Attitude(self._rate, self.sensor_delay)

    def notes(self) -> Iterable[str]:
        if not (kernel := self.state):
            return
        least, most = _PLAUSIBLE_GRAVITY_M_S2
        if not (kernel.started or kernel.implausible_s):
            yield "no orientation: the accelerometer read only zeros, or one of the sensors read nothing"
        elif kernel.implausible_s:
            yield (
                f"no orientation for {kernel.implausible_s:.3g} s, where the gyroscope reads more than can be true: "
                "if it is in deg/s, state that unit"
            )
        elif kernel.gravity < least or kernel.gravity > most:
            yield (
                f"gravity reads {kernel.gravity:.3g} m/s^2 and not 9.81: state the accelerometer's true unit, such as "
                "g. Readings in g give the same orientation, but those without gravity give none"
            )
        if kernel.relevelled:
            yield (
                f"the vertical was lost {kernel.relevelled} time(s) and found afresh: check the gyroscope's unit "
                "and range, and that both sensors have the same axes"
            )
