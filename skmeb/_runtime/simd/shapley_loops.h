/* out[k] += (a[k] - b[k]) * the integral over [0, 1] of the product over l != k of
 * b[l] + t (a[l] - b[l]). Each of a, b, out and the scratch `before` has d lines of a tile.
 * A factor may be 0, so the product without it is that of those before it and those after. */
TARGET static void ISA(shapley)(const double *a, const double *b, ptrdiff_t d, const double *nodes,
                                const double *weights, ptrdiff_t count, double *before,
                                double *out) {
    for (ptrdiff_t first = 0; first < SK_SHAPLEY_TILE; first += 4 * LANES)
        for (ptrdiff_t node = 0; node < count; node++) {
            VD t = SPLAT(VD, nodes[node]), product[4];
            SK_UNROLL for (int v = 0; v < 4; v++) product[v] = SPLAT(VD, weights[node]);
            for (ptrdiff_t k = 0; k < d; k++)
                SK_UNROLL for (int v = 0; v < 4; v++) {
                    ptrdiff_t at = k * SK_SHAPLEY_TILE + first + v * LANES;
                    VD start = AT(b + at), change = AT(a + at) - start;
                    AT(before + at) = product[v] * change;
                    product[v] *= start + t * change;
                }
            SK_UNROLL for (int v = 0; v < 4; v++) product[v] = SPLAT(VD, 1.0);
            for (ptrdiff_t k = d - 1; k >= 0; k--)
                SK_UNROLL for (int v = 0; v < 4; v++) {
                    ptrdiff_t at = k * SK_SHAPLEY_TILE + first + v * LANES;
                    VD start = AT(b + at), change = AT(a + at) - start;
                    AT(out + at) += AT(before + at) * product[v];
                    product[v] *= start + t * change;
                }
        }
}
