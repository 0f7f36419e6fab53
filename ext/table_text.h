/* The integer arithmetic of reading a decimal number. Each returns 0 where it does not apply. */
#pragma once

#include <stdint.h>
#include <string.h>

/* digits / divisor * 2^twos, rounded once: the last bit of the quotient says whether more follow.
   `inverse` is (2^127 - 1) over the divisor shifted up to 64 bits; it leaves the quotient 0 or 1 short. */
static inline int exact_quotient(
    uint64_t digits, uint64_t divisor, uint64_t inverse, int twos, double *result
) {
#ifdef __SIZEOF_INT128__
    typedef unsigned __int128 wide;
    int up = __builtin_clzll(digits), down = __builtin_clzll(divisor);
    digits <<= up;
    divisor <<= down;
    uint64_t quotient = (uint64_t)((wide)digits * inverse >> 64);
    wide remainder = ((wide)digits << 63) - (wide)quotient * divisor;
    uint64_t inexact = (remainder != 0) & (remainder != divisor);
    quotient += remainder >= divisor;
    uint64_t bits = (uint64_t)(1023 + twos + down - up - 62) << 52;
    double scale;
    memcpy(&scale, &bits, sizeof scale);
    *result = (double)(int64_t)(quotient >> 1 | (quotient & 1) | inexact) * scale;
    return 1;
#else
    return 0;
#endif
}

/* Appends the next eight letters to `digits` if all are digits, joining neighbours in three rounds. */
static inline int gather_eight(const char *text, uint64_t *digits) {
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
    uint64_t lanes;
    memcpy(&lanes, text, sizeof lanes);
    lanes ^= 0x3030303030303030;
    if ((lanes | (lanes + 0x7676767676767676)) & 0x8080808080808080) return 0;
    lanes = (lanes * 10 + (lanes >> 8)) & 0x00ff00ff00ff00ff;
    lanes = (lanes * 100 + (lanes >> 16)) & 0x0000ffff0000ffff;
    *digits = *digits * 100000000 + (uint32_t)(lanes * 10000 + (lanes >> 32));
    return 1;
#else
    return 0;
#endif
}
