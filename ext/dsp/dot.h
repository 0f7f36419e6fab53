#define LOOPS "dot_loops.h"
#include "flowcore/include/each_path.h"
#define dot(avx2, ...) BY_PATH(avx2, dot)(__VA_ARGS__)
