"""Plain data, arrays included, as msgpack. Decoding builds nothing but that."""

from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np

from .streams import EventSpec, Spec, StreamSpec

_ARRAY = 1
_FIELD_TYPES = {kind.__name__: kind for kind in (float, int, bool, str)}


def _encode_array(value: object) -> msgspec.msgpack.Ext:
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "fiubcSU":
        raise TypeError(f"a {type(value).__name__} cannot be stored or sent")
    return msgspec.msgpack.Ext(_ARRAY, msgspec.msgpack.encode([value.dtype.str, value.shape, value.tobytes()]))


def _decode_array(code: int, data: memoryview) -> Any:
    kind, shape, values = msgspec.msgpack.decode(data, type=tuple[str, list[int], bytes])
    if code != _ARRAY or kind[1:2] not in list("fiubcSU"):
        raise ValueError("an unknown kind of value")
    return np.frombuffer(values, kind).reshape(shape).copy()


def pack(value: object) -> bytes:
    return msgspec.msgpack.encode(value, enc_hook=_encode_array)


def unpack(data: bytes | memoryview) -> Any:
    """Raises ValueError for anything that `pack` cannot have made."""
    try:
        return msgspec.msgpack.decode(data, ext_hook=_decode_array)
    except (TypeError, RecursionError, msgspec.DecodeError) as error:
        raise ValueError(error) from None


def spec_to_plain(spec: StreamSpec) -> dict[str, Any]:
    if isinstance(spec, EventSpec):
        return {"fields": {name: kind.__name__ for name, kind in spec.fields.items()}, "simulated": spec.simulated}
    fixed = {"rate": spec.rate, "start": spec.start, "lag": spec.lag, "simulated": spec.simulated}
    return {"channels": list(spec.names), "unit": list(spec.units), **fixed}


def spec_from_plain(plain: Mapping[str, Any]) -> StreamSpec:
    if "fields" in plain:
        return EventSpec({name: _FIELD_TYPES[kind] for name, kind in plain["fields"].items()}, plain["simulated"])
    return Spec(**plain)
