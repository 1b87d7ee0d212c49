/* Vector types of one instruction set, and the operations that C has no operator for. */

#if BYTES
typedef double VD __attribute__((vector_size(BYTES), aligned(1), may_alias));
typedef float VF __attribute__((vector_size(BYTES), aligned(1), may_alias));
typedef uint64_t VL __attribute__((vector_size(BYTES), aligned(1), may_alias));
typedef uint32_t VI __attribute__((vector_size(BYTES), aligned(1), may_alias));
typedef float ISA(vh) __attribute__((vector_size(BYTES / 2), aligned(1), may_alias));
#else
typedef double VD;
typedef float VF;
typedef uint64_t VL;
typedef uint32_t VI;
#endif

#define SK_RECAST(name, From, To)                                                             \
    TARGET SK_INLINE To ISA(name)(From x) {                                                   \
        union { From from; To to; } both;                                                     \
        both.from = x;                                                                        \
        return both.to;                                                                       \
    }
SK_RECAST(bits_f64, VD, VL)
SK_RECAST(bits_f32, VF, VI)
SK_RECAST(real_f64, VL, VD)
SK_RECAST(real_f32, VI, VF)
#undef SK_RECAST

#if BYTES == 64
#define SK_PICK(op, compare, suffix, V, Bits) _mm512_##op##_##suffix(a, b)
#elif BYTES == 32
#define SK_PICK(op, compare, suffix, V, Bits) _mm256_##op##_##suffix(a, b)
#elif defined(SK_X86)
#define SK_PICK(op, compare, suffix, V, Bits) _mm_##op##_##suffix(a, b)
#elif BYTES
#define SK_PICK(op, compare, suffix, V, Bits)                                                 \
    (V)(((Bits)(a compare b) & (Bits)a) | (~(Bits)(a compare b) & (Bits)b))
#else
#define SK_PICK(op, compare, suffix, V, Bits) (a compare b ? a : b)
#endif
TARGET SK_INLINE VD ISA(max_f64)(VD a, VD b) { return SK_PICK(max, >, pd, VD, VL); }
TARGET SK_INLINE VD ISA(min_f64)(VD a, VD b) { return SK_PICK(min, <, pd, VD, VL); }
TARGET SK_INLINE VF ISA(max_f32)(VF a, VF b) { return SK_PICK(max, >, ps, VF, VI); }
TARGET SK_INLINE VF ISA(min_f32)(VF a, VF b) { return SK_PICK(min, <, ps, VF, VI); }
#undef SK_PICK

/* a < b ? yes : no, lane by lane. */
TARGET SK_INLINE VD ISA(if_less)(VD a, VD b, VD yes, VD no) {
#if BYTES == 64
    return _mm512_mask_blend_pd(_mm512_cmp_pd_mask(a, b, _CMP_LT_OQ), no, yes);
#elif BYTES
    return (VD)(((VL)(a < b) & (VL)yes) | (~(VL)(a < b) & (VL)no));
#else
    return a < b ? yes : no;
#endif
}

/* LANES floats, as doubles. */
TARGET SK_INLINE VD ISA(widen)(const float *x) {
#if BYTES == 64
    return _mm512_cvtps_pd(_mm256_loadu_ps(x));
#elif BYTES == 32
    return _mm256_cvtps_pd(_mm_loadu_ps(x));
#elif BYTES
    return __builtin_convertvector(*(const ISA(vh) *)x, VD);
#else
    return *x;
#endif
}

TARGET SK_INLINE double ISA(sum)(VD x) {
#if BYTES == 64
    return _mm512_reduce_add_pd(x);
#elif BYTES == 32
    return (x[0] + x[2]) + (x[1] + x[3]);
#elif BYTES
    return x[0] + x[1];
#else
    return x;
#endif
}

TARGET SK_INLINE double ISA(largest)(VD x) {
#if BYTES == 64
    return _mm512_reduce_max_pd(x);
#elif BYTES
    double best = x[0];
    for (int k = 1; k < LANES; k++) best = x[k] > best ? x[k] : best;
    return best;
#else
    return x;
#endif
}
