"""Reads version 1 of the states that held a kernel's C structs as raw memory.

The layouts are those of flowcore 0.1.0 on x86-64. They describe stored checkpoints, so they must never change,
whatever becomes of the kernels.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike, NDArray

from flowcore import Node

DOUBLE, FLOAT, LONG, INT = "<f8", "<f4", "<i8", "<i4"


def _struct(*lines: tuple[DTypeLike, str]) -> np.dtype[np.void]:
    """Return a C struct's layout. Each line is a type, or a type and a shape, and then the names that have it."""
    return np.dtype([(name, kind) for kind, names in lines for name in names.split()], align=True)


def _name_fields(**layouts: np.dtype[np.void]) -> Callable[[Node, object], object]:
    """Return the migration that turns a kernel's raw arrays of these names into dicts of their fields."""

    def migration(node: Node, state: object) -> object:
        # A node, or a user's subclass of it, may have put the kernel's state anywhere in its own.
        if isinstance(state, list):
            return [migration(node, item) for item in state]
        if not isinstance(state, dict):
            return state
        if not all(isinstance(state.get(name), np.ndarray) for name in layouts):
            return {name: migration(node, item) for name, item in state.items()}
        # The last axis of a raw array spans one struct.
        return state | {
            name: _fields(np.frombuffer(state[name].tobytes(), layout).reshape(state[name].shape[:-1]))
            for name, layout in layouts.items()
        }

    return migration


def _fields(array: NDArray[np.void]) -> object:
    if array.dtype.names:
        return {name: _fields(array[name]) for name in array.dtype.names}
    return array.copy() if array.ndim else array.item()


_PEAK = _struct((DOUBLE, "time sign"), ((FLOAT, 24), "contour"))
_BURST = _struct((DOUBLE, "time earliest size sharpness shift"), (INT, "peak_count"), ((_PEAK, 4), "peaks"))
_BURST_ENTRY = _struct(
    (_BURST, "burst"),
    (_struct((INT, "shape peak"), (DOUBLE, "likeness")), "match"),
    (LONG, "matched_at"),
    (DOUBLE, "bulk prominence shadow merit"),
    (INT, "is_obvious is_electrical is_weighed"),
)
_SHAPE = _struct(((FLOAT, 24), "contour"), (DOUBLE, "sign size offset weight standing"), (INT, "count"))
_SHAPES = _struct(((_SHAPE, 8), "known"), (INT, "usual"))
name_qrs_fields = _name_fields(
    scan=_struct((LONG, "taken run_start filled worked crest"), (DOUBLE, "zero run_end"), (INT, "running")),
    record=_struct(
        (LONG, "taken decided beats intervals"),
        (DOUBLE, "last_time last_interval last_anchor"),
        (INT, "is_unbroken is_disturbed was_regular"),
        ((_struct((DOUBLE, "size sharpness bulk")), 8), "outlines"),
        ((DOUBLE, 8), "spans"),
        (_struct((DOUBLE, "level interval unevenness murk"), (_SHAPES, "shapes")), "context"),
        (_BURST_ENTRY, "last"),
        ((_BURST_ENTRY, 32), "entries"),
    ),
)

_RISE = _struct((LONG, "at"), (DOUBLE, "strength"))
_CYCLE = _struct(
    (DOUBLE, "foot steepest peak reflection notch dicrotic augmentation length low high mean final noise"),
    (INT, "closed cut points"),
    ((DOUBLE, 36), "contour"),
)
name_pulse_fields = _name_fields(
    search=_struct(
        (LONG, "now run_start"),
        (INT, "running in_cycle"),
        (LONG, "summed"),
        (DOUBLE, "total climb earlier_climb noise"),
        (_RISE, "forming upstroke"),
        (LONG, "found decided"),
        ((_RISE, 64), "rises"),
        (_CYCLE, "cycle"),
    ),
    record=_struct(
        (LONG, "taken reported"),
        (INT, "has_model"),
        (_CYCLE, "model"),
        ((_struct((_CYCLE, "cycle"), (INT, "verdict formed"), (DOUBLE, "likeness")), 128), "entries"),
    ),
)

_BEAT = _struct((DOUBLE, "time systolic diastolic mean rate quality"))
_QUEUE = _struct((LONG, "added removed"), (DOUBLE, "total"), ((_BEAT, 256), "beats"))
name_transit_fields = _name_fields(
    record=_struct((LONG, "written summed rows forward backward too_fast"), ((_QUEUE, 2), "queues"))
)

_VECTOR, _QUATERNION = _struct((DOUBLE, "x y z")), _struct((DOUBLE, "w x y z"))
name_attitude_fields = _name_fields(
    motion=_struct(
        (_QUATERNION, "attitude"),
        (_VECTOR, "bias velocity"),
        ((DOUBLE, (7, 7)), "covariance"),
        (_VECTOR, "rate earlier_rate"),
        (DOUBLE, "missed steps readings spin"),
        (_VECTOR, "earth_sum acc_sum rate_sum"),
        (DOUBLE, "age"),
        (_VECTOR, "up slow_up"),
        (DOUBLE, "unrest still"),
        (_VECTOR, "still_acc still_rate direction"),
        (DOUBLE, "turning_by_acc turning_by_gyro started updates gravity_sum implausible relevelled"),
    )
)
name_compass_fields = _name_fields(
    bearing=_struct(
        (_QUATERNION, "turn"),
        (DOUBLE, "heading drift heading_variance shared_variance drift_variance level upward age"),
        (_VECTOR, "candidate"),
        (DOUBLE, "candidate_age"),
        (_QUATERNION, "last_attitude"),
        (_VECTOR, "field_sum"),
        (DOUBLE, "steps readings missed heard disturbed"),
    )
)
name_joint_fields = _name_fields(pose=_struct((_QUATERNION, "zero"), (DOUBLE, "turn steps missed is_zeroed")))

name_hum_fields = _name_fields(
    tones=_struct((DOUBLE, "real imag doubt missed_real missed_imag")),
    outputs=_struct((DOUBLE, "power slow_power age")),
)

_SUMMARY = _struct((DOUBLE, "count level spread"))
name_moving_fields = _name_fields(heads=_SUMMARY, slots=_SUMMARY)
