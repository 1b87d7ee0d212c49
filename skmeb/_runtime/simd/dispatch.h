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

/* clang-cl has GCC's vector types, though it does not define __GNUC__. Defining SK_SCALAR gives
 * any compiler MSVC's loops, so that they can be tested. */
#if (defined(__GNUC__) || defined(__clang__)) && !defined(SK_SCALAR)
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
#ifdef _MSC_VER
/* Before version 19, clang-cl's immintrin.h leaves out every set that the command line lacks. */
#include <smmintrin.h>
#include <avxintrin.h>
#include <avx2intrin.h>
#include <avx512fintrin.h>
#endif

/* Bits of CPUID's leaves 1 and 7, and of XCR0, which lists the registers that the system saves. */
#define SK_CPU_AVX (1u << 12 | 1u << 27 | 1u << 28) /* FMA, XCR0 can be read, AVX */
#define SK_CPU_AVX2 (1u << 5)
#define SK_CPU_AVX512 (1u << 16 | 1u << 17) /* F, DQ */
#define SK_SAVES_256 0x06u
#define SK_SAVES_512 0xe6u
#define SK_HAS(word, bits) (((word) & (bits)) == (bits))

/* This asks the CPU itself, because MSVC's linker lacks the library behind
 * __builtin_cpu_supports, and cpuid.h clashes with the headers of Windows. */
static int sk_detect(void) {
    const char *cap = getenv("SKMEB_SIMD");
    unsigned a, b, c, d, saved;
#define SK_CPUID(leaf) __asm__("cpuid" : "=a"(a), "=b"(b), "=c"(c), "=d"(d) : "a"(leaf), "c"(0))
    if (cap && !strcmp(cap, "baseline")) return 0;
    SK_CPUID(0);
    if (a < 7) return 0;
    SK_CPUID(1);
    if (!SK_HAS(c, SK_CPU_AVX)) return 0;
    __asm__ volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
    SK_CPUID(7);
#undef SK_CPUID
    if (!SK_HAS(saved, SK_SAVES_256) || !SK_HAS(b, SK_CPU_AVX2)) return 0;
    if (cap && !strcmp(cap, "avx2")) return 1;
    return SK_HAS(saved, SK_SAVES_512) && SK_HAS(b, SK_CPU_AVX512) ? 2 : 1;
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
