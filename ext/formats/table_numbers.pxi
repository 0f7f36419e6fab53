# Decimal numbers, correctly rounded. Part of table_text.pyx.

cdef enum:
    LONGEST_NUMBER = 400
    MOST_DIGITS = 19  # that fit 64 bits
    FEW_DIGITS = 13  # a double holds 15, but in full-precision files a test there would be unpredictable
    EXACT_TENS = 22  # the last power of ten that a double holds
    MOST_TENS = 310

cdef double[EXACT_TENS + 1] TENS = [float(10**power) for power in list(range(23))]
# In place of a branch, which the signs of a noisy signal would defeat.
cdef double[2] SIGNS = [1, -1]
# 10^n is just above LEADING[MOST_TENS + n] * 2^TWOS[MOST_TENS + n].
cdef uint64_t[2 * MOST_TENS + 1] LEADING
cdef int[2 * MOST_TENS + 1] TWOS


cdef fill_powers():
    cdef int tens
    power = int(1)
    for tens in range(MOST_TENS + 1):
        bits = power.bit_length()
        if tens:
            LEADING[MOST_TENS - tens], TWOS[MOST_TENS - tens] = (int(1) << (bits + 63)) // power, -bits - 63
        LEADING[MOST_TENS + tens], TWOS[MOST_TENS + tens] = (power << 64) >> bits, bits - 64
        power *= 10


fill_powers()


cdef inline bint is_digit(char letter) noexcept nogil:
    return c'0' <= letter <= c'9'


cdef double read_slowly(const char *first, const char *stop, char decimal) except? -1 with gil:
    cdef char[LONGEST_NUMBER + 1] text
    cdef Py_ssize_t place
    for place in range(stop - first):
        text[place] = c'.' if first[place] == decimal else first[place]
    text[stop - first] = 0
    return PyOS_string_to_double(text, NULL, NULL)


cdef inline const char *gather_digits(const char *at, uint64_t *digits) noexcept nogil:
    cdef uint64_t gathered = digits[0]
    while is_digit(at[0]):
        gathered = gathered * 10 + (at[0] - c'0')
        at += 1
    digits[0] = gathered
    return at


cdef inline const char *gather_many(const char *at, const char *end, uint64_t *digits) noexcept nogil:
    cdef int taken
    while end - at >= 8 and HAS_LANES:
        taken = gather_eight(at, digits)
        if taken < 8:
            return at + taken
        at += 8
    return gather_digits(at, digits)


cdef inline const char *scan_plain(const char *first, const char *end, char decimal, double *value) noexcept nogil:
    """Do as `scan_number` for the usual number, with no exponent and few digits. For any other, return `first`."""
    cdef bint is_negative = first[0] == c'-'
    cdef uint64_t digits = 0
    cdef const char *point = gather_digits(first + is_negative, &digits)
    cdef const char *at = point
    cdef Py_ssize_t decimals = 0
    if at[0] == decimal:
        at = gather_many(at + 1, end, &digits)
        decimals = at - point - 1
    cdef size_t count = point - first - is_negative + decimals
    if count - 1 < FEW_DIGITS:
        value[0] = <int64_t>digits / TENS[decimals]
    elif not (
        count <= MOST_DIGITS
        and digits
        and rounded_product(digits, LEADING[MOST_TENS - decimals], TWOS[MOST_TENS - decimals], value)
    ):
        return first
    value[0] *= SIGNS[is_negative]
    return at


cdef const char *scan_number(
    const char *first, const char *end, char decimal, double *value
) except NULL nogil:
    """Return where the number that starts at `first` ends; that is `first` if there is none."""
    cdef const char *start = first + ((first[0] == c'-') | (first[0] == c'+'))
    cdef uint64_t digits = 0, written = 0
    cdef const char *at = gather_digits(start, &digits)
    cdef const char *part
    cdef Py_ssize_t count = at - start, exponent = 0
    cdef bint fits = True, downwards
    cdef double size
    if at[0] == decimal:
        at = part = at + 1
        at = gather_many(at, end, &digits)
        exponent = part - at
        count -= exponent
    if count == 0:
        return first
    if at[0] == c'e' or at[0] == c'E':
        downwards = at[1] == c'-'
        part = at + 1 + (downwards or at[1] == c'+')
        at = gather_digits(part, &written)
        if at == part:
            return first
        fits = at - part <= 4
        if fits:
            exponent += -<Py_ssize_t>written if downwards else <Py_ssize_t>written
    while count > MOST_DIGITS and (start[0] == c'0' or start[0] == decimal):
        count -= start[0] == c'0'
        start += 1
    fits = fits and count <= MOST_DIGITS

    if fits and (count <= FEW_DIGITS or not digits) and -EXACT_TENS <= exponent <= EXACT_TENS:
        size = <int64_t>digits / TENS[-exponent] if exponent < 0 else <int64_t>digits * TENS[exponent]
    elif not (
        fits
        and digits
        and -MOST_TENS <= exponent <= MOST_TENS
        and rounded_product(digits, LEADING[MOST_TENS + exponent], TWOS[MOST_TENS + exponent], &size)
    ):
        if at - first > LONGEST_NUMBER:
            return first
        value[0] = read_slowly(first, at, decimal)
        return at
    value[0] = size * SIGNS[first[0] == c'-']
    return at
