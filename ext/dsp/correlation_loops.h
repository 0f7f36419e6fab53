/* A frame's autocorrelation, vectorised across lags. Compiled through each_path.h. */
#define LAG_TILE 32

/* Adds the products of 4 * LANES samples to `count` vectors of lags. Samples that lie LANES apart meet the same
   vectors, one sum further on, so each load serves four. */
TARGET static ALWAYS_INLINE void PATH(add_products)(Vector *sums, const int count, const double *samples,
                                                    ptrdiff_t first_lag) {
    for (const double *x = samples; x < samples + LANES; x++) {
        Vector h[4];
        UNROLLED for (int m = 0; m < 4; m++) h[m] = x[m * LANES] - (Vector){0};
        UNROLLED for (int i = 0; i < count + 3; i++) {
            Vector v = *(const Vector *)(x + first_lag + i * LANES);
            KEEP_IN_REGISTER(v);
            UNROLLED for (int m = 0; m < 4; m++)
                if (i - m >= 0 && i - m < count) sums[i - m] = MADD(h[m], v, sums[i - m]);
        }
    }
}

/* `padded` has room for the frame, and then 2 * LAG_TILE zeros, so that every lag of a tile has as many terms. */
TARGET static void PATH(correlate)(const double *frame, ptrdiff_t length, int centre, double *padded, double *output,
                                   ptrdiff_t lags) {
    Vector parts[2] = {0};
    ptrdiff_t n = 0;
    for (; n + 2 * LANES <= length; n += 2 * LANES)
        UNROLLED for (int j = 0; j < 2; j++) parts[j] += *(const Vector *)(frame + n + j * LANES);
    double total = 0;
    for (; n < length; n++) total += frame[n];
    UNROLLED for (int lane = 0; lane < LANES; lane++) total += parts[0][lane] + parts[1][lane];
    const double mean = centre ? total / length : 0, scale = isfinite(total) ? 1.0 / length : NAN;
    for (n = 0; n < length; n++) padded[n] = frame[n] - mean;

    for (ptrdiff_t first = 0; first < lags; first += 8 * LANES) {
        Vector sums[8] = {0};
        ptrdiff_t at = 0;
        for (; at < length - first - 4 * LANES; at += 4 * LANES) PATH(add_products)(sums, 8, padded + at, first);
        /* The later lags of the last samples lie wholly in the padding. */
        PATH(add_products)(sums, 4, padded + at, first);
        double rest[8 * LANES];
        double *tile = first + 8 * LANES <= lags ? output + first : rest;
        UNROLLED for (int i = 0; i < 8; i++) *(Vector *)(tile + i * LANES) = scale * sums[i];
        if (tile == rest) memcpy(output + first, rest, (lags - first) * sizeof(double));
    }
}
