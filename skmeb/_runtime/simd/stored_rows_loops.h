/* One instruction set's copy of the loops in stored_rows.h. */

/* out[:n] += sum of coef[j] * rows[j][:n], over SK_ROWS_AT_ONCE rows. */
TARGET static inline void ISA(add_rows)(const double *const *rows, const double *coef, ptrdiff_t n,
                                        double *out) {
    const double *row[SK_ROWS_AT_ONCE];
    double factor[SK_ROWS_AT_ONCE];
    ptrdiff_t k = 0;
    for (int j = 0; j < SK_ROWS_AT_ONCE; j++) {
        row[j] = rows[j];
        factor[j] = coef[j];
    }
    for (; k + LANES <= n; k += LANES) {
        VD sum = AT(out + k);
        SK_UNROLL for (int j = 0; j < SK_ROWS_AT_ONCE; j++) sum += factor[j] * AT(row[j] + k);
        AT(out + k) = sum;
    }
    for (; k < n; k++)
        for (int j = 0; j < SK_ROWS_AT_ONCE; j++) out[k] += factor[j] * row[j][k];
}

/* out[j] += (rows[j][:n] - origin) . w, over SK_ROWS_AT_ONCE rows. */
TARGET static inline void ISA(dot_rows)(const double *const *rows, const double *origin,
                                        const double *w, ptrdiff_t n, double *out) {
    VD lanes[SK_ROWS_AT_ONCE] = {0};
    double rest[SK_ROWS_AT_ONCE] = {0};
    ptrdiff_t k = 0;
    for (; k + LANES <= n; k += LANES) {
        VD centre = AT(origin + k), weight = AT(w + k);
        SK_UNROLL for (int j = 0; j < SK_ROWS_AT_ONCE; j++)
            lanes[j] += (AT(rows[j] + k) - centre) * weight;
    }
    for (; k < n; k++)
        SK_UNROLL for (int j = 0; j < SK_ROWS_AT_ONCE; j++)
            rest[j] += (rows[j][k] - origin[k]) * w[k];
    SK_UNROLL for (int j = 0; j < SK_ROWS_AT_ONCE; j++) out[j] += ISA(sum)(lanes[j]) + rest[j];
}
