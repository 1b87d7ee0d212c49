/* out = |factor x|^2 for each x of the tile. Row k of the factor ends at column d - rank + k. */
TARGET static void ISA(quadratic_form)(const double *factor, ptrdiff_t rank, ptrdiff_t d,
                                       const double *tile, double *out) {
    for (ptrdiff_t first = 0; first < SK_FORM_ROWS; first += 4 * LANES) {
        VD total[4] = {0};
        for (ptrdiff_t k = 0; k < rank; k++) {
            VD y[4] = {0};
            for (ptrdiff_t j = 0; j <= d - rank + k; j++) {
                const double *x = tile + j * SK_FORM_ROWS + first;
                VD entry = SPLAT(VD, factor[k * d + j]);
                SK_UNROLL for (int v = 0; v < 4; v++) y[v] += entry * AT(x + v * LANES);
            }
            SK_UNROLL for (int v = 0; v < 4; v++) total[v] += y[v] * y[v];
        }
        SK_UNROLL for (int v = 0; v < 4; v++) AT(out + first + v * LANES) = total[v];
    }
}
