/* One instruction set's copy of the loops in abreast.h. */

#define EACH_VECTOR SK_UNROLL for (ptrdiff_t j = 0, at = 0; at < SK_ABREAST; j++, at += LANES)

/* One coordinate step of every class on one row, whose coefficients are `u`. Returns whether the
 * row stays active: it moved for some class, or has a slope within `firm`. */
TARGET static inline int ISA(step_abreast)(
    sk_abreast_sweep *sweep, const sk_abreast_row *row, const double *values,
    const int32_t *columns, ptrdiff_t count, double *u, double *w
) {
    const VD zero = SPLAT(VD, 0.0), one = SPLAT(VD, 1.0), cap = SPLAT(VD, row->cap);
    VD sums[SK_ABREAST / LANES], steps[SK_ABREAST / LANES], moved = zero, nearest = -one * HUGE_VAL;
    EACH_VECTOR sums[j] = zero;
    for (ptrdiff_t k = 0; k < count; k++)
        EACH_VECTOR sums[j] += values[k] * AT(w + (ptrdiff_t)columns[k] * SK_ABREAST + at);
    EACH_VECTOR {
        VD apart = AT(sweep->classes + at) - row->label;
        VD sign = ISA(if_less)(zero, apart * apart, -one, one), old = sign * AT(u + at);
        VD excess = one - sign * (sums[j] + AT(sweep->intercepts + at));
        VD slope = excess - row->ridge * old, loss = ISA(max_f64)(excess, zero);
        if (row->ridge) {
            VD best = loss * (1 / row->ridge);
            AT(sweep->gaps + at) += (best - old) * (excess - 0.5 * row->ridge * (best + old));
        } else {
            AT(sweep->gaps + at) += cap * loss - old * excess;
        }
        VD next = ISA(min_f64)(ISA(max_f64)(old + row->reach * slope, zero), cap);
        AT(u + at) = sign * next;
        steps[j] = sign * (next - old);
        VD size = ISA(max_f64)(steps[j], -steps[j]);
        AT(sweep->totals + at) += steps[j];
        AT(sweep->intercepts + at) += sweep->gain * steps[j];
        AT(sweep->steepest + at) = ISA(max_f64)(AT(sweep->steepest + at), size * (1 / row->reach));
        moved = ISA(max_f64)(moved, size);
        nearest = ISA(max_f64)(nearest, ISA(min_f64)(excess, -excess));
    }
    if (!(ISA(largest)(moved) > 0)) return -ISA(largest)(nearest) <= sweep->firm;
    for (ptrdiff_t k = 0; k < count; k++) {
        double value = values[k], *line = w + (ptrdiff_t)columns[k] * SK_ABREAST;
        EACH_VECTOR AT(line + at) += value * steps[j];
    }
    return 1;
}

#undef EACH_VECTOR

/* `vectors` vectors of the sum in `mix_lines`, held in registers while the entries pass. The last
 * begins at `last`, which may overlap the one before it. */
TARGET SK_INLINE void ISA(mix_block)(
    const double *values, const int32_t *columns, ptrdiff_t count, const double *lines,
    ptrdiff_t width, double *out, int vectors, ptrdiff_t last
) {
    VD sums[8];
    SK_UNROLL for (int j = 0; j < vectors; j++) sums[j] = SPLAT(VD, 0.0);
    for (ptrdiff_t k = 0; k < count; k++) {
        if (!values[k]) continue;
        const double *line = lines + (columns ? columns[k] : k) * width;
        SK_UNROLL for (int j = 0; j < vectors; j++)
            sums[j] += values[k] * AT(line + (j < vectors - 1 ? j * LANES : last));
    }
    SK_UNROLL for (int j = 0; j < vectors; j++)
        AT(out + (j < vectors - 1 ? j * LANES : last)) = sums[j];
}

/* out = the sum of values[k] * lines[columns[k]], for lines of `width` >= SK_ABREAST weights.
 * A dense row has no `columns`. */
TARGET static inline void ISA(mix_lines)(
    const double *values, const int32_t *columns, ptrdiff_t count, const double *lines,
    ptrdiff_t width, double *out
) {
    for (ptrdiff_t at = 0; at < width;) {
        ptrdiff_t left = (width - at + LANES - 1) / LANES;
        int vectors = left >= 8 ? 8 : left >= 4 ? 4 : left >= 2 ? 2 : 1;
        ptrdiff_t last = vectors == left ? width - at - LANES : (vectors - 1) * LANES;
#define SK_MIX(n) ISA(mix_block)(values, columns, count, lines + at, width, out + at, n, last)
        if (vectors == 8) SK_MIX(8);
        else if (vectors == 4) SK_MIX(4);
        else if (vectors == 2) SK_MIX(2);
        else SK_MIX(1);
#undef SK_MIX
        at += vectors * LANES;
    }
}
