/* The loops of tile.h for one instruction set and one precision. */

#define WIDTH ((ptrdiff_t)(sizeof(V) / sizeof(Real)))
#define EACH_SOURCE SK_UNROLL for (int j = 0; j < SK_GROUP; j++)
#define EACH_HALF SK_UNROLL for (int h = 0; h < 2; h++)

TARGET SK_INLINE V OP(magnitude)(V x) { return OP(real)(OP(bits)(x) << 1 >> 1); }

/* For x <= 0, 2^x = 2^f 2^k. Returns 2^f - 1 + `one`, and k as `shift`, in the place of a
 * number's exponent. Adding ROUNDER leaves the nearest integer in the low bits. */
TARGET SK_INLINE V OP(reduce)(V x, Bits *shift, Real one) {
    static const Real series[] = SERIES;
    x = OP(max)(x, SPLAT(V, FLOOR));
    V rounded = x + ROUNDER;
    V f = x - (rounded - ROUNDER);
    V p = SPLAT(V, series[0]);
    SK_UNROLL for (size_t k = 1; k < sizeof series / sizeof *series; k++) p = p * f + series[k];
    *shift = OP(bits)(rounded) << MANTISSA;
    return p * f + one;
}

TARGET SK_INLINE V OP(exp2)(V x) {
    Bits shift;
    V p = OP(reduce)(x, &shift, 1);
    return OP(real)(OP(bits)(p) + shift);
}

/* From e = exp(-2 |x|) - 1, which keeps its digits near 0. */
TARGET SK_INLINE V OP(tanh)(V x) {
    Bits shift;
    V size = OP(magnitude)(x);
    V p = OP(reduce)(size * (Real)(-2 * SK_LOG2_E), &shift, 0);
    V power = OP(real)(OP(bits)(SPLAT(V, (Real)1)) + shift);
    V e = power * p + (power - (Real)1);
    return OP(real)(OP(bits)(OP(magnitude)(e / (e + (Real)2))) | (OP(bits)(x) ^ OP(bits)(size)));
}

TARGET SK_INLINE V OP(finish)(const sk_sources *s, int form, V x) {
    if (form == SK_TANH) return OP(tanh)(x);
    if (form == SK_POWER) {
        V result = SPLAT(V, (Real)1);
        for (int left = s->degree; left; left >>= 1, x *= x)
            if (left & 1) result *= x;
        return result;
    }
    return OP(exp2)(form == SK_SQUARED ? x : OP(min)(x, (V){0}));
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
        EACH_SOURCE for (ptrdiff_t k = starts[j] + s->direct; k < starts[j + 1]; k++) EACH_HALF {
            V x = lines[2 * (ptrdiff_t)s->lines[k] + h];
            if (form != SK_ABSOLUTE) tile[j][h] += x * values[k];
            else tile[j][h] += OP(magnitude)(x) - OP(magnitude)(x - values[k]);
        }
        for (ptrdiff_t k = 0; k < s->direct; k++) EACH_SOURCE EACH_HALF {
            V step = lines[2 * (ptrdiff_t)s->lines[starts[0] + k] + h] - values[starts[j] + k];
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
        if (stride) EACH_SOURCE {
            EACH_HALF result.halves[h] = OP(finish)(s, form, tile[j][h]);
            for (int k = 0; k < 2 * WIDTH; k++) out[k] = result.lanes[k];
            out += stride;
        } else EACH_SOURCE EACH_HALF {
            sums[h] += ((const Real *)s->coef)[group + j] * OP(finish)(s, form, tile[j][h]);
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

#undef WIDTH
#undef EACH_SOURCE
#undef EACH_HALF
#undef Real
#undef V
#undef Bits
#undef OP
#undef MANTISSA
#undef ROUNDER
#undef FLOOR
#undef SERIES
