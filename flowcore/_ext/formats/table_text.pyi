import numpy as np
from numpy.typing import NDArray

def read_stamp(cell: bytes, style: int) -> tuple[int, int, int, int] | None: ...
def with_line_feeds(text: bytes) -> bytes: ...
def split_rows(text: bytes, delimiter: int, most_cells: int) -> list[tuple[int, int, list[bytes]]]: ...
def parse_rows(
    text: bytes,
    offset: int,
    delimiter: int,
    decimal: int,
    slots: NDArray[np.int64],
    roles: NDArray[np.uint8],
    origins: NDArray[np.int64],
    style: int,
    spellings: dict[bytes, float],
    most_rows: int,
    comments: bool,
    final: bool,
) -> tuple[NDArray[np.float64], NDArray[np.int64], list[tuple[int, int, bytes]], int, int]:
    """Column `c` goes to slot `slots[c]`, or nowhere if that is -1. A space as delimiter is any white space.

    A slot's role is number, text, long count or clock time, from 0. The last two have the slot's origin taken off.

    Return the values (rows, slots); each row's line (from 0), cells (0 for a blank line) and cells up to its
    last filled one (3, rows); the row, slot and text of each cell that is text, or neither what its role
    asks for nor in `spellings`; the offset reached; and the lines passed.
    """
