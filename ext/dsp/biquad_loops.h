/* Biquads in transposed direct form II, vectorised across channels. Compiled through each_path.h.

   `terms` holds b0, b1, b2, -a1, -a2 of each section, each four times over so that it loads as a vector.
   `memory` has the shape (sections, 2, channels). Up to four sections run in one pass with their memory in
   registers, so that one section's latency hides behind the work of the others. */
#define DEFINE_CASCADE(name, Type, alone)                                                                 \
    TARGET static ALWAYS_INLINE void name##_pass(const int sections, const double *terms, double *memory, \
                                                 const double *x, double *y, ptrdiff_t count,             \
                                                 ptrdiff_t channels) {                                    \
        Type z[8];                                                                                        \
        UNROLLED for (int i = 0; i < 2 * sections; i++) z[i] = LOAD(Type, alone, memory + i * channels);  \
        for (ptrdiff_t at = 0; at < count * channels; at += channels) {                                   \
            Type in = LOAD(Type, alone, x + at);                                                          \
            UNROLLED for (int s = 0; s < sections; s++) {                                                 \
                const double *c = terms + 20 * s;                                                         \
                const Type out = MADD(*(const Type *)c, in, z[2 * s]);                                    \
                const Type ahead = MADD(*(const Type *)(c + 4), in, z[2 * s + 1]);                        \
                const Type last = *(const Type *)(c + 8) * in;                                            \
                z[2 * s] = MADD(*(const Type *)(c + 12), out, ahead);                                     \
                z[2 * s + 1] = MADD(*(const Type *)(c + 16), out, last);                                  \
                in = out;                                                                                 \
            }                                                                                             \
            STORE(Type, alone, y + at, in);                                                               \
        }                                                                                                 \
        UNROLLED for (int i = 0; i < 2 * sections; i++) STORE(Type, alone, memory + i * channels, z[i]);  \
    }                                                                                                     \
    TARGET static void name(ptrdiff_t sections, const double *terms, double *memory, const double *x,     \
                            double *y, ptrdiff_t count, ptrdiff_t channels) {                             \
        for (; sections > 0; sections -= 4, terms += 80, memory += 8 * channels, x = y) {                 \
            if (sections == 1) name##_pass(1, terms, memory, x, y, count, channels);                      \
            else if (sections == 2) name##_pass(2, terms, memory, x, y, count, channels);                 \
            else if (sections == 3) name##_pass(3, terms, memory, x, y, count, channels);                 \
            else name##_pass(4, terms, memory, x, y, count, channels);                                    \
        }                                                                                                 \
    }
#define EXPAND_CASCADE(name, Type, alone) DEFINE_CASCADE(name, Type, alone)
EXPAND_CASCADE(PATH(cascade_vector), Vector, 0)
EXPAND_CASCADE(PATH(cascade_pair), Pair, 0)
EXPAND_CASCADE(PATH(cascade_single), Pair, 1)
#undef EXPAND_CASCADE
#undef DEFINE_CASCADE

/* Filters the first `width` of `channels` interleaved channels. */
TARGET static void PATH(cascade)(ptrdiff_t sections, const double *terms, double *memory, const double *x,
                                 double *y, ptrdiff_t count, ptrdiff_t channels, ptrdiff_t width) {
    ptrdiff_t c = 0;
    for (; c + LANES <= width; c += LANES)
        PATH(cascade_vector)(sections, terms, memory + c, x + c, y + c, count, channels);
    for (; c + 2 <= width; c += 2) PATH(cascade_pair)(sections, terms, memory + c, x + c, y + c, count, channels);
    if (c < width) PATH(cascade_single)(sections, terms, memory + c, x + c, y + c, count, channels);
}
