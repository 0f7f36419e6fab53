"""A simulated leg with an inertial sensor on the thigh and one on the shank.

It stands for 2 s, then steps on the spot while it turns to and fro. Standing, each sensor's x points forward, y to
the left, along the knee's hinge, and z up. The earth's x points east, y north and z up.
"""

import numpy as np

from flowcore import Output, Source, Spec, param
from flowcore.authoring import Samples

from .generators import NoiseSeed, count_to_read, white_noise

_GRAVITY_M_S2 = 9.80665
_FIELD_UT = (0.0, 20.0, -44.0)
_STANDS_S, _SPEEDS_UP_S = 2.0, 3.0
_STRIDE_HZ, _TURN_HZ = 0.8, 0.05
_THIGH_M, _SENSOR_BELOW_JOINT_M = 0.42, 0.2
_DERIVATIVE_STEP_S = 1e-3
# Of each sensor's nine channels: white noise, and the gyroscope's bias.
_NOISE = np.tile(np.repeat([0.02, 0.002, 0.3], 3), 2)
_BIAS = np.array([0, 0, 0, 0.008, -0.005, 0.006, 0, 0, 0, 0, 0, 0, -0.004, 0.007, -0.009, 0, 0, 0])
_QUANTITIES = {"acc": "m/s^2", "gyro": "rad/s", "mag": "uT"}

_Phasors = np.typing.NDArray[np.complex128]


def angles(times: Samples) -> Samples:
    """Return three rows of true angles in radians: the turn about the vertical, and the thigh's and shank's about y."""
    ramp = np.clip((times - _STANDS_S) / _SPEEDS_UP_S, 0, 1)
    effort = ramp * ramp * ramp * (10 - 15 * ramp + 6 * ramp * ramp)
    phase = 2 * np.pi * _STRIDE_HZ * times
    turn = 0.5 + 0.8 * effort * np.sin(2 * np.pi * _TURN_HZ * times)
    thigh = -effort * np.radians(10 + 20 * np.sin(phase))
    knee = effort * np.radians(30 + 30 * np.sin(phase + 1))
    return np.stack([turn, thigh, thigh + knee])


def limb(first: int, count: int, rate: float, seed: int) -> Samples:
    """Return 18 channels: for thigh and then shank, acceleration in m/s^2, angular rate in rad/s and field in uT."""
    times = np.arange(first, first + count) / rate
    around = angles(times + _DERIVATIVE_STEP_S * np.array([[-1], [0], [1]]))
    turning, *pitching = (around[:, 2] - around[:, 0]) / (2 * _DERIVATIVE_STEP_S)
    # An angle's cosine and sine are the real and imaginary part.
    turn, *pitches = np.exp(1j * around)
    places = _places(turn, *pitches)
    accelerations = (places[:, :, 0] - 2 * places[:, :, 1] + places[:, :, 2]) / _DERIVATIVE_STEP_S**2
    columns: list[Samples] = []
    for (_, pitch, _), pitch_rate, (east, north, up) in zip(pitches, pitching, accelerations, strict=True):
        columns += _in_sensor_frame(turn[1], pitch, east, north, up + _GRAVITY_M_S2)
        columns += [-turning * pitch.imag, pitch_rate, turning * pitch.real]
        columns += _in_sensor_frame(turn[1], pitch, *_FIELD_UT)
    noise = _NOISE * white_noise(seed + NoiseSeed.LIMB, first, count, len(columns))
    readings: Samples = np.column_stack(columns) + _BIAS + noise
    return readings


def _places(turn: _Phasors, thigh: _Phasors, shank: _Phasors) -> Samples:
    """Return the place of both sensors, in metres east, north and up from the hip."""
    down_thigh, down_shank = (
        -np.stack([pitch.imag * turn.real, pitch.imag * turn.imag, pitch.real]) for pitch in (thigh, shank)
    )
    return np.stack([_SENSOR_BELOW_JOINT_M * down_thigh, _THIGH_M * down_thigh + _SENSOR_BELOW_JOINT_M * down_shank])


def _in_sensor_frame(
    turn: _Phasors, pitch: _Phasors, east: Samples | float, north: Samples | float, up: Samples | float
) -> list[Samples]:
    forward, left = turn.real * east + turn.imag * north, turn.real * north - turn.imag * east
    return [pitch.real * forward - pitch.imag * up, left, pitch.imag * forward + pitch.real * up]


class SimulatedLimb(Source):
    """Inertial sensors on a simulated thigh and, on the ports that end in 2, its shank. The knee bends 60° about y."""

    outputs = {f"{name}{sensor}": Output(doc=unit) for sensor in ("", "2") for name, unit in _QUANTITIES.items()}
    rate: float = param("Of all ports.", default=100, unit="Hz", at_least=10, at_most=10_000)
    seed: int = param("Chooses the noise.", default=0, at_least=0)
    simulated = True
    endless = True
    default_duration = 30.0
    state: int

    def setup(self) -> tuple[Spec, ...]:
        return tuple(Spec(self.rate, ["x", "y", "z"], unit) for unit in _QUANTITIES.values()) * 2

    def start(self) -> int:
        return 0

    def read(self, until: float) -> tuple[Samples, ...]:
        first = self.state
        count = count_to_read(Spec(self.rate), first, until)
        self.state += count
        return tuple(np.hsplit(limb(first, count, self.rate, self.seed), len(self.outputs)))
