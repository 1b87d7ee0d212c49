/* One instruction set's copy of the loops in vector.h. */

TARGET static inline double ISA(dot)(const double *x, const double *y, ptrdiff_t n) {
    VD even = {0}, odd = {0};
    ptrdiff_t k = 0;
    for (; k + 2 * LANES <= n; k += 2 * LANES) {
        even += AT(x + k) * AT(y + k);
        odd += AT(x + k + LANES) * AT(y + k + LANES);
    }
    for (; k + LANES <= n; k += LANES) even += AT(x + k) * AT(y + k);
    double total = ISA(sum)(even + odd);
    for (; k < n; k++) total += x[k] * y[k];
    return total;
}

TARGET static inline double ISA(total)(const double *x, ptrdiff_t n) {
    VD lanes = {0};
    ptrdiff_t k = 0;
    for (; k + LANES <= n; k += LANES) lanes += AT(x + k);
    double total = ISA(sum)(lanes);
    for (; k < n; k++) total += x[k];
    return total;
}

TARGET static inline void ISA(axpy)(double a, const double *x, double *y, ptrdiff_t n) {
    ptrdiff_t k = 0;
    for (; k + LANES <= n; k += LANES) AT(y + k) += a * AT(x + k);
    for (; k < n; k++) y[k] += a * x[k];
}

/* Run `wide` on each vector x of the centred row, then `narrow` on each entry x left over. */
#define SK_SWEEP_AS(Real, load, wide, narrow)                                                 \
    {                                                                                         \
        const Real *entries = (const Real *)row;                                              \
        ptrdiff_t k = 0;                                                                      \
        for (; k + LANES <= n; k += LANES) {                                                  \
            VD x = load(entries + k) - AT(origin + k);                                        \
            wide;                                                                             \
        }                                                                                     \
        for (int left = 1; left < LANES && k < n; left++, k++) {                              \
            double x = entries[k] - origin[k];                                                \
            narrow;                                                                           \
        }                                                                                     \
    }
#define SK_SWEEP(wide, narrow)                                                                \
    if (single) SK_SWEEP_AS(float, ISA(widen), wide, narrow)                                  \
    else SK_SWEEP_AS(double, AT, wide, narrow)
#define SK_ROW const void *row, int single, const double *origin, ptrdiff_t n

TARGET static inline void ISA(row_copy)(SK_ROW, double *out) {
    SK_SWEEP(AT(out + k) = x, out[k] = x)
}

TARGET static inline double ISA(row_dot)(SK_ROW, const double *w) {
    VD lanes = {0};
    double rest = 0;
    SK_SWEEP(lanes += x * AT(w + k), rest += x * w[k])
    return ISA(sum)(lanes) + rest;
}

TARGET static inline void ISA(row_axpy)(SK_ROW, double a, double *w) {
    SK_SWEEP(AT(w + k) += a * x, w[k] += a * x)
}

/* The squared distance to `point`. */
TARGET static inline double ISA(row_distance)(SK_ROW, const double *point) {
    VD lanes = {0};
    double rest = 0;
    SK_SWEEP((x -= AT(point + k), lanes += x * x), (x -= point[k], rest += x * x))
    return ISA(sum)(lanes) + rest;
}

/* Add the row to weighted column sums and sums of squares; return its squared norm. */
TARGET static inline double ISA(row_moments)(SK_ROW, double weight, double *sums,
                                             double *squares) {
    VD lanes = {0};
    double rest = 0;
    SK_SWEEP((AT(sums + k) += weight * x, x *= x, AT(squares + k) += weight * x, lanes += x),
             (sums[k] += weight * x, x *= x, squares[k] += weight * x, rest += x))
    return ISA(sum)(lanes) + rest;
}

#undef SK_SWEEP_AS
#undef SK_SWEEP
#undef SK_ROW
