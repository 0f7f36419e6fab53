/* What the vector kernels share: the choice of instruction set, and the handling of denormals. */
#ifndef FLOWCORE_SIMD_H
#define FLOWCORE_SIMD_H

#include <math.h>
#include <stddef.h>
#include <string.h>

typedef unsigned long long FloatMode;

/* A decaying filter state ends up denormal, and those can be a hundred times slower: round them to zero.
   The mode is put back afterwards, so that the results of other code do not change. */
#if defined(__x86_64__)
#include <immintrin.h>
#define FLOWCORE_X86 1
static inline FloatMode flush_denormals(void) {
    unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | 0x8040);
    return mode;
}
static inline void restore_float_mode(FloatMode mode) { _mm_setcsr((unsigned)mode); }
static inline int cpu_has_avx2(void) {
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
}
#elif defined(__aarch64__)
static inline void restore_float_mode(FloatMode mode) { __asm__ volatile("msr fpcr, %0" ::"r"(mode)); }
static inline FloatMode flush_denormals(void) {
    FloatMode mode;
    __asm__ volatile("mrs %0, fpcr" : "=r"(mode));
    restore_float_mode(mode | (1ull << 24));
    return mode;
}
static inline int cpu_has_avx2(void) { return 0; }
#else
static inline FloatMode flush_denormals(void) { return 0; }
static inline void restore_float_mode(FloatMode mode) { (void)mode; }
static inline int cpu_has_avx2(void) { return 0; }
#endif

/* These vectors of doubles may lie at any double's address. */
typedef double Pair __attribute__((vector_size(16), aligned(8), may_alias));
typedef double Quad __attribute__((vector_size(32), aligned(8), may_alias));

#define ALWAYS_INLINE inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")

/* Move a whole vector or, if `alone`, only its first lane. Recursions on a lone channel run in a Pair too, since
   moves of plain doubles between registers take a cycle each. */
#define LOAD(Type, alone, from) ((alone) ? (Type){*(from)} : *(const Type *)(from))
#define STORE(Type, alone, to, vector) ((alone) ? (void)(*(to) = (vector)[0]) : (void)(*(Type *)(to) = (vector)))

/* Give a * b + c, for a double, a Pair or a Quad. One path rounds twice and the other once, but each does the same
   in every lane, so a result never depends on where in a vector its sample fell. */
#define MULTIPLY_ADD(a, b, c) ((a) * (b) + (c))
#ifdef FLOWCORE_X86
#define AVX2_TARGET __attribute__((target("avx2,fma")))
#define FUSED_MULTIPLY_ADD(a, b, c) \
    _Generic((c), Quad: _mm256_fmadd_pd, Pair: _mm_fmadd_pd, double: fma)(a, b, c)
#define BY_PATH(avx2, name) ((avx2) ? name##_avx2 : name##_portable)
/* Without this, the compiler loads the vector again for each use. */
#define KEEP_IN_REGISTER(vector) __asm__("" : "+x"(vector))
#else
#define KEEP_IN_REGISTER(vector)
#define BY_PATH(avx2, name) name##_portable
#endif

/* Tests the exponent bits, which vectorises where a comparison would not. */
static ALWAYS_INLINE int all_finite_portable(const double *values, ptrdiff_t count) {
    unsigned long long carries = 0;
    _Pragma("GCC unroll 4") for (ptrdiff_t i = 0; i < count; i++) {
        unsigned long long bits;
        memcpy(&bits, values + i, sizeof bits);
        carries |= (bits & 0x7ff0000000000000ull) + 0x0010000000000000ull;
    }
    return !(carries >> 63);
}
#ifdef FLOWCORE_X86
AVX2_TARGET static inline int all_finite_avx2(const double *values, ptrdiff_t count) {
    return all_finite_portable(values, count);
}
#endif
/* Every path gives the same answer, so this one goes by the processor alone. */
static inline int all_finite(const double *values, ptrdiff_t count) {
    return BY_PATH(cpu_has_avx2(), all_finite)(values, count);
}

#endif
