/* Two ways to a moving median, with hardly a branch that depends on the samples. Heaps take fewer steps, but the
   processor cannot foresee where they stop. Each function takes `count` samples, `stride` apart, and the number
   `seen` since the start or a gap, whose new value it returns. `ring` holds sample n at n % length. */
#include "flowcore/include/simd.h"

typedef long long Lanes __attribute__((vector_size(16), aligned(8), may_alias));

static ALWAYS_INLINE Lanes choose(Lanes mask, Lanes yes, Lanes no) { return (yes & mask) | (no & ~mask); }

#ifdef FLOWCORE_X86
static ALWAYS_INLINE Pair greater(Pair a, Pair b) { return _mm_max_pd(a, b); }
static ALWAYS_INLINE Pair lesser(Pair a, Pair b) { return _mm_min_pd(a, b); }
#else
static ALWAYS_INLINE Pair greater(Pair a, Pair b) { return (Pair)choose((Lanes)(a > b), (Lanes)a, (Lanes)b); }
static ALWAYS_INLINE Pair lesser(Pair a, Pair b) { return (Pair)choose((Lanes)(a < b), (Lanes)a, (Lanes)b); }
#endif

/* For short windows: one pass over the sorted window takes the oldest sample out and puts the new one in. `sorted` has
   length + 1 places, with infinity in the empty ones. They are Pairs since the compiler would branch on doubles. */
static size_t median_by_sorting(Pair *sorted, double *ring, size_t length, size_t seen, const double *x, double *y,
                                ptrdiff_t count, ptrdiff_t stride) {
    size_t slot = seen % length;
    for (ptrdiff_t i = 0; i < count * stride; i += stride) {
        if (!isfinite(x[i])) {
            for (slot = 0; slot < length; slot++) sorted[slot] = (Pair){INFINITY};
            seen = slot = 0;
            y[i] = NAN;
            continue;
        }
        /* Adding 0 turns -0 into 0, or the order of equal samples would show. */
        const Pair value = {x[i] + 0.0}, oldest = {seen < length ? INFINITY : ring[slot]};
        Pair below = {-INFINITY}, here = sorted[0];
        for (size_t at = 0; at < length; at++) {
            const Pair next = sorted[at + 1], kept = (Pair)choose((Lanes)(here < oldest), (Lanes)here, (Lanes)next);
            sorted[at] = greater(below, lesser(kept, value));
            below = kept, here = next;
        }
        ring[slot] = x[i];
        slot = slot + 1 < length ? slot + 1 : 0;
        const size_t held = ++seen < length ? seen : length;
        y[i] = held & 1 ? sorted[held / 2][0] : sorted[held / 2 - 1][0] / 2 + sorted[held / 2][0] / 2;
    }
    return seen;
}

/* For long windows: two tournaments among the ring's slots. Lane 0 finds the greatest of the lower half, and lane 1
   the least of the upper half, negated so that the greater wins in both. A slot's leaf has -infinity in the half that
   it is not in. Match 1 is the final, match i is between the winners of 2i and 2i + 1, and the leaves begin at
   `length`. */
typedef struct {
    Pair key;
    Lanes slot;
} Match;

/* Some leaves are one round nearer the final. They play on into the spare match 0, so that all loops are alike. */
static ALWAYS_INLINE void replay(Match *matches, size_t length, int rounds, size_t slot, Pair key) {
    size_t at = length + slot;
    Lanes winner = {slot, slot};
    matches[at] = (Match){key, winner};
    for (int round = 0; round < rounds; round++) {
        const Match rival = matches[at ^ 1];
        winner = choose((Lanes)(key < rival.key), rival.slot, winner);
        key = greater(key, rival.key);
        matches[at >>= 1] = (Match){key, winner};
    }
}

static ALWAYS_INLINE Pair leaf(double value, int is_upper) {
    static const Pair signs[2] = {{1, 0}, {0, -1}}, absent[2] = {{0, -INFINITY}, {-INFINITY, 0}};
    return value * signs[is_upper] + absent[is_upper];
}

static size_t median_by_tournament(Match *matches, double *ring, size_t length, size_t seen, const double *x, double *y,
                                   ptrdiff_t count, ptrdiff_t stride) {
    int rounds = 0;
    while ((size_t)1 << rounds < length) rounds++;
    size_t slot = seen % length;
    for (ptrdiff_t i = 0; i < count * stride; i += stride) {
        const double value = x[i];
        if (!isfinite(value)) {
            for (slot = 0; slot < seen && slot < length; slot++)
                replay(matches, length, rounds, slot, (Pair){-INFINITY, -INFINITY});
            seen = slot = 0;
            y[i] = NAN;
            continue;
        }
        /* One half has room: the one that loses the oldest sample or, while the window fills, each in turn. If the
           sample belongs in the other, that one's winner changes sides. */
        const int room = seen < length ? seen & 1 : matches[length + slot].key[0] == -INFINITY;
        const double sign = 1 - 2 * room, border = -sign * matches[1].key[!room];
        const int crosses = sign * value > sign * border;
        const size_t displaced = matches[1].slot[!room];
        replay(matches, length, rounds, slot, leaf(value, room ^ crosses));
        if (crosses) replay(matches, length, rounds, displaced, leaf(border, room));
        ring[slot] = value;
        slot = slot + 1 < length ? slot + 1 : 0;
        const size_t held = ++seen < length ? seen : length;
        const Pair middle = matches[1].key;
        y[i] = held & 1 ? middle[0] : middle[0] / 2 - middle[1] / 2;
    }
    return seen;
}
