/* The inner loops of the QRS detector. They are too short to gain from more than the portable vectors. */
#ifndef FLOWCORE_QRS_LOOPS_H
#define FLOWCORE_QRS_LOOPS_H

#include "simd.h"

#define QRS_BATCH 8

/* QRS_BATCH outputs, `step` samples apart, of a filter with an odd number of symmetric taps. */
static ALWAYS_INLINE void qrs_convolve(const double *values, ptrdiff_t step, const double *taps, ptrdiff_t count,
                                       double *batch) {
#define AT(from, pair) (step == 1 ? *(const Pair *)((from) + 2 * (pair)) \
                                  : (Pair){(from)[2 * (pair) * step], (from)[(2 * (pair) + 1) * step]})
    const double *early = values, *late = values + count - 1;
    Pair sums[QRS_BATCH / 2] = {{0}};
    for (; early < late; early++, late--, taps++)
        UNROLLED for (int i = 0; i < QRS_BATCH / 2; i++) sums[i] += *taps * (AT(early, i) + AT(late, i));
    UNROLLED for (int i = 0; i < QRS_BATCH / 2; i++) ((Pair *)batch)[i] = sums[i] + *taps * AT(early, i);
#undef AT
}

/* Write `samples` less `zero` to both places, and count those before the first that is not under `limit`. */
static inline ptrdiff_t qrs_copy(const double *samples, ptrdiff_t count, double zero, double limit, double *place,
                                 double *twin) {
    ptrdiff_t i = 0;
    for (; i + 4 <= count; i += 4) {
        Pair first = *(const Pair *)(samples + i), second = *(const Pair *)(samples + i + 2);
        Pair squares = first * first + second * second;
        if (!(squares[0] + squares[1] < limit * limit / 2)) break;
        *(Pair *)(place + i) = *(Pair *)(twin + i) = first - zero;
        *(Pair *)(place + i + 2) = *(Pair *)(twin + i + 2) = second - zero;
    }
    for (; i < count && fabs(samples[i]) < limit; i++) place[i] = twin[i] = samples[i] - zero;
    return i;
}

#endif
