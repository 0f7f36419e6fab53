import numpy as np
from helpers import through
from numpy.testing import assert_allclose

from flowcore import Signal


def test_the_level_is_the_rms_of_the_movement_without_gravity():
    swing = np.sin(2 * np.pi * 2 * np.arange(175) / 50)
    acceleration = 9.80665 * np.column_stack([0.3 * swing, 0.4 * swing, 1 + 0 * swing])
    acceleration[60, 0] = np.nan
    got = through("activity", Signal(acceleration, 50, "m/s^2"))
    assert got["time_s"].tolist() == [1, 2, 3]
    assert_allclose(got["level_g"], np.array([0.5, np.nan, 0.5]) / np.sqrt(2))
