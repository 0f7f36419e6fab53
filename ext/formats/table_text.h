/* The integer arithmetic of reading a decimal number. */
#pragma once

#include <stdint.h>
#include <string.h>

/* Computes digits * power * 2^twos, where `power` is the first 64 bits of a power of ten. The product's upper half is
   less than 2 short of the truth, which decides the rounding unless it lies that near a tie; then this returns 0,
   as it does outside the normal doubles. */
static inline int rounded_product(uint64_t digits, uint64_t power, int twos, double *result) {
#ifdef __SIZEOF_INT128__
    int up = __builtin_clzll(digits);
    uint64_t product = (uint64_t)((unsigned __int128)(digits << up) * power >> 64);
    int spare = 10 + (int)(product >> 63);
    uint64_t half = (uint64_t)1 << (spare - 1);
    int exponent = 1075 + 64 + twos + spare - up;
    if (((product - half + 1) & (2 * half - 1)) <= 1 || exponent < 1 || exponent > 2045) return 0;
    /* The leading bit, and any carry from rounding, add to the exponent. */
    uint64_t bits = ((uint64_t)(exponent - 1) << 52) + (((product >> (spare - 1)) + 1) >> 1);
    memcpy(result, &bits, sizeof bits);
    return 1;
#else
    return 0;
#endif
}

#define HAS_LANES (__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__)

/* Counts the next eight letters as far as a delimiter or a line feed. Taking 1 from a lane sets its top bit
   if it was zero; a borrow can spoil only the lanes after that one. */
static inline int span_eight(const char *text, char delimiter) {
    const uint64_t ones = 0x0101010101010101;
    uint64_t lanes;
    memcpy(&lanes, text, sizeof lanes);
    uint64_t cell = lanes ^ ones * (unsigned char)delimiter, line = lanes ^ ones * '\n';
    uint64_t ends = (((cell - ones) & ~cell) | ((line - ones) & ~line)) & ones << 7;
    return ends ? __builtin_ctzll(ends) >> 3 : 8;
}

/* Appends the digits among the next eight letters to `digits`, and returns how many they were. No branch depends
   on that count, which varies from cell to cell. Neighbours are joined in three rounds. */
static inline int gather_eight(const char *text, uint64_t *digits) {
    static const uint64_t tens[9] = {1, 10, 100, 1000, 10000, 100000, 1000000, 10000000, 100000000};
    uint64_t lanes;
    memcpy(&lanes, text, sizeof lanes);
    lanes ^= 0x3030303030303030;
    uint64_t others = (lanes | (lanes + 0x7676767676767676)) & 0x8080808080808080;
    int count = others ? __builtin_ctzll(others) >> 3 : 8;
    lanes = lanes << (32 - 4 * count) << (32 - 4 * count);
    lanes = (lanes * 10 + (lanes >> 8)) & 0x00ff00ff00ff00ff;
    lanes = (lanes * 100 + (lanes >> 16)) & 0x0000ffff0000ffff;
    *digits = *digits * tens[count] + (uint32_t)(lanes * 10000 + (lanes >> 32));
    return count;
}
