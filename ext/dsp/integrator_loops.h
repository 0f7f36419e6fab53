/* The leaky integrator on plain input, vectorised across channels. Compiled through each_path.h.

   y[n] = retain^2 * y[n-2] + (retain * u[n-1] + u[n]), with u = step * x: the usual recurrence, but no sample waits
   for the one before it. `memory` has the shape (3, channels): y[n-1], y[n-2] and u[n-1]. */
#define DEFINE_INTEGRATE(name, Type, alone)                                                                \
    TARGET static inline void name(double retain, double step, double *memory, const double *x, double *y, \
                                   ptrdiff_t count, ptrdiff_t channels) {                                  \
        const Type once = retain - (Type){0}, twice = once * once;                                         \
        Type last = LOAD(Type, alone, memory), older = LOAD(Type, alone, memory + channels);               \
        Type u = LOAD(Type, alone, memory + 2 * channels);                                                 \
        _Pragma("GCC unroll 4") for (ptrdiff_t n = 0; n < count; n++) {                                    \
            const Type in = step * LOAD(Type, alone, x + n * channels);                                    \
            const Type out = MADD(twice, older, MADD(once, u, in));                                        \
            STORE(Type, alone, y + n * channels, out);                                                     \
            older = last, last = out, u = in;                                                              \
        }                                                                                                  \
        STORE(Type, alone, memory, last);                                                                  \
        STORE(Type, alone, memory + channels, older);                                                      \
        STORE(Type, alone, memory + 2 * channels, u);                                                      \
    }
#define EXPAND_INTEGRATE(name, Type, alone) DEFINE_INTEGRATE(name, Type, alone)
EXPAND_INTEGRATE(PATH(integrate_vector), Vector, 0)
EXPAND_INTEGRATE(PATH(integrate_pair), Pair, 0)
EXPAND_INTEGRATE(PATH(integrate_single), Pair, 1)
#undef EXPAND_INTEGRATE
#undef DEFINE_INTEGRATE

/* The only channel, two samples at a time; each lane does what `integrate_single` would. Returns how many it took. */
TARGET static inline ptrdiff_t PATH(integrate_twos)(double retain, double step, double *memory, const double *x,
                                                    double *y, ptrdiff_t count) {
    const Pair once = retain - (Pair){0}, twice = once * once;
    Pair out = {memory[1], memory[0]}, u = {0, memory[2]};
    _Pragma("GCC unroll 4") for (ptrdiff_t n = 0; n < count - 1; n += 2) {
        const Pair in = step * *(const Pair *)(x + n);
        out = MADD(twice, out, MADD(once, ((Pair){u[1], in[0]}), in));
        *(Pair *)(y + n) = out;
        u = in;
    }
    memory[0] = out[1], memory[1] = out[0], memory[2] = u[1];
    return count - count % 2;
}

/* Integrates the first `width` of `channels` interleaved channels. */
TARGET static void PATH(integrate)(double retain, double step, double *memory, const double *x, double *y,
                                   ptrdiff_t count, ptrdiff_t channels, ptrdiff_t width) {
    ptrdiff_t c = 0;
    if (channels == 1) {
        const ptrdiff_t done = PATH(integrate_twos)(retain, step, memory, x, y, count);
        x += done, y += done, count -= done;
    }
    for (; c + LANES <= width; c += LANES)
        PATH(integrate_vector)(retain, step, memory + c, x + c, y + c, count, channels);
    for (; c + 2 <= width; c += 2) PATH(integrate_pair)(retain, step, memory + c, x + c, y + c, count, channels);
    if (c < width) PATH(integrate_single)(retain, step, memory + c, x + c, y + c, count, channels);
}
