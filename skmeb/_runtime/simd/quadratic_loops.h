/* out = |factor x|^2 for each x of the tile. Row k of the factor ends at column d - rank + k.
   Rows are taken in pairs, so that each load of x feeds two multiply-adds. */
TARGET static void ISA(quadratic_form)(const double *factor, ptrdiff_t rank, ptrdiff_t d,
                                       const double *tile, double *out) {
    for (ptrdiff_t first = 0; first < SK_FORM_ROWS; first += 4 * LANES) {
        VD total[4] = {0};
        /* With an odd rank, the first pair has only its second row. */
        for (ptrdiff_t k = 1 - rank % 2; k < rank; k += 2) {
            const double *second = factor + k * d, *above = k ? second - d : second;
            const double *x = tile + first;
            ptrdiff_t last = d - rank + k;
            VD y[4] = {0}, z[4] = {0};
            for (ptrdiff_t j = 0; j < last; j++, x += SK_FORM_ROWS) {
                VD a = SPLAT(VD, above[j]), b = SPLAT(VD, second[j]);
                SK_UNROLL for (int v = 0; v < 4; v++) {
                    VD value = AT(x + v * LANES);
                    y[v] += a * value;
                    z[v] += b * value;
                }
            }
            SK_UNROLL for (int v = 0; v < 4; v++) {
                z[v] += SPLAT(VD, second[last]) * AT(x + v * LANES);
                total[v] += z[v] * z[v];
                if (k) total[v] += y[v] * y[v];
            }
        }
        SK_UNROLL for (int v = 0; v < 4; v++) AT(out + first + v * LANES) = total[v];
    }
}
