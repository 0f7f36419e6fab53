"""What electrodes and a photodiode pick up from the simulated patient. `first` is the index of the first sample."""

import numpy as np

from flowcore.authoring import Samples

from .generators import white_noise
from .patient import Patient

#: The photodiode's steady level under each LED, and its noise.
RED_V, INFRARED_V, PHOTODIODE_NOISE_V = 0.3, 0.6, 15e-6

_ELECTRODE_NOISE_MV = 0.008
_ACCELEROMETER_NOISE_G = 0.003
_SENSORS = range(3)
_ELECTRODES, _PHOTODIODE, _ACCELEROMETER = _SENSORS


def electrode_millivolts(patient: Patient, times: Samples, first: int) -> Samples:
    return patient.ecg(times) + _ELECTRODE_NOISE_MV * _noise(patient, _ELECTRODES, first, len(times), 1)[:, 0]


def ambient_volts(times: Samples) -> Samples:
    return np.asarray(0.02 + 0.004 * np.sin(2 * np.pi * 0.05 * times))


def photodiode_volts(patient: Patient, times: Samples, first: int) -> tuple[Samples, Samples, Samples]:
    """Return the volts with the red LED on, with the infrared one on, and with neither.

    Blood dims the first by 1 % and the second by 2 %.
    """
    blood, ambient = patient.ppg(times), ambient_volts(times)
    red_noise, infrared_noise = PHOTODIODE_NOISE_V * _noise(patient, _PHOTODIODE, first, len(times), 2).T
    red, infrared = RED_V * (1 - 0.01 * blood), INFRARED_V * (1 - 0.02 * blood)
    return red + ambient + red_noise, infrared + ambient + infrared_noise, ambient


def accelerometer_g(patient: Patient, times: Samples, first: int) -> Samples:
    return patient.motion(times) + _ACCELEROMETER_NOISE_G * _noise(patient, _ACCELEROMETER, first, len(times), 3)


def _noise(patient: Patient, sensor: int, first: int, count: int, channels: int) -> Samples:
    return white_noise(len(_SENSORS) * patient.seed + sensor, first, count, channels)
