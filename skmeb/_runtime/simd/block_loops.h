/* One instruction set's copy of the loops in block.h. */

/* out = scale * x, in float32. */
TARGET static inline void ISA(narrow)(const double *restrict x, double scale, float *restrict out,
                                      ptrdiff_t n) {
    const float coarse = SK_NEGLIGIBLE * (1 << 24);
    for (ptrdiff_t k = 0; k < n; k++) out[k] = ((float)(scale * x[k]) + coarse) - coarse;
}

/* sums = scale * x @ Q, over the rows whose weight exceeds `least`. */
#define SK_PRODUCT(Real, V, scale, least)                                                     \
    const Real *rows[SK_STREAMS];                                                             \
    Real weights[SK_STREAMS];                                                                 \
    memset(sums, 0, stride * sizeof(Real));                                                   \
    for (ptrdiff_t j = 0; j < m;) {                                                           \
        int count = 0;                                                                        \
        for (; j < m && count < SK_STREAMS; j++) {                                            \
            rows[count] = Q + j * stride;                                                     \
            weights[count] = (Real)(scale * x[j]);                                            \
            count += !(fabs(x[j]) <= least);                                                  \
        }                                                                                     \
        if (!count) break;                                                                    \
        for (; count < SK_STREAMS; count++) rows[count] = rows[0], weights[count] = 0;        \
        V w[SK_STREAMS];                                                                      \
        SK_UNROLL for (int r = 0; r < SK_STREAMS; r++) w[r] = SPLAT(V, weights[r]);           \
        for (ptrdiff_t k = 0; k < stride; k += sizeof(V) / sizeof(Real)) {                    \
            V sum = *(V *)(sums + k);                                                         \
            SK_UNROLL for (int r = 0; r < SK_STREAMS; r++) sum += w[r] * *(V *)(rows[r] + k); \
            *(V *)(sums + k) = sum;                                                           \
        }                                                                                     \
    }

TARGET static inline void ISA(product)(const double *Q, ptrdiff_t m, ptrdiff_t stride,
                                       const double *x, double *sums) {
    SK_PRODUCT(double, VD, 1, 0)
}

/* out = unit * x @ Q. x is padded like a row, and `sums` is scratch. */
TARGET static inline void ISA(single_product)(const float *Q, double unit, ptrdiff_t m,
                                              ptrdiff_t stride, const double *x, float *sums,
                                              double *out) {
    VD sizes = SPLAT(VD, 1e-300);
    for (ptrdiff_t k = 0; k < stride; k += LANES)
        sizes = ISA(max_f64)(sizes, ISA(max_f64)(AT(x + k), -AT(x + k)));
    const double size = ISA(largest)(sizes), scale = 1 / size, least = SK_NEGLIGIBLE * size;
    SK_PRODUCT(float, VF, scale, least)
    for (ptrdiff_t k = 0; k < stride; k += LANES) AT(out + k) = unit * size * ISA(widen)(sums + k);
}

#undef SK_PRODUCT
