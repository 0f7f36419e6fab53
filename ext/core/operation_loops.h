/* The loops of the operations. A result may overwrite an argument. Compiled through each_path.h. */

/* Apply operations in turn to `vectors` vectors from place `at` on, or with `alone` to one value. The running result
   stays in registers, and each operation takes its further arguments from the list. */
TARGET static ALWAYS_INLINE void PATH(chain_at)(
    const ptrdiff_t *operations, ptrdiff_t length, const double **arguments, double *result, ptrdiff_t at,
    const int vectors, const int alone
) {
    Vector running[CHUNK];
    UNROLLED for (int j = 0; j < vectors; j++) running[j] = LOAD(Vector, alone, arguments[0] + at + j * LANES);
    for (ptrdiff_t step = 0; step < length; step++) switch (operations[step]) {
#define VECTOR_CASE(name, further, value) \
        case OPERATION_##name: { \
            const double *bs = arguments[further > 0] + at, *cs = arguments[further] + at; \
            UNROLLED for (int j = 0; j < vectors; j++) { \
                Vector a = running[j], b = LOAD(Vector, alone, bs + j * LANES), c = LOAD(Vector, alone, cs + j * LANES); \
                (void)b, (void)c; \
                running[j] = value; \
            } \
            arguments += further; \
            break; \
        }
        ON_VECTORS(VECTOR_CASE)
        default: __builtin_unreachable();
    }
    UNROLLED for (int j = 0; j < vectors; j++) STORE(Vector, alone, result + at + j * LANES, running[j]);
}

TARGET static void PATH(chain)(
    const ptrdiff_t *operations, ptrdiff_t length, const double **arguments, double *result, ptrdiff_t count
) {
    ptrdiff_t at = 0;
    for (; at + CHUNK * LANES <= count; at += CHUNK * LANES)
        PATH(chain_at)(operations, length, arguments, result, at, CHUNK, 0);
    for (; at < count; at++) PATH(chain_at)(operations, length, arguments, result, at, 1, 1);
}

TARGET static void PATH(each_number)(
    ptrdiff_t operation, const double *as, const double *bs, double *result, ptrdiff_t count
) {
    switch (operation) {
#define NUMBER_CASE(name, further, value) \
        case OPERATION_##name: \
            for (ptrdiff_t i = 0; i < count; i++) { \
                double a = as[i], b = bs[i]; \
                (void)b; \
                result[i] = value; \
            } \
            break;
        ON_NUMBERS(NUMBER_CASE)
    }
}
