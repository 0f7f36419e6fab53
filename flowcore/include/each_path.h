/* Compiles the header named by LOOPS once for each instruction set, with these defined:
   PATH(name), the function's name on this path; TARGET; Vector and its LANES; MADD(a, b, c). */
#include "simd.h"

#define PATH(name) name##_portable
#define TARGET
#define Vector Pair
#define LANES 2
#define MADD MULTIPLY_ADD
#include LOOPS
#undef PATH
#undef TARGET
#undef Vector
#undef LANES
#undef MADD

#ifdef FLOWCORE_X86
#define PATH(name) name##_avx2
#define TARGET AVX2_TARGET
#define Vector Quad
#define LANES 4
#define MADD FUSED_MULTIPLY_ADD
#include LOOPS
#undef PATH
#undef TARGET
#undef Vector
#undef LANES
#undef MADD
#endif

#undef LOOPS
