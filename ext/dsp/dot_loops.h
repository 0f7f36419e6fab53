/* The dot product, with four sums in flight to hide the adder's latency. Compiled through each_path.h. */
TARGET static double PATH(dot)(const double *a, const double *b, ptrdiff_t count) {
    Vector sums[4] = {0};
    ptrdiff_t i = 0;
    for (; i + 4 * LANES <= count; i += 4 * LANES)
        UNROLLED for (int j = 0; j < 4; j++)
            sums[j] = MADD(*(const Vector *)(a + i + j * LANES), *(const Vector *)(b + i + j * LANES), sums[j]);
    for (; i + LANES <= count; i += LANES)
        sums[0] = MADD(*(const Vector *)(a + i), *(const Vector *)(b + i), sums[0]);
    const Vector lanes = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    double total = 0;
    UNROLLED for (int lane = 0; lane < LANES; lane++) total += lanes[lane];
    for (; i < count; i++) total = MADD(a[i], b[i], total);
    return total;
}
