/* Direct convolution, on the widest vectors that suit the processor and the number of channels. */
#define LOOPS "fir_loops.h"
#include "flowcore/include/each_path.h"

#ifdef FLOWCORE_X86
#define AVX512_TARGET __attribute__((target("avx512f")))
typedef double Octet __attribute__((vector_size(64), aligned(8), may_alias));

/* Adds `group` taps that lie `step` apart to `width` vectors of outputs.
   Each next tap meets the input four values earlier. */
AVX512_TARGET static ALWAYS_INLINE void add_taps(Octet *sums, const int width, const int group, const double *taps,
                                                 ptrdiff_t step, const double *x) {
    Octet h[8];
    UNROLLED for (int m = 0; m < group; m++) h[m] = taps[m * step] - (Octet){0};
    _Pragma("GCC unroll 32") for (int i = 2 * width - 2; i > -group; i--) {
        if (group == 1 && i % 2) continue;
        Octet v = *(const Octet *)(x + 4 * i);
        __asm__("" : "+v"(v));
        UNROLLED for (int m = 0; m < group; m++)
            if (i + m >= 0 && i + m < 2 * width && (i + m) % 2 == 0)
                sums[(i + m) / 2] = _mm512_fmadd_pd(h[m], v, sums[(i + m) / 2]);
    }
}

AVX512_TARGET static ALWAYS_INLINE void fir_tile(const int width, const double *taps, ptrdiff_t length,
                                                 const double *input, double *output, ptrdiff_t channels) {
    const ptrdiff_t step = 4 / channels;
    Octet sums[8] = {0};
    for (ptrdiff_t phase = 0; phase < step; phase++) {
        const double *x = input - phase * channels;
        ptrdiff_t k = phase;
        for (; k + 7 * step < length; k += 8 * step, x -= 32) add_taps(sums, width, 8, taps + k, step, x);
        for (; k + 3 * step < length; k += 4 * step, x -= 16) add_taps(sums, width, 4, taps + k, step, x);
        for (; k < length; k += step, x -= 4) add_taps(sums, width, 1, taps + k, step, x);
    }
    UNROLLED for (int i = 0; i < width; i++) *(Octet *)(output + 8 * i) = sums[i];
}

/* It takes 1, 2 or 4 channels. It adds each output's taps in the order of the AVX2 path, and so gives the same bits. */
AVX512_TARGET static void fir_direct_avx512(const double *taps, ptrdiff_t length, const double *input, double *output,
                                            ptrdiff_t count, ptrdiff_t channels) {
    ptrdiff_t at = 0;
    for (; count * channels - at > 32; at += 64) fir_tile(8, taps, length, input + at, output + at, channels);
    if (at < count * channels) fir_tile(4, taps, length, input + at, output + at, channels);
}
#endif

static inline void fir_direct(int avx2, int avx512, const double *taps, ptrdiff_t length, const double *input,
                              double *output, ptrdiff_t count, ptrdiff_t channels) {
#ifdef FLOWCORE_X86
    if (avx512 && 4 % channels == 0 && __builtin_cpu_supports("avx512f")) {
        fir_direct_avx512(taps, length, input, output, count, channels);
        return;
    }
#endif
    BY_PATH(avx2, fir_direct)(taps, length, input, output, count, channels);
}
