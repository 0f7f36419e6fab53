"""Brings the values of an event's field to its declared type, without changing any."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import InputError, quote

COLUMN_TYPES: dict[type, type] = {float: np.float64, int: np.int64, bool: np.bool_, str: np.str_}


def typed_column(name: str, values: Any, kind: type) -> NDArray[Any]:
    """Return a copy of a field's values in its type. Raises InputError if that would change one of them."""
    wanted = COLUMN_TYPES[kind]
    if type(values) is np.ndarray and values.dtype.type is wanted and values.ndim == 1:
        return values.copy()
    try:
        values = values.tolist() if isinstance(values, np.ma.MaskedArray) else values
        # numpy would bring mixed values to one type first, so that each depended on the others in its block.
        is_mixed = kind is not float and isinstance(values, list) and len(set(map(type, values))) > 1
        given = np.array(values, object if is_mixed else None)
        if given.dtype.type is wanted and given.ndim == 1:
            return given
        return _converted(given, kind) if given.size else np.empty(0, wanted)
    except (TypeError, ValueError, OverflowError) as error:
        cause = f"a value does not fit the field '{name}', whose type is {kind.__name__}: {error}"
        raise InputError(cause, "convert it first, or declare another type; only a float can be missing") from None


def _is_missing(value: object) -> bool:
    """Tell whether a value is None, or one of the NaNs of numpy and pandas, which do not equal themselves."""
    is_itself: object = value == value
    return value is None or not (is_itself is True or is_itself is np.True_)


def _converted(given: NDArray[Any], kind: type) -> NDArray[Any]:
    if given.ndim != 1:
        raise ValueError("each event takes a single value")
    if kind is str:
        # A table's empty cell comes as None or NaN, and must not become the word for it.
        return np.array(["" if _is_missing(each) else each for each in given], np.str_)
    if given.dtype.kind in "cmM":
        raise TypeError(f"it is of type {given.dtype}")
    numbers = given.astype(np.float64)
    if kind is float:
        return numbers
    with np.errstate(invalid="ignore"):
        converted: NDArray[Any] = (given if kind is int else numbers).astype(COLUMN_TYPES[kind])
    if (changed := converted != numbers).any():
        raise ValueError(quote(given[changed].tolist()[0]))
    return converted
