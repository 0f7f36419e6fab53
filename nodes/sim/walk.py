"""A simulated walk round a park, as a GPS receiver sees it once a second."""

import numpy as np

from flowcore.authoring import Samples

from .generators import NoiseSeed, white_noise

START_DEG = (51.4769, -0.0005)
SPEED_M_S = 1.4
RADIUS_M = 70.0
#: In each round, the seconds spent in an underpass, without a fix.
UNDERPASS_S = (12, 25)
_NOISE_M = 1.0
_METRES_A_DEGREE = 111_195.0


def walk(first: int, count: int, seed: int) -> Samples:
    """Return latitude, longitude and course in degrees for each second; NaN without a fix. It sets out to the east."""
    seconds = np.arange(first, first + count) % (2 * np.pi * RADIUS_M / SPEED_M_S)
    turned = seconds * SPEED_M_S / RADIUS_M
    north, east = _NOISE_M * white_noise(seed + NoiseSeed.WALK, first, count, 2).T
    north, east = north + RADIUS_M * (1 - np.cos(turned)), east + RADIUS_M * np.sin(turned)
    latitude = START_DEG[0] + north / _METRES_A_DEGREE
    longitude = START_DEG[1] + east / (_METRES_A_DEGREE * np.cos(np.radians(START_DEG[0])))
    track = np.column_stack([latitude, longitude, (90 - np.degrees(turned)) % 360])
    track[(seconds >= UNDERPASS_S[0]) & (seconds < UNDERPASS_S[1])] = np.nan
    return track
