/* The loops of tile.h for one instruction set and one precision. */

#define WIDTH ((ptrdiff_t)(sizeof(V) / sizeof(Real)))
#define EACH_SOURCE SK_UNROLL for (int j = 0; j < SK_GROUP; j++)
#define EACH_HALF SK_UNROLL for (int h = 0; h < 2; h++)

TARGET SK_INLINE V OP(magnitude)(V x) { return OP(real)(OP(bits)(x) << 1 >> 1); }

/* Each step below is taken for CHAINS vectors before the next, since one alone would leave the
 * CPU waiting for each product. */
#define CHAINS 6
#define EACH_CHAIN SK_UNROLL for (int c = 0; c < CHAINS; c++)

/* Split 2^x as 2^f 2^k. x becomes 2^f - 1 + `one`, and `shift` is k in the place of a number's
 * exponent. Adding ROUNDER leaves the nearest integer in the low bits. */
TARGET SK_INLINE void OP(reduce)(V *x, Bits *shift, Real one) {
    static const Real series[] = SERIES;
    V f[CHAINS];
    EACH_CHAIN {
        V clipped = OP(max)(x[c], SPLAT(V, FLOOR)), rounded = clipped + ROUNDER;
        f[c] = clipped - (rounded - ROUNDER);
        shift[c] = OP(bits)(rounded) << MANTISSA;
        x[c] = SPLAT(V, series[0]);
    }
    SK_UNROLL for (size_t k = 1; k < sizeof series / sizeof *series; k++)
        EACH_CHAIN x[c] = x[c] * f[c] + series[k];
    EACH_CHAIN x[c] = x[c] * f[c] + one;
}

/* From e = exp(-2 |x|) - 1, which keeps its digits near 0. */
TARGET SK_INLINE void OP(tanh)(V *x) {
    V p[CHAINS];
    Bits shift[CHAINS];
    EACH_CHAIN p[c] = OP(magnitude)(x[c]) * (Real)(-2 * SK_LOG2_E);
    OP(reduce)(p, shift, 0);
    EACH_CHAIN {
        V power = OP(real)(OP(bits)(SPLAT(V, (Real)1)) + shift[c]);
        V e = power * p[c] + (power - (Real)1);
        Bits sign = OP(bits)(x[c]) ^ OP(bits)(OP(magnitude)(x[c]));
        x[c] = OP(real)(OP(bits)(OP(magnitude)(e / (e + (Real)2))) | sign);
    }
}

/* From products or exponents to kernel values, in place. */
TARGET SK_INLINE void OP(finish)(const sk_sources *s, int form, V *x) {
    if (form == SK_TANH) {
        OP(tanh)(x);
    } else if (form == SK_POWER) {
        V base[CHAINS];
        EACH_CHAIN base[c] = x[c], x[c] = SPLAT(V, (Real)1);
        for (int left = s->degree; left; left >>= 1) EACH_CHAIN {
            if (left & 1) x[c] *= base[c];
            base[c] *= base[c];
        }
    } else {
        Bits shift[CHAINS];
        OP(reduce)(x, shift, 1);
        EACH_CHAIN x[c] = OP(real)(OP(bits)(x[c]) + shift[c]);
        /* Less 2^FLOOR, so that far rows give exactly 0 and cannot decide a tied vote. */
        if (MANTISSA == 52) EACH_CHAIN x[c] -= (Real)3.054936363499605e-151;
    }
}

TARGET SK_INLINE void OP(group)(const sk_sources *s, int form, int sparse, ptrdiff_t first,
                                const V *panel, V tile[SK_GROUP][2]) {
    const Real *values = (const Real *)s->values, *norms = (const Real *)s->norms + first;
    const V *lines = panel + 2;
    EACH_SOURCE EACH_HALF {
        if (form == SK_POWER || form == SK_TANH) tile[j][h] = SPLAT(V, (Real)s->coef0);
        else if (form == SK_EXPANDED) tile[j][h] = -norms[j] - panel[h];
        else tile[j][h] = sparse ? -panel[h] : (V){0};
    }
    if (sparse) {
        const ptrdiff_t *starts = s->starts + first;
#define ADD_ENTRY(line, k)                                                                    \
    EACH_HALF {                                                                               \
        V x = lines[2 * (ptrdiff_t)s->lines[line] + h];                                       \
        if (form != SK_ABSOLUTE) tile[j][h] += x * values[k];                                 \
        else tile[j][h] += OP(magnitude)(x) - OP(magnitude)(x - values[k]);                   \
    }
        for (ptrdiff_t k = 0; k < s->shared && !s->by_differences; k++)
            EACH_SOURCE ADD_ENTRY(k, starts[j] + k)
        /* The sources take turns while all have entries left, so that no sum waits for itself. */
        ptrdiff_t shortest = starts[1] - starts[0];
        EACH_SOURCE if (starts[j + 1] - starts[j] < shortest) shortest = starts[j + 1] - starts[j];
        for (ptrdiff_t k = s->shared; k < shortest; k++)
            EACH_SOURCE ADD_ENTRY(starts[j] + k, starts[j] + k)
        EACH_SOURCE for (ptrdiff_t k = starts[j] + shortest; k < starts[j + 1]; k++) ADD_ENTRY(k, k)
#undef ADD_ENTRY
        for (ptrdiff_t k = 0; k < s->shared && s->by_differences; k++) EACH_SOURCE EACH_HALF {
            V step = lines[2 * (ptrdiff_t)s->lines[k] + h] - values[starts[j] + k];
            if (form == SK_ABSOLUTE) tile[j][h] -= OP(magnitude)(step);
            else tile[j][h] -= step * step;
        }
        return;
    }
    const ptrdiff_t width = s->width;
    values += first * width;
    for (ptrdiff_t k = 0; k < width; k++) EACH_SOURCE EACH_HALF {
        V x = lines[2 * k + h];
        Real value = values[j * width + k];
        if (form == SK_SQUARED) tile[j][h] -= (x - value) * (x - value);
        else if (form == SK_ABSOLUTE) tile[j][h] -= OP(magnitude)(x - value);
        else tile[j][h] += x * value;
    }
}

