/* One instruction set's copy of the loops in heights.h. */

/* `vectors` vectors of faces against all rows. No height leaves the registers. */
TARGET SK_INLINE void ISA(raise_block)(
    const double *rows, ptrdiff_t count, ptrdiff_t d, const double *faces, ptrdiff_t m,
    double *tops, int vectors
) {
    for (const double *x = rows; x < rows + count * d; x += SK_ROWS_PAD * d) {
        VD sums[SK_ROWS_PAD][3];
        SK_UNROLL for (int i = 0; i < SK_ROWS_PAD; i++)
            SK_UNROLL for (int j = 0; j < vectors; j++) sums[i][j] = SPLAT(VD, 0.0);
        for (ptrdiff_t k = 0; k < d; k++)
            SK_UNROLL for (int i = 0; i < SK_ROWS_PAD; i++)
                SK_UNROLL for (int j = 0; j < vectors; j++)
                    sums[i][j] += x[i * d + k] * AT(faces + k * m + j * LANES);
        SK_UNROLL for (int j = 0; j < vectors; j++) {
            VD top = AT(tops + j * LANES);
            SK_UNROLL for (int i = 0; i < SK_ROWS_PAD; i++) top = ISA(max_f64)(top, sums[i][j]);
            AT(tops + j * LANES) = top;
        }
    }
}

/* tops = max(tops, each row @ faces), for `count` rows of d values, and d x m faces. */
TARGET static inline void ISA(raise_tops)(
    const double *rows, ptrdiff_t count, ptrdiff_t d, const double *faces, ptrdiff_t m, double *tops
) {
    for (ptrdiff_t j = 0; j < m; j += 3 * LANES) {
        if (j + 2 * LANES < m) ISA(raise_block)(rows, count, d, faces + j, m, tops + j, 3);
        else if (j + LANES < m) ISA(raise_block)(rows, count, d, faces + j, m, tops + j, 2);
        else ISA(raise_block)(rows, count, d, faces + j, m, tops + j, 1);
    }
}

/* Stretch the box to hold the rows. It is padded as faces are, and the rows are followed by as much
 * padding: what lands in the box's padding means nothing. */
TARGET static inline void ISA(widen_box)(
    const double *rows, ptrdiff_t count, ptrdiff_t d, double *lows, double *highs
) {
    for (ptrdiff_t k = 0; k < d; k += LANES) {
        VD low = AT(lows + k), high = AT(highs + k);
        for (ptrdiff_t i = 0; i < count; i++) {
            low = ISA(min_f64)(low, AT(rows + i * d + k));
            high = ISA(max_f64)(high, AT(rows + i * d + k));
        }
        AT(lows + k) = low;
        AT(highs + k) = high;
    }
}
