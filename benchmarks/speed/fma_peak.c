/* The most multiply-adds of doubles that one core does, with the widest vectors it has. */
#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX__)
#define LANES 4
#else
#define LANES 2
#endif
#define CHAINS 12 /* more than the units' latency times their number */

typedef double Vector __attribute__((vector_size(8 * LANES)));
volatile double sink;

/* Returns how many it did. */
double multiply_add(long turns, double factor) {
    Vector sums[CHAINS];
    const Vector a = factor - (Vector){0}, b = a * a;
    for (int i = 0; i < CHAINS; i++) sums[i] = a + (double)i;
    for (long turn = 0; turn < turns; turn++) {
#pragma GCC unroll 16
        for (int i = 0; i < CHAINS; i++) sums[i] = sums[i] * a + b;
    }
    for (int i = 0; i < CHAINS; i++) sink = sums[i][0] + sums[i][LANES - 1];
    return (double)turns * CHAINS * LANES;
}
