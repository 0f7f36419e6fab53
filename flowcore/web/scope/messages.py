"""What the page asks, and the form of an answer. The page comes from the same server, so both are of one release."""

from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, TypeAlias

import msgspec
from msgspec import Meta, Struct
from numpy.typing import NDArray

MOST_WATCHED = 128

_Text: TypeAlias = Annotated[str, Meta(max_length=1000)]


class Look(Struct, tag="look"):
    """A request for new data.

    `cursors` holds, for each stream's number, the index of the first sample or event that the page lacks, or None for
    all there is.
    """

    cursors: Annotated[dict[int, Annotated[int, Meta(ge=0, le=2**62)] | None], Meta(max_length=MOST_WATCHED)]
    needs_description: bool = False


class Change(Struct, tag="change"):
    name: _Text
    value: _Text


class Enter(Struct, tag="enter"):
    name: _Text
    values: Annotated[dict[_Text, _Text], Meta(max_length=32)]


class Stop(Struct, tag="stop"):
    pass


ViewerRequest: TypeAlias = Look | Change | Enter | Stop
#: It takes a viewer's number and its request, and gives the packed answer. It may be called from any thread.
Answerer: TypeAlias = Callable[[int, ViewerRequest], bytes]


def pack(head: Mapping[str, object], arrays: Sequence[NDArray[Any]] = ()) -> bytes:
    """Pack an answer: the head's length in 4 bytes, the head as JSON with null for NaN, and the arrays.

    Each part starts at a multiple of 8 bytes.
    """
    try:
        text = msgspec.json.encode(head)
    except UnicodeEncodeError:
        text = msgspec.json.encode(_encodable(head))
    parts = [len(text).to_bytes(4, "little") + text, *(array.tobytes() for array in arrays)]
    return b"".join(piece for part in parts for piece in (part, bytes(-len(part) % 8)))


def _encodable(value: object) -> object:
    """Replace the lone surrogates that a file's name holds if it is not UTF-8."""
    if isinstance(value, Mapping):
        return {_encodable(key): _encodable(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_encodable(each) for each in value]
    return value.encode(errors="replace").decode() if isinstance(value, str) else value
