/* Multiplication by a constant. Compiled through each_path.h. */
TARGET static void PATH(scale)(double factor, const double *x, double *y, ptrdiff_t count) {
    ptrdiff_t i = 0;
    for (; i + 4 * LANES <= count; i += 4 * LANES)
        UNROLLED for (int j = 0; j < 4; j++)
            *(Vector *)(y + i + j * LANES) = factor * *(const Vector *)(x + i + j * LANES);
    for (; i < count; i++) y[i] = factor * x[i];
}
