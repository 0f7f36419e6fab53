"""Turns a node's state into plain data and back, so that no node lists its fields by hand."""

import dataclasses
from typing import Any, Protocol, TypeGuard

import numpy as np

_UNCHANGING = frozenset([int, float, str])


class Saveable(Protocol):
    """An object, such as a compiled kernel, that moves its own state."""

    def save(self) -> Any: ...
    def restore(self, saved: Any) -> None: ...


def _is_saveable(state: object) -> TypeGuard[Saveable]:
    # isinstance with a Protocol would take most of a checkpoint's time.
    return hasattr(state, "save") and hasattr(state, "restore")


def to_plain(state: Any) -> Any:
    """Return a copy that is made only of None, numbers, text, bytes, arrays, lists and dicts."""
    if type(state) is list:
        # First, and without a call for each number: a day's gaps are thousands of short lists in every checkpoint.
        return [item if type(item) in _UNCHANGING else to_plain(item) for item in state]
    if isinstance(state, np.generic):
        return state.item()
    if state is None or isinstance(state, bool | int | float | str | bytes):
        return state
    if isinstance(state, np.ndarray) and not (state.dtype.hasobject or isinstance(state, np.ma.MaskedArray)):
        return state.copy()
    if _is_saveable(state):
        return to_plain(state.save())
    if dataclasses.is_dataclass(state):
        return {field.name: to_plain(getattr(state, field.name)) for field in dataclasses.fields(state)}
    if isinstance(state, dict):
        return {key: to_plain(value) for key, value in state.items()}
    if isinstance(state, list | tuple):
        return [to_plain(item) for item in state]
    raise TypeError(
        f"state holds a {type(state).__name__}; keep it to numbers, text, arrays, lists, dicts and dataclasses"
    )


def from_plain(fresh: Any, saved: Any) -> Any:
    """Pour the saved state into the dataclasses and kernels of a fresh one."""
    if _is_saveable(fresh):
        fresh.restore(saved)
        return fresh
    if dataclasses.is_dataclass(fresh):
        for name, value in saved.items():
            setattr(fresh, name, from_plain(getattr(fresh, name), value))
        return fresh
    if isinstance(fresh, dict) and isinstance(saved, dict):
        return {key: from_plain(fresh.get(key), value) for key, value in saved.items()}
    if isinstance(fresh, list | tuple) and isinstance(saved, list) and len(fresh) == len(saved):
        items = list(map(from_plain, fresh, saved))
        # A named tuple takes its fields one by one.
        return type(fresh)(items) if type(fresh) is tuple or isinstance(fresh, list) else type(fresh)(*items)
    return to_plain(saved)
