"""Orientation from inertial sensors, as a quaternion that turns the sensor's frame into the earth's."""

import numpy as np

from libc.math cimport M_PI, NAN, atan2, copysign, fabs, hypot, isfinite, remainder, sqrt
from libc.string cimport memset

from flowcore.kernel cimport Kernel
from flowcore._ext.motion.quaternions cimport (
    Quaternion, Vector, cross, dot, inverse, is_present, levelling, minus, moved, normalised, plus, product,
    quaternion, rotated, rotation, scaled, square, towards, vector,
)

from flowcore.kernel import struct_dtype

cdef double UPDATE_HZ = 25
cdef double LARGEST = 1e12
cdef double LONGEST_BRIDGE_S = 0.3

include "orientation_attitude.pxi"
include "orientation_compass.pxi"
include "orientation_joint.pxi"
