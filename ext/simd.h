/* What the vector kernels share: the choice of instruction set, and the handling of denormals. */
#ifndef FLOWCORE_SIMD_H
#define FLOWCORE_SIMD_H

#include <math.h>
#include <stddef.h>
#include <string.h>

typedef unsigned long long FloatMode;

/* A decaying filter state ends up denormal, and those can be a hundred times slower: round them to zero.
   The caller's mode is put back before any Python runs. */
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

/* Vectors of doubles that may lie at any double's address. */
typedef double Pair __attribute__((vector_size(16), aligned(8), may_alias));
typedef double Quad __attribute__((vector_size(32), aligned(8), may_alias));

#define ALWAYS_INLINE inline __attribute__((always_inline))

#endif
