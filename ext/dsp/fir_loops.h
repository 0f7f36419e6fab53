/* Direct convolution of interleaved channels, vectorised across outputs. Compiled through each_path.h.

   `step` samples fill a whole number of vectors. Taps that lie `step` apart therefore meet the same input
   vectors, one accumulator further on, so each load serves four taps. Every output adds its taps in the same
   order. Works in tiles of 8 * step samples, so it reads and writes up to 31 samples past `count`. */
TARGET static void PATH(fir_direct)(const double *taps, ptrdiff_t length, const double *input, double *output,
                                    ptrdiff_t count, ptrdiff_t channels) {
    ptrdiff_t step = 1;
    while (step * channels % LANES) step *= 2;
    const ptrdiff_t stride = step * channels;

    for (ptrdiff_t tile = 0; tile < count * channels; tile += 8 * stride) {
        for (ptrdiff_t column = tile; column < tile + stride; column += LANES) {
            Vector sums[8] = {0};
            for (ptrdiff_t phase = 0; phase < step; phase++) {
                const double *x = input + column - phase * channels;
                ptrdiff_t k = phase;
                for (; k + 3 * step < length; k += 4 * step, x -= 4 * stride) {
                    Vector h[4];
                    UNROLLED for (int m = 0; m < 4; m++) h[m] = taps[k + m * step] - (Vector){0};
                    UNROLLED for (int i = 7; i > -4; i--) {
                        Vector v = *(const Vector *)(x + i * stride);
                        KEEP_IN_REGISTER(v);
                        UNROLLED for (int m = 0; m < 4; m++)
                            if (i + m >= 0 && i + m < 8) sums[i + m] = MADD(h[m], v, sums[i + m]);
                    }
                }
                for (; k < length; k += step, x -= stride) {
                    const Vector h = taps[k] - (Vector){0};
                    UNROLLED for (int i = 0; i < 8; i++)
                        sums[i] = MADD(h, *(const Vector *)(x + i * stride), sums[i]);
                }
            }
            UNROLLED for (int i = 0; i < 8; i++) *(Vector *)(output + column + i * stride) = sums[i];
        }
    }
}
