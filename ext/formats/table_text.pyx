"""Splits delimited text into cells and reads their numbers, correctly rounded, and their clock times."""

import numpy as np

from cpython.conversion cimport PyOS_string_to_double
from libc.math cimport NAN
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memchr, memcpy

cdef extern from "table_text.h":
    const bint HAS_LANES
    int gather_eight(const char *text, uint64_t *digits) nogil
    int span_eight(const char *text, char delimiter) nogil
    bint rounded_product(uint64_t digits, uint64_t power, int twos, double *result) nogil

cdef extern from "table_clock.h":
    ctypedef struct Stamp:
        int64_t seconds, nanos, zone
        int parts
    bint read_stamp_text(const char *first, const char *stop, int style, Stamp *stamp) nogil

include "table_numbers.pxi"

cdef enum:
    LONGEST_QUOTED = 65536

# The roles of a slot.
cdef enum:
    NUMBER, TEXT, LONG_COUNT, CLOCK


cdef struct Cell:
    const char *first
    const char *stop
    bint quoted
    bint ends_row
    Py_ssize_t line_breaks


cdef inline bint is_padding(char letter, char delimiter) noexcept nogil:
    return letter == c' ' or (letter == c'\t' and delimiter != c'\t')


cdef inline bint ends_cell(char letter, char delimiter) noexcept nogil:
    return letter == delimiter or letter == c'\n' or (letter == c'\t' and delimiter == c' ')


cdef inline bint starts_run(const char *at) noexcept nogil:
    """Return whether a space is followed by more white space, which belongs to the same delimiter."""
    return at[0] == c' ' and at[1] <= c' '


cdef const char *closing_quote(const char *at, const char *end) noexcept nogil:
    while True:
        at = <const char *>memchr(at, c'"', end - at)
        if at == NULL or at[1] != c'"':
            return at
        at += 2


cdef inline const char *scan_cell(
    const char *at, const char *end, char delimiter, bint final, Cell *cell
) noexcept nogil:
    """Return where the next cell starts, or NULL if a quote may close in text that is still to come.

    The text ends in a line break, which stops every loop. A quote that does not enclose a cell is a letter.
    """
    cdef const char *closing
    cdef const char *after
    while is_padding(at[0], delimiter):
        at += 1
    cell.first, cell.quoted, cell.line_breaks = at, False, 0
    if at[0] == c'"':
        closing = closing_quote(at + 1, end)
        if closing == NULL and not final and end - at <= LONGEST_QUOTED:
            return NULL
        if closing != NULL and closing - at <= LONGEST_QUOTED:
            after = closing + 1
            while is_padding(after[0], delimiter) and not ends_cell(after[0], delimiter):
                after += 1
            if ends_cell(after[0], delimiter):
                cell.first, cell.stop, cell.quoted = at + 1, closing, True
                while at < after:
                    cell.line_breaks += at[0] == c'\n'
                    at += 1
    if not cell.quoted:
        while not ends_cell(at[0], delimiter):
            at += 1
        cell.stop = at
        while cell.stop > cell.first and is_padding((cell.stop - 1)[0], delimiter):
            cell.stop -= 1
    if delimiter == c' ':
        while is_padding(at[0], delimiter):
            at += 1
        cell.ends_row = at[0] == c'\n'
        return at + cell.ends_row
    cell.ends_row = at[0] == c'\n'
    return at + 1


cdef inline const char *pass_bare(const char *at, const char *end, char delimiter) noexcept nogil:
    """Return the end of a cell that is not quoted. The delimiter is no space."""
    cdef int passed
    while end - at >= 8 and HAS_LANES:
        passed = span_eight(at, delimiter)
        if passed < 8:
            return at + passed
        at += 8
    while not ends_cell(at[0], delimiter):
        at += 1
    return at


cdef bytes cell_text(const Cell *cell):
    cdef bytes text = cell.first[:cell.stop - cell.first]
    return text.replace(b'""', b'"') if cell.quoted else text


cdef inline bint read_cell(
    const Cell *cell, const char *end, char decimal, int role, int64_t origin, int style, double *value
) except -1 nogil:
    """Return whether the cell is what its role asks for. Taking off the origin first keeps a long time's digits."""
    cdef Stamp stamp
    cdef uint64_t digits = 0
    if role == CLOCK:
        if not read_stamp_text(cell.first, cell.stop, style, &stamp):
            return False
        value[0] = ((stamp.seconds - origin) * 1e9 + stamp.nanos) / 1e9
        return True
    if role == LONG_COUNT and cell.stop - cell.first <= MOST_DIGITS:
        if gather_digits(cell.first, &digits) == cell.stop and not digits >> 63:
            value[0] = <int64_t>digits - origin
            return True
    if scan_number(cell.first, end, decimal, value) != cell.stop:
        return False
    value[0] -= origin
    return True


def read_stamp(bytes cell not None, int style):
    """Return the seconds, nanoseconds, zone and parts of a date or time, or None for other text."""
    cdef const char *first = cell
    cdef Stamp stamp
    if not read_stamp_text(first, first + len(cell), style, &stamp):
        return None
    return stamp.seconds, stamp.nanos, stamp.zone, stamp.parts


