/* One instruction set's and one precision's copy of the loops in cholesky.h. */

#define WIDTH ((int)(sizeof(V) / sizeof(Real)))
#define ACROSS (SK_PANEL / WIDTH)          /* vectors in a row of a panel */
#define DOWN (ACROSS < 8 ? 8 / ACROSS : 1) /* rows whose sums fill eight registers */
#define ROW(pointer, c) (((V *)(pointer))[c])
#define EACH(index, count) SK_UNROLL for (int index = 0; index < (count); index++)
#define TILE(I, J) ((Real *)R + sk_panel_start(J) + (I) * SK_TILE)
#define FLUSH(x) (((x) + COARSE) - COARSE)

/* Rows first .. first + count of panel J = scale * values. */
TARGET static inline void OF(put_rows)(void *R, ptrdiff_t J, ptrdiff_t first, ptrdiff_t count,
                                       const double *values, ptrdiff_t stride, double scale) {
    Real *restrict out = TILE(0, J) + first * SK_PANEL;
    for (ptrdiff_t k = 0; k < count; k++)
        for (int c = 0; c < SK_PANEL; c++)
            out[k * SK_PANEL + c] = FLUSH((Real)(scale * values[k * stride + c]));
}

/* Take tiles start .. stop of panels I and J, which are finished, out of tile I of panel J. */
TARGET static inline void OF(update_tile)(void *R, ptrdiff_t I, ptrdiff_t J, ptrdiff_t start,
                                          ptrdiff_t stop) {
    Real *tile = TILE(I, J);
    for (; start < stop; start += SK_DEPTH) {
        const Real *left = TILE(start, I), *right = TILE(start, J);
        const ptrdiff_t size = (stop - start < SK_DEPTH ? stop - start : SK_DEPTH) * SK_TILE;
        for (int top = 0; top < SK_PANEL; top += DOWN) {
            V sums[DOWN][ACROSS];
            EACH(r, DOWN) EACH(c, ACROSS) sums[r][c] = (V){0};
            /* Each pass fetches its share of the next tiles. */
            ptrdiff_t ahead = SK_DEPTH * SK_TILE + top * SK_DEPTH * SK_PANEL;
            for (ptrdiff_t k = 0; k < size; k += 2 * SK_PANEL, ahead += 2 * DOWN) {
                sk_prefetch(left + ahead);
                sk_prefetch(right + ahead);
                EACH(next, 2) EACH(r, DOWN) EACH(c, ACROSS)
                    sums[r][c] += left[k + next * SK_PANEL + top + r] *
                                  ROW(right + k + next * SK_PANEL, c);
            }
            EACH(r, DOWN) EACH(c, ACROSS) ROW(tile + (top + r) * SK_PANEL, c) -= sums[r][c];
        }
    }
}

/* Follows the updates of a tile by all tiles above it. Returns 0 if a pivot is not positive. */
TARGET static inline int OF(finish_tile)(void *R, ptrdiff_t I, ptrdiff_t J) {
    Real *tile = TILE(I, J);
    const Real *corner = TILE(I, I);
    for (int r = 0; r < SK_PANEL; r++) {
        Real *row = tile + r * SK_PANEL;
        V sums[ACROSS];
        EACH(c, ACROSS) sums[c] = ROW(row, c);
        for (int k = 0; k < r; k++)
            EACH(c, ACROSS) sums[c] -= corner[k * SK_PANEL + r] * ROW(tile + k * SK_PANEL, c);
        Real inverse = corner[r * SK_PANEL + r];
        if (I == J) {
            EACH(c, ACROSS) ROW(row, c) = sums[c];
            if (!(row[r] > 0)) return 0;
            inverse = (Real)(1 / sqrt(row[r]));
        }
        EACH(c, ACROSS) ROW(row, c) = FLUSH(sums[c] * inverse);
        if (I == J) {
            memset(row, 0, r * sizeof(Real));
            row[r] = inverse;
        }
    }
    return 1;
}

/* Solving R^T y = x in place: take the known parts start .. stop out of part J. */
TARGET static inline void OF(forward_update)(const void *R, ptrdiff_t J, ptrdiff_t start,
                                             ptrdiff_t stop, void *vector) {
    const Real *panel = TILE(0, J);
    Real *x = vector;
    V sums[DOWN][ACROSS];
    EACH(r, DOWN) EACH(c, ACROSS) sums[r][c] = (V){0};
    for (ptrdiff_t k = start * SK_PANEL; k < stop * SK_PANEL; k += DOWN)
        EACH(r, DOWN) EACH(c, ACROSS) sums[r][c] += x[k + r] * ROW(panel + (k + r) * SK_PANEL, c);
    EACH(r, DOWN) EACH(c, ACROSS) ROW(x + J * SK_PANEL, c) -= sums[r][c];
}

TARGET static inline void OF(forward_finish)(const void *R, ptrdiff_t J, void *vector) {
    const Real *corner = TILE(J, J);
    Real *x = (Real *)vector + J * SK_PANEL;
    EACH(r, SK_PANEL) {
        const Real known = x[r] = FLUSH(x[r] * corner[r * SK_PANEL + r]);
        SK_UNROLL for (int c = r + 1; c < SK_PANEL; c++) x[c] -= known * corner[r * SK_PANEL + c];
    }
}

/* Solving R y = x in place: take the known parts start .. stop out of the parts first .. last,
 * which are at most SK_PANEL. */
TARGET static inline void OF(backward_update)(const void *R, ptrdiff_t first, ptrdiff_t last,
                                              ptrdiff_t start, ptrdiff_t stop, void *vector) {
    const ptrdiff_t count = (last - first) * SK_PANEL;
    Real *x = vector, sums[SK_TILE][WIDTH];
    memset(sums, 0, count * sizeof sums[0]);
    for (ptrdiff_t J = start; J < stop; J += 2) { /* An odd panel out is paired with zeros. */
        const int paired = J + 1 < stop;
        const Real *one = TILE(first, J), *other = TILE(first, J + paired);
        V a[ACROSS], b[ACROSS];
        EACH(c, ACROSS) a[c] = ROW(x + J * SK_PANEL, c);
        EACH(c, ACROSS) b[c] = ROW(x + (J + paired) * SK_PANEL, c) * (Real)paired;
        for (ptrdiff_t k = 0; k < count; k++) {
            V sum = ROW(sums[k], 0);
            EACH(c, ACROSS) sum += a[c] * ROW(one + k * SK_PANEL, c);
            EACH(c, ACROSS) sum += b[c] * ROW(other + k * SK_PANEL, c);
            ROW(sums[k], 0) = sum;
        }
    }
    for (ptrdiff_t k = 0; k < count; k++) {
        Real sum = 0;
        EACH(c, WIDTH) sum += sums[k][c];
        x[first * SK_PANEL + k] -= sum;
    }
}

TARGET static inline void OF(backward_finish)(const void *R, ptrdiff_t J, void *vector) {
    const Real *corner = TILE(J, J);
    Real *x = (Real *)vector + J * SK_PANEL;
    SK_UNROLL for (int c = SK_PANEL - 1; c >= 0; c--) {
        const Real known = x[c] = FLUSH(x[c] * corner[c * SK_PANEL + c]);
        EACH(r, c) x[r] -= known * corner[r * SK_PANEL + c];
    }
}

#undef WIDTH
#undef ACROSS
#undef DOWN
#undef ROW
#undef EACH
#undef TILE
#undef FLUSH
#undef Real
#undef V
#undef OF
#undef COARSE
