/* One instruction set's copy of the loop in scatter.h. */

/* Four lines of the sum by `vectors` vectors, held in registers while the rows pass. */
TARGET SK_INLINE void ISA(scatter_block)(
    const double *left, const double *right, ptrdiff_t count, ptrdiff_t width, double *total,
    int vectors
) {
    VD sums[4][3];
    SK_UNROLL for (int j = 0; j < 4; j++)
        SK_UNROLL for (int k = 0; k < vectors; k++) sums[j][k] = AT(total + j * width + k * LANES);
    for (ptrdiff_t i = 0; i < count; i++, left += width, right += width)
        SK_UNROLL for (int j = 0; j < 4; j++)
            SK_UNROLL for (int k = 0; k < vectors; k++)
                sums[j][k] += left[j] * AT(right + k * LANES);
    SK_UNROLL for (int j = 0; j < 4; j++)
        SK_UNROLL for (int k = 0; k < vectors; k++) AT(total + j * width + k * LANES) = sums[j][k];
}

/* total += rows^T diag(weights) rows, in the lower triangle and a little past it. `scaled` is
 * room for as many rows. */
TARGET static void ISA(scatter)(
    const double *rows, const double *weights, ptrdiff_t count, ptrdiff_t width, double *scaled,
    double *total
) {
    for (ptrdiff_t i = 0; i < count; i++)
        for (ptrdiff_t k = 0; k < width; k += LANES)
            AT(scaled + i * width + k) = weights[i] * AT(rows + i * width + k);
    for (ptrdiff_t j = 0; j < width; j += 4) {
        for (ptrdiff_t k = 0; k < j + 4; k += 3 * LANES) {
            const double *left = scaled + j, *right = rows + k;
            double *out = total + j * width + k;
            if (k + 2 * LANES < j + 4) ISA(scatter_block)(left, right, count, width, out, 3);
            else if (k + LANES < j + 4) ISA(scatter_block)(left, right, count, width, out, 2);
            else ISA(scatter_block)(left, right, count, width, out, 1);
        }
    }
}
