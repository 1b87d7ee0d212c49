/* Run-time choice of an instruction set.
 *
 * A header of loops is compiled once for each set (see each_isa.h), and SK_CALL picks
 * the widest copy that the CPU runs. The variable SKMEB_SIMD ("avx2" or "baseline")
 * caps the choice, so that one machine can test every copy.
 */
#ifndef SK_DISPATCH_H
#define SK_DISPATCH_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if defined(__GNUC__) && !defined(SK_SCALAR)
#define SK_BASE_BYTES 16 /* SSE2 or NEON */
#define SK_INLINE static inline __attribute__((always_inline, unused))
#define sk_prefetch(address) __builtin_prefetch(address)
#define SK_UNROLL _Pragma("GCC unroll 16")
#else
#define SK_BASE_BYTES 0 /* MSVC has no vector types: one lane */
#define SK_INLINE static inline
#define sk_prefetch(address) ((void)0)
#define SK_UNROLL
#endif

#if SK_BASE_BYTES && defined(__x86_64__)
#define SK_X86 1
#include <immintrin.h>

static int sk_detect(void) {
    const char *cap = getenv("SKMEB_SIMD");
    __builtin_cpu_init();
    if (cap && !strcmp(cap, "baseline")) return 0;
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 0;
    if (cap && !strcmp(cap, "avx2")) return 1;
    return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") ? 2 : 1;
}

static int sk_level;
__attribute__((constructor)) static void sk_choose(void) { sk_level = sk_detect(); }

#define SK_CALL(name, ...)                                                                    \
    (sk_level == 2   ? name##_avx512(__VA_ARGS__)                                             \
     : sk_level == 1 ? name##_avx2(__VA_ARGS__)                                               \
                     : name##_base(__VA_ARGS__))
#define SK_VECTOR_BYTES (16 << sk_level)
#else
#define SK_CALL(name, ...) name##_base(__VA_ARGS__)
#define SK_VECTOR_BYTES SK_BASE_BYTES
#endif

/* Names that stand for the current instruction set's copy, defined in lanes.h. */
#define VD ISA(vd)
#define VF ISA(vf)
#define VL ISA(vl)
#define VI ISA(vi)
#define LANES ((ptrdiff_t)(sizeof(VD) / sizeof(double)))
#define AT(pointer) (*(VD *)(pointer))
#define SPLAT(type, x) ((x) - (type){0})

#define SK_BODY "lanes.h"
#include "each_isa.h"

#endif