TARGET SK_INLINE void OP(sweep)(const sk_sources *s, int form, int sparse, ptrdiff_t first,
                                ptrdiff_t stop, const V *panel, double *out, ptrdiff_t stride) {
    union { V halves[2]; Real lanes[2 * WIDTH]; } result;
    V sums[2] = {0};
    for (ptrdiff_t group = first; group < stop; group += SK_GROUP) {
        V tile[SK_GROUP][2];
        OP(group)(s, form, sparse, group, panel, tile);
        SK_UNROLL for (int j = 0; j < SK_GROUP; j += CHAINS / 2) {
            V x[CHAINS];
            EACH_CHAIN x[c] = tile[j + c / 2][c % 2];
            OP(finish)(s, form, x);
            if (stride) EACH_CHAIN {
                result.halves[0] = x[c];
                double *place = out + (group - first + j + c / 2) * stride + c % 2 * WIDTH;
                for (int k = 0; k < WIDTH; k++) place[k] = result.lanes[k];
            } else EACH_CHAIN sums[c % 2] += ((const Real *)s->coef)[group + j + c / 2] * x[c];
        }
    }
    if (stride) return;
    EACH_HALF result.halves[h] = sums[h];
    for (int k = 0; k < 2 * WIDTH; k++) out[k] += result.lanes[k];
}

TARGET static inline void OP(tile)(const sk_sources *s, ptrdiff_t first, ptrdiff_t stop,
                            const void *panel, double *out, ptrdiff_t stride) {
#define SWEEP(form, sparse) OP(sweep)(s, form, sparse, first, stop, (const V *)panel, out, stride)
    if (s->form == SK_SQUARED) SWEEP(SK_SQUARED, 0);
    else if (s->form == SK_EXPANDED) s->starts ? SWEEP(SK_EXPANDED, 1) : SWEEP(SK_EXPANDED, 0);
    else if (s->form == SK_ABSOLUTE) s->starts ? SWEEP(SK_ABSOLUTE, 1) : SWEEP(SK_ABSOLUTE, 0);
    else if (s->form == SK_TANH) s->starts ? SWEEP(SK_TANH, 1) : SWEEP(SK_TANH, 0);
    else s->starts ? SWEEP(SK_POWER, 1) : SWEEP(SK_POWER, 0);
#undef SWEEP
}

/* Reading many rows side by side also overlaps their waits for memory. */
TARGET SK_INLINE void OP(pack_as)(const void *const *rows, int from_single, const double *origin,
                                  ptrdiff_t d, double scale, int absolute, Real *panel) {
    enum { PARTS = 2 * WIDTH / LANES };
    typedef union { VD whole; double lanes[LANES]; } Part;
    Part norms[PARTS] = {0};
    for (ptrdiff_t k = 0; k < d; k++) SK_UNROLL for (int p = 0; p < PARTS; p++) {
        Part x;
        SK_UNROLL for (int lane = 0; lane < LANES; lane++) {
            const void *row = rows[p * LANES + lane];
            x.lanes[lane] = from_single ? ((const float *)row)[k] : ((const double *)row)[k];
        }
        x.whole = (x.whole - origin[k]) * scale;
        if (absolute) norms[p].whole += ISA(max_f64)(x.whole, -x.whole);
        else norms[p].whole += x.whole * x.whole;
        OP(narrow)(x.whole, panel + 2 * WIDTH * (k + 1) + p * LANES);
    }
    for (int p = 0; p < PARTS; p++) OP(narrow)(norms[p].whole, panel + p * LANES);
}

TARGET static inline void OP(pack)(const void *const *rows, int from_single, const double *origin,
                                   ptrdiff_t d, double scale, int absolute, void *panel) {
    if (from_single) OP(pack_as)(rows, 1, origin, d, scale, absolute, (Real *)panel);
    else OP(pack_as)(rows, 0, origin, d, scale, absolute, (Real *)panel);
}

#undef WIDTH
#undef EACH_SOURCE
#undef EACH_HALF
#undef EACH_CHAIN
#undef CHAINS
#undef Real
#undef V
#undef Bits
#undef OP
#undef MANTISSA
#undef ROUNDER
#undef FLOOR
#undef SERIES
