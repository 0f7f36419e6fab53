/* One operation on `count` values. The result may overwrite an argument. Compiled through each_path.h. */
#define VECTOR_CASE(name, value) \
    case OPERATION_##name: \
        _Pragma("GCC unroll 2") for (; i + LANES <= count; i += LANES) { \
            Vector a = *(const Vector *)(as + i), b = *(const Vector *)(bs + i), c = *(const Vector *)(cs + i); \
            (void)b, (void)c; \
            *(Vector *)(result + i) = value; \
        } \
        for (; i < count; i++) { \
            Vector a = {as[i]}, b = {bs[i]}, c = {cs[i]}; \
            (void)b, (void)c; \
            result[i] = (value)[0]; \
        } \
        break;

#define NUMBER_CASE(name, value) \
    case OPERATION_##name: \
        _Pragma("GCC ivdep") for (; i < count; i++) { \
            double a = as[i], b = bs[i]; \
            (void)b; \
            result[i] = value; \
        } \
        break;

TARGET static void PATH(operate)(
    int operation, const double *as, const double *bs, const double *cs, double *result, ptrdiff_t count
) {
    ptrdiff_t i = 0;
    switch (operation) {
        ON_VECTORS(VECTOR_CASE)
        ON_NUMBERS(NUMBER_CASE)
    }
}
