/* One instruction set's copy of the loops in planes.h. */

/* out = |T p|^2 for each point p = (x, y, z). T is 3 x 3. */
TARGET static inline void ISA(squared_lengths)(const double *T, const double *x,
                                               const double *y, const double *z, ptrdiff_t n,
                                               double *out) {
    for (ptrdiff_t i = 0; i < n; i += LANES) {
        VD a = AT(x + i), b = AT(y + i), c = AT(z + i);
        VD u = T[0] * a + T[1] * b + T[2] * c, v = T[3] * a + T[4] * b + T[5] * c;
        VD w = T[6] * a + T[7] * b + T[8] * c;
        AT(out + i) = u * u + v * v + w * w;
    }
}

/* out = the largest of normal . p - level, over m planes of four numbers each. */
TARGET static inline void ISA(greatest_excess)(const double *planes, ptrdiff_t m, const double *x,
                                               const double *y, const double *z, ptrdiff_t n,
                                               double *out) {
    for (ptrdiff_t i = 0; i < n; i += 4 * LANES) {
        VD top[4];
        SK_UNROLL for (int k = 0; k < 4; k++) top[k] = SPLAT(VD, -HUGE_VAL);
        for (const double *p = planes; p < planes + 4 * m; p += 4)
            SK_UNROLL for (int k = 0; k < 4; k++) {
                ptrdiff_t at = i + k * LANES;
                VD excess = p[0] * AT(x + at) - p[3] + p[1] * AT(y + at) + p[2] * AT(z + at);
                top[k] = ISA(max_f64)(top[k], excess);
            }
        SK_UNROLL for (int k = 0; k < 4; k++) AT(out + i + k * LANES) = top[k];
    }
}
