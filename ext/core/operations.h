/* The operations of the expression language, on the values a, b and c. NaN is missing, and 1 and 0 are the truths. */
#include "flowcore/include/simd.h"

#define ALL(value) ((Vector){0} + (value))
#define BITS(vector) ((__typeof__(a < a))(vector))
#define CHOOSE(mask, yes, no) ((Vector)((BITS(yes) & (mask)) | (BITS(no) & ~(mask))))
#define UNLESS(mask, value) CHOOSE(mask, ALL(NAN), value)
#define TRUTH(mask) CHOOSE(mask, ALL(1.0), ALL(0.0))
#define EITHER_MISSING ((a != a) | (b != b))
#define IS_TRUE(value) ((value < 0) | (value > 0))

#define ROOT(vector) ({ \
    Vector root = vector; \
    UNROLLED for (int lane = 0; lane < LANES; lane++) root[lane] = sqrt(root[lane]); \
    root; \
})

/* Each has its name, how many arguments follow the first, and its value. */
#define ON_VECTORS(DO) \
    DO(add, 1, a + b) \
    DO(subtract, 1, a - b) \
    DO(multiply, 1, a * b) \
    DO(divide, 1, a / b) \
    DO(negative, 0, -a) \
    DO(abs, 0, (Vector)(BITS(a) & 0x7fffffffffffffff)) \
    DO(sqrt, 0, ROOT(a)) \
    DO(square, 0, a * a) \
    DO(cube, 0, a * a * a) \
    DO(sign, 0, UNLESS(a != a, TRUTH(a > 0) - TRUTH(a < 0))) \
    DO(min, 1, CHOOSE((a < b) | (a != a), a, b)) \
    DO(max, 1, CHOOSE((a > b) | (a != a), a, b)) \
    DO(less, 1, UNLESS(EITHER_MISSING, TRUTH(a < b))) \
    DO(at_most, 1, UNLESS(EITHER_MISSING, TRUTH(a <= b))) \
    DO(equal, 1, UNLESS(EITHER_MISSING, TRUTH(a == b))) \
    DO(unequal, 1, UNLESS(EITHER_MISSING, TRUTH(a != b))) \
    DO(not, 0, UNLESS(a != a, TRUTH(a == 0))) \
    DO(and, 1, UNLESS(EITHER_MISSING, TRUTH((a != 0) & (b != 0)))) \
    DO(or, 1, UNLESS(EITHER_MISSING, TRUTH((a != 0) | (b != 0)))) \
    DO(and_known, 1, UNLESS(EITHER_MISSING & (a != 0) & (b != 0), TRUTH((a != 0) & (b != 0)))) \
    DO(or_known, 1, CHOOSE(IS_TRUE(a) | IS_TRUE(b), ALL(1.0), UNLESS(EITHER_MISSING, ALL(0.0)))) \
    DO(finite, 0, UNLESS(a - a != 0, a)) \
    DO(missing, 0, TRUTH(a - a != 0)) \
    DO(default, 1, CHOOSE(a - a != 0, b, a)) \
    DO(if, 2, UNLESS(a != a, CHOOSE(a != 0, b, c)))

#define ON_NUMBERS(DO) \
    DO(power, 1, isnan(a) || isnan(b) ? NAN : pow(a, b)) \
    DO(mod, 1, floored_remainder(a, b)) \
    DO(floor, 0, floor(a)) \
    DO(ceil, 0, ceil(a)) \
    DO(round, 0, rint(a)) \
    DO(exp, 0, exp(a)) \
    DO(log, 0, log(a)) \
    DO(log10, 0, log10(a)) \
    DO(log2, 0, log2(a)) \
    DO(sin, 0, sin(a)) \
    DO(cos, 0, cos(a)) \
    DO(tan, 0, tan(a)) \
    DO(asin, 0, asin(a)) \
    DO(acos, 0, acos(a)) \
    DO(atan, 0, atan(a)) \
    DO(atan2, 1, atan2(a, b)) \
    DO(tanh, 0, tanh(a))

#define ENUMERATOR(name, further, value) OPERATION_##name,
#define WORD(name, further, value) #name " "
enum { ON_VECTORS(ENUMERATOR) ON_NUMBERS(ENUMERATOR) };
static const char VECTOR_NAMES[] = ON_VECTORS(WORD), NUMBER_NAMES[] = ON_NUMBERS(WORD);

/* It has the sign of the divisor. */
static inline double floored_remainder(double a, double b) {
    double rest = fmod(a, b);
    return rest != 0 && (rest < 0) != (b < 0) ? rest + b : rest;
}

#define CHUNK 8
#define LOOPS "operation_loops.h"
#include "flowcore/include/each_path.h"
#define chain(avx2, ...) BY_PATH(avx2, chain)(__VA_ARGS__)
#define each_number(avx2, ...) BY_PATH(avx2, each_number)(__VA_ARGS__)
