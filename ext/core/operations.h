/* The operations of the expression language, on the values a, b and c. NaN is missing, and 1 and 0 are the truths. */
#include "flowcore/include/simd.h"

#define ALL(value) ((Vector){0} + (value))
#define BITS(vector) ((__typeof__(a < a))(vector))
#define CHOOSE(mask, yes, no) ((Vector)((BITS(yes) & (mask)) | (BITS(no) & ~(mask))))
#define UNLESS(mask, value) CHOOSE(mask, ALL(NAN), value)
#define TRUTH(mask) CHOOSE(mask, ALL(1.0), ALL(0.0))
#define EITHER_MISSING ((a != a) | (b != b))
#define IS_TRUE(value) ((value < 0) | (value > 0))

#define ON_VECTORS(DO) \
    DO(copy, a) \
    DO(add, a + b) \
    DO(subtract, a - b) \
    DO(multiply, a * b) \
    DO(divide, a / b) \
    DO(negative, -a) \
    DO(square, a * a) \
    DO(cube, a * a * a) \
    DO(sign, UNLESS(a != a, TRUTH(a > 0) - TRUTH(a < 0))) \
    DO(min, CHOOSE((a < b) | (a != a), a, b)) \
    DO(max, CHOOSE((a > b) | (a != a), a, b)) \
    DO(less, UNLESS(EITHER_MISSING, TRUTH(a < b))) \
    DO(at_most, UNLESS(EITHER_MISSING, TRUTH(a <= b))) \
    DO(equal, UNLESS(EITHER_MISSING, TRUTH(a == b))) \
    DO(unequal, UNLESS(EITHER_MISSING, TRUTH(a != b))) \
    DO(not, UNLESS(a != a, TRUTH(a == 0))) \
    DO(and, UNLESS(EITHER_MISSING, TRUTH((a != 0) & (b != 0)))) \
    DO(or, UNLESS(EITHER_MISSING, TRUTH((a != 0) | (b != 0)))) \
    DO(and_known, UNLESS(EITHER_MISSING & (a != 0) & (b != 0), TRUTH((a != 0) & (b != 0)))) \
    DO(or_known, CHOOSE(IS_TRUE(a) | IS_TRUE(b), ALL(1.0), UNLESS(EITHER_MISSING, ALL(0.0)))) \
    DO(missing, TRUTH(a != a)) \
    DO(default, CHOOSE(a != a, b, a)) \
    DO(if, UNLESS(a != a, CHOOSE(a != 0, b, c)))

#define ON_NUMBERS(DO) \
    DO(abs, fabs(a)) \
    DO(sqrt, sqrt(a)) \
    DO(power, isnan(a) || isnan(b) ? NAN : pow(a, b)) \
    DO(mod, floored_remainder(a, b)) \
    DO(floor, floor(a)) \
    DO(ceil, ceil(a)) \
    DO(round, rint(a)) \
    DO(exp, exp(a)) \
    DO(log, log(a)) \
    DO(log10, log10(a)) \
    DO(log2, log2(a)) \
    DO(sin, sin(a)) \
    DO(cos, cos(a)) \
    DO(tan, tan(a)) \
    DO(asin, asin(a)) \
    DO(acos, acos(a)) \
    DO(atan, atan(a)) \
    DO(atan2, atan2(a, b)) \
    DO(tanh, tanh(a))

#define ENUMERATOR(name, value) OPERATION_##name,
#define WORD(name, value) #name " "
enum { ON_VECTORS(ENUMERATOR) ON_NUMBERS(ENUMERATOR) };
static const char OPERATION_NAMES[] = ON_VECTORS(WORD) ON_NUMBERS(WORD);

/* It has the sign of the divisor. */
static inline double floored_remainder(double a, double b) {
    double rest = fmod(a, b);
    return rest != 0 && (rest < 0) != (b < 0) ? rest + b : rest;
}

#define LOOPS "operation_loops.h"
#include "flowcore/include/each_path.h"
#define operate(avx2, ...) BY_PATH(avx2, operate)(__VA_ARGS__)
