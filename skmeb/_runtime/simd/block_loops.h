/* One instruction set's copy of the loops in block.h. */

/* out = scale * x, in float32. */
TARGET static inline void ISA(narrow)(const double *restrict x, double scale, float *restrict out,
                                      ptrdiff_t n) {
    const float coarse = SK_NEGLIGIBLE * (1 << 24);
    for (ptrdiff_t k = 0; k < n; k++) out[k] = ((float)(scale * x[k]) + coarse) - coarse;
}

/* sums = scale * x @ Q, over the rows whose weight exceeds `least`. Those are listed first, so that
 * a stretch of the sums can stay in registers while they pass. */
#define SK_STRETCH(V, vectors)                                                                \
    for (; k + vectors * width <= stride; k += vectors * width) {                             \
        V sum[vectors];                                                                       \
        SK_UNROLL for (int c = 0; c < vectors; c++) sum[c] = ((V *)(sums + k))[c];            \
        for (int r = 0; r < count; r++) SK_UNROLL for (int c = 0; c < vectors; c++)           \
            sum[c] += weights[r] * ((const V *)(rows[r] + k))[c];                             \
        SK_UNROLL for (int c = 0; c < vectors; c++) ((V *)(sums + k))[c] = sum[c];            \
    }
#define SK_PRODUCT(Real, V, scale, least)                                                     \
    const Real *rows[SK_STREAMS];                                                             \
    Real weights[SK_STREAMS];                                                                 \
    const ptrdiff_t width = sizeof(V) / sizeof(Real);                                         \
    memset(sums, 0, stride * sizeof(Real));                                                   \
    for (ptrdiff_t j = 0; j < m;) {                                                           \
        int count = 0;                                                                        \
        ptrdiff_t k = 0;                                                                      \
        for (; j < m && count < SK_STREAMS; j++) {                                            \
            rows[count] = Q + j * stride;                                                     \
            weights[count] = (Real)(scale * x[j]);                                            \
            count += !(fabs(x[j]) <= least);                                                  \
        }                                                                                     \
        SK_STRETCH(V, 8) SK_STRETCH(V, 7) SK_STRETCH(V, 6) SK_STRETCH(V, 5)                   \
        SK_STRETCH(V, 4) SK_STRETCH(V, 3) SK_STRETCH(V, 2) SK_STRETCH(V, 1)                   \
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

#undef SK_STRETCH
#undef SK_PRODUCT

/* out = clip(centre + (g - t) / mu), with t moved until out sums to `total`, if that is given.
 * Return what the sum still lacks, or NaN if t was not found. */
TARGET static inline double ISA(project)(const sk_variables *v, ptrdiff_t n, const double *g,
                                         const double *centre, double mu, const double *total,
                                         double *t, double *out) {
    const double *lower = v->lower, *upper = v->upper, step = 1 / mu;
    const VD zero = {0}, one = SPLAT(VD, 1.0);
    double left = -HUGE_VAL, right = HUGE_VAL, at = *t;
    for (int pass = 0; pass < SK_PROJECTION_PASSES; pass++) {
        VD sum = zero, size = zero, inside = zero;
        for (ptrdiff_t k = 0; k < n; k += LANES) {
            VD low = AT(lower + k), high = AT(upper + k);
            VD x = ISA(clip)(AT(centre + k) + step * (AT(g + k) - at), low, high);
            AT(out + k) = x;
            sum += x;
            size += ISA(max_f64)(x, -x);
            inside += ISA(if_less)(zero, ISA(min_f64)(x - low, high - x), one, zero);
        }
        if (!total) return 0;
        const double excess = ISA(sum)(sum) - *total, moving = ISA(sum)(inside);
        if (fabs(excess) <= SK_SUM_ROUNDING * ISA(sum)(size)) return *t = at, -excess;
        if (excess > 0) left = at;
        else right = at;
        /* On a flat stretch, stride out until some variable leaves its bound. */
        at += mu * excess * (moving ? 1 / moving : 1 << pass);
        if (!(left < at && at < right)) at = left / 2 + right / 2;
        if (!isfinite(at)) break;
    }
    return NAN;
}

/* The steepest feasible slope at u, along a pair of variables if there is a total. */
TARGET static inline double ISA(box_violation)(const sk_variables *v, ptrdiff_t n, const double *u,
                                               const double *g, int has_total) {
    const double *lower = v->lower, *upper = v->upper;
    const VD never = SPLAT(VD, -HUGE_VAL);
    VD up = never, down = never;
    for (ptrdiff_t k = 0; k < n; k += LANES) {
        VD x = AT(u + k), slope = AT(g + k);
        up = ISA(max_f64)(up, ISA(if_less)(x, AT(upper + k), slope, never));
        down = ISA(max_f64)(down, ISA(if_less)(AT(lower + k), x, -slope, never));
    }
    const double rise = ISA(largest)(up), fall = ISA(largest)(down);
    return has_total ? rise + fall : rise > fall ? rise : fall;
}