def with_line_feeds(bytes text not None):
    """Return the text with a line feed for each CR, CR LF or CR CR LF."""
    joined = bytearray(len(text))
    cdef char *start = joined
    cdef char *to = start
    cdef const char *at = text
    cdef const char *end = at + len(text)
    cdef const char *found
    while at < end:
        found = <const char *>memchr(at, c'\r', end - at)
        if found == NULL:
            found = end
        memcpy(to, at, found - at)
        to += found - at
        at = found + 1
        # A bytes object ends in a zero, which makes it safe to look ahead.
        if found < end and not (found[1] == c'\n' or (found[1] == c'\r' and found[2] == c'\n')):
            to[0] = c'\n'
            to += 1
    return start[:to - start]


cdef check_ending(bytes text):
    if text and not text.endswith(b"\n"):
        raise ValueError("the text must end in a line break")


def split_rows(bytes text not None, char delimiter, Py_ssize_t most_cells):
    """Return the first rows, each as its first line (from 0), its offset in the text and its cells."""
    check_ending(text)
    cdef const char *start = text
    cdef const char *at = start
    cdef const char *end = at + len(text)
    cdef Py_ssize_t line = 0
    cdef Cell cell
    rows = []
    while at < end and most_cells > 0:
        cells = []
        rows.append((line, at - start, cells))
        cell.ends_row = False
        while not cell.ends_row:
            at = scan_cell(at, end, delimiter, True, &cell)
            cells.append(cell_text(&cell))
            line += cell.line_breaks + cell.ends_row
        most_cells -= len(cells)
    return rows


def parse_rows(
    bytes text not None,
    Py_ssize_t offset,
    char delimiter,
    char decimal,
    const int64_t[::1] slots not None,
    const unsigned char[::1] roles not None,
    const int64_t[::1] origins not None,
    int style,
    dict spellings not None,
    Py_ssize_t most_rows,
    bint comments,
    bint final,
):
    """Read rows from `offset` on; the stub describes the result."""
    check_ending(text)
    cdef Py_ssize_t wanted = roles.shape[0], columns = slots.shape[0]
    if not 0 <= offset <= len(text) or np.max(slots, initial=-1) >= wanted or origins.shape[0] != wanted:
        raise ValueError("an offset or a slot is out of range")
    values_array = np.empty((most_rows, wanted))
    shapes_array = np.empty((3, most_rows), np.int64)
    cdef double[:, ::1] values = values_array
    cdef int64_t[:, ::1] shapes = shapes_array
    cdef const char *start = text
    cdef const char *end = start + len(text)
    cdef const char *row_start = start + offset
    cdef const char *at
    cdef Py_ssize_t row = 0, line = 0, column, slot, filled, line_breaks, listed = 0, listed_before
    cdef const char *after
    cdef char bare_decimal = c'.' if decimal == delimiter else decimal
    cdef double value = 0
    cdef Cell cell
    cdef list others = []

    with nogil:
        while row_start < end and row < most_rows:
            at = row_start
            # A capital after the sign is a spreadsheet's error value, such as #N/A.
            if comments and at[0] == c'#' and not (c'A' <= at[1] <= c'Z' and not c'a' <= at[2] <= c'z'):
                row_start = <const char *>memchr(at, c'\n', end - at) + 1
                line += 1
                continue
            for slot in range(wanted):
                values[row, slot] = NAN
            column = filled = line_breaks = 0
            listed_before = listed
            cell.ends_row = False
            while not cell.ends_row:
                slot = slots[column] if column < columns else -1
                column += 1
                # Nearly every cell is a bare number, which one pass both reads and delimits.
                if slot >= 0 and roles[slot] == NUMBER:
                    after = scan_plain(at, end, bare_decimal, &value)
                    if after == at or not (after[0] == delimiter or after[0] == c'\n'):
                        at += at[0] == c' '
                        after = scan_number(at, end, bare_decimal, &value)
                    if after != at and (after[0] == c'\n' or after[0] == delimiter and not starts_run(after)):
                        values[row, slot] = value
                        filled = column
                        cell.ends_row = after[0] == c'\n'
                        at = after + 1
                        continue
                elif slot < 0 and delimiter != c' ' and (is_digit(at[0]) | (at[0] == c'-')):
                    at = pass_bare(at, end, delimiter)
                    filled = column
                    cell.ends_row = at[0] == c'\n'
                    at += 1
                    continue
                at = scan_cell(at, end, delimiter, final, &cell)
                if at == NULL:
                    break
                line_breaks += cell.line_breaks
                if cell.first == cell.stop:
                    continue
                filled = column
                if slot < 0:
                    continue
                if roles[slot] != TEXT and read_cell(
                    &cell, end, decimal if cell.quoted else bare_decimal, roles[slot], origins[slot], style, &value
                ):
                    values[row, slot] = value
                else:
                    with gil:
                        word = cell_text(&cell)
                        known = spellings.get(word) if roles[slot] == NUMBER else None
                        if known is None:
                            others.append((row, slot, word))
                            listed += 1
                        else:
                            values[row, slot] = known
            if at == NULL:
                listed = listed_before
                break
            shapes[0, row] = line
            shapes[1, row] = 0 if column == 1 and not filled and not cell.quoted else column
            shapes[2, row] = filled
            line += line_breaks + 1
            row += 1
            row_start = at
    return values_array[:row], shapes_array[:, :row], others[:listed], row_start - start, line
