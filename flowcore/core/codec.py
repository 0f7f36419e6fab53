"""Plain data, arrays included, as msgpack. Decoding builds nothing but that."""

from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np

from .streams import EventSpec, Spec, StreamSpec

_ARRAY, _INTEGER, _TEXT = 1, 2, 3
_FIELD_TYPES = {kind.__name__: kind for kind in (float, int, bool, str)}
_Ext = msgspec.msgpack.Ext


class _Wide:
    """An extension value that can be a key too, which msgspec's own cannot."""

    def __init__(self, code: int, data: bytes) -> None:
        self.extension = _Ext(code, data)


def _encode_other(value: object) -> object:
    if isinstance(value, _Wide):
        return value.extension
    if isinstance(value, np.ndarray) and not (value.dtype.hasobject or value.dtype.kind == "T"):
        kind = np.lib.format.dtype_to_descr(value.dtype)
        return _Ext(_ARRAY, msgspec.msgpack.encode([kind, value.shape, value.tobytes()]))
    if isinstance(value, np.number | np.bool_):
        return value.item()
    bases: tuple[Any, ...] = (int, float, str, bytes)
    for base in bases:
        if isinstance(value, base):
            return base(value)
    raise TypeError(f"a {type(value).__name__} cannot be stored or sent")


def _decode_other(code: int, data: memoryview) -> object:
    if code == _INTEGER:
        return int.from_bytes(data, signed=True)
    if code == _TEXT:
        return bytes(data).decode(errors="surrogatepass")
    description, shape, values = msgspec.msgpack.decode(data, type=tuple[Any, list[int], bytes])
    if code != _ARRAY or (kind := np.lib.format.descr_to_dtype(description)).hasobject:
        raise ValueError("an unknown kind of value")
    return np.frombuffer(values, kind).reshape(shape).copy()


def _widened(value: Any) -> object:
    """Wrap what msgpack has no type for: integers beyond 64 bits, and text such as a file's name that is not UTF-8."""
    if isinstance(value, dict):
        return {_widened(key): _widened(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return tuple(map(_widened, value))
    if isinstance(value, int) and not -(2**63) <= value < 2**64:
        return _Wide(_INTEGER, value.to_bytes(value.bit_length() // 8 + 1, signed=True))
    if isinstance(value, str) and not value.isascii():
        return _Wide(_TEXT, value.encode(errors="surrogatepass"))
    return value


def pack(value: object) -> bytes:
    try:
        return msgspec.msgpack.encode(value, enc_hook=_encode_other)
    except (OverflowError, UnicodeEncodeError):
        return msgspec.msgpack.encode(_widened(value), enc_hook=_encode_other)


def unpack(data: bytes | memoryview) -> Any:
    """Decode what `pack` made. Raises ValueError for anything else."""
    try:
        return msgspec.msgpack.decode(data, ext_hook=_decode_other)
    except (TypeError, LookupError, SyntaxError, RecursionError, msgspec.DecodeError) as error:
        raise ValueError(error) from None


def spec_to_plain(spec: StreamSpec) -> dict[str, Any]:
    simulated = bool(spec.simulated)
    if isinstance(spec, EventSpec):
        return {"fields": {name: kind.__name__ for name, kind in spec.fields.items()}, "simulated": simulated}
    fixed = {"rate": spec.rate, "start": spec.start, "lag": float(spec.lag), "simulated": simulated}
    return {"channels": list(spec.names), "unit": list(spec.units), **fixed}


def spec_from_plain(plain: Mapping[str, Any]) -> StreamSpec:
    if "fields" in plain:
        return EventSpec({name: _FIELD_TYPES[kind] for name, kind in plain["fields"].items()}, plain["simulated"])
    return Spec(**plain)
