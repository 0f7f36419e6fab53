"""Splits delimited text into cells and reads their numbers, correctly rounded."""

import numpy as np

from cpython.conversion cimport PyOS_string_to_double
from libc.math cimport NAN, ldexp
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memchr

cdef extern from *:
    """
    /* digits / divisor, rounded once: the quotient keeps 63 bits, and its last says whether more follow. */
    static inline int exact_quotient(uint64_t digits, uint64_t divisor, double *scaled, int *shift) {
    #ifdef __SIZEOF_INT128__
        int up = __builtin_clzll(digits), down = __builtin_clzll(divisor);
        unsigned __int128 wide = (unsigned __int128)(digits << up) << 63;
        uint64_t quotient = (uint64_t)(wide / (divisor << down));
        *scaled = (double)(quotient | ((unsigned __int128)quotient * (divisor << down) != wide));
        *shift = down - up - 63;
        return 1;
    #else
        return 0;
    #endif
    }
    """
    bint exact_quotient(uint64_t digits, uint64_t divisor, double *scaled, int *shift) nogil

cdef enum:
    LONGEST_NUMBER = 400
    LONGEST_QUOTED = 65536
    MOST_DIGITS = 19  # that fit 64 bits
    EXACT_TENS = 22  # the last power of ten that a double holds
    EXACT_FIVES = 27  # the last power of five that fits 64 bits

cdef double[EXACT_TENS + 1] TENS = [float(10**power) for power in list(range(23))]
cdef uint64_t[EXACT_FIVES + 1] FIVES = [5**power for power in list(range(28))]


cdef struct Cell:
    const char *first
    const char *stop
    bint quoted
    bint ends_row
    Py_ssize_t line_breaks


cdef inline bint is_digit(char letter) noexcept nogil:
    return c'0' <= letter <= c'9'


cdef inline bint is_padding(char letter, char delimiter) noexcept nogil:
    return letter == c' ' or (letter == c'\t' and delimiter != c'\t')


cdef inline bint ends_cell(char letter, char delimiter) noexcept nogil:
    return letter == delimiter or letter == c'\n' or (letter == c'\t' and delimiter == c' ')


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


cdef bytes cell_text(const Cell *cell):
    cdef bytes text = cell.first[:cell.stop - cell.first]
    return text.replace(b'""', b'"') if cell.quoted else text


cdef double read_slowly(const char *first, const char *stop, char decimal) except? -1:
    cdef char[LONGEST_NUMBER + 1] text
    cdef Py_ssize_t place
    for place in range(stop - first):
        text[place] = c'.' if first[place] == decimal else first[place]
    text[stop - first] = 0
    return PyOS_string_to_double(text, NULL, NULL)


cdef inline int read_number(const char *first, const char *stop, char decimal, double *value) except -1:
    """Whether the text is a number. The letter at `stop` is never a digit."""
    cdef const char *at = first + (first[0] == c'-' or first[0] == c'+')
    cdef uint64_t digits = 0
    cdef int count = 0, significant = 0, exponent = 0, written = 0, shift = 0
    cdef bint downwards
    if stop - first > LONGEST_NUMBER:
        return False
    while is_digit(at[0]):
        significant += significant > 0 or at[0] != c'0'
        digits = digits * 10 + (at[0] - c'0')
        count += 1
        at += 1
    if at < stop and at[0] == decimal:
        at += 1
        while is_digit(at[0]):
            significant += significant > 0 or at[0] != c'0'
            digits = digits * 10 + (at[0] - c'0')
            count += 1
            exponent -= 1
            at += 1
    if at < stop and (at[0] == c'e' or at[0] == c'E'):
        downwards = at[1] == c'-'
        at += 1 + (downwards or at[1] == c'+')
        if not is_digit(at[0]):
            return False
        while is_digit(at[0]):
            written = min(written * 10 + (at[0] - c'0'), 100000)
            at += 1
        exponent += -written if downwards else written
    if at != stop or count == 0:
        return False

    if significant <= MOST_DIGITS and digits >> 53 == 0 and -EXACT_TENS <= exponent <= EXACT_TENS:
        value[0] = digits / TENS[-exponent] if exponent < 0 else digits * TENS[exponent]
    elif (
        0 < significant <= MOST_DIGITS
        and -EXACT_FIVES <= exponent <= 0
        and exact_quotient(digits, FIVES[-exponent], value, &shift)
    ):
        value[0] = ldexp(value[0], shift + exponent)
    else:
        value[0] = read_slowly(first, stop, decimal)
        return True
    if first[0] == c'-':
        value[0] = -value[0]
    return True


cdef check_ending(bytes text):
    if text and not text.endswith(b"\n"):
        raise ValueError("the text must end in a line break")


def split_rows(bytes text not None, char delimiter, Py_ssize_t most_cells):
    """The first rows, each as its first line (from 0), its offset in the text and its cells."""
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
    const unsigned char[::1] textual not None,
    dict spellings not None,
    Py_ssize_t most_rows,
    bint comments,
    bint final,
):
    """Read rows from `offset` on; the stub describes the result."""
    check_ending(text)
    cdef Py_ssize_t wanted = textual.shape[0], columns = slots.shape[0]
    if not 0 <= offset <= len(text) or np.max(slots, initial=-1) >= wanted:
        raise ValueError("an offset or a slot is out of range")
    values_array = np.empty((most_rows, wanted))
    shapes_array = np.empty((3, most_rows), np.int64)
    cdef double[:, ::1] values = values_array
    cdef int64_t[:, ::1] shapes = shapes_array
    cdef const char *start = text
    cdef const char *end = start + len(text)
    cdef const char *row_start = start + offset
    cdef const char *at
    cdef Py_ssize_t row = 0, line = 0, column, slot, filled, line_breaks, others_before
    cdef Cell cell
    cdef list others = []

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
        others_before = len(others)
        cell.ends_row = False
        while not cell.ends_row:
            at = scan_cell(at, end, delimiter, final, &cell)
            if at == NULL:
                break
            slot = slots[column] if column < columns else -1
            column += 1
            line_breaks += cell.line_breaks
            if cell.first == cell.stop:
                continue
            filled = column
            if slot < 0:
                continue
            if textual[slot]:
                others.append((row, slot, cell_text(&cell)))
            elif not read_number(cell.first, cell.stop, decimal, &values[row, slot]):
                word = cell_text(&cell)
                known = spellings.get(word)
                if known is None:
                    others.append((row, slot, word))
                else:
                    values[row, slot] = known
        if at == NULL:
            del others[others_before:]
            break
        shapes[0, row] = line
        shapes[1, row] = 0 if column == 1 and not filled and not cell.quoted else column
        shapes[2, row] = filled
        line += line_breaks + 1
        row += 1
        row_start = at
    return values_array[:row], shapes_array[:, :row], others, row_start - start, line
