/* One instruction set's copy of the loops in pairwise.h. */

TARGET SK_INLINE VD ISA(tag)(VD x, ptrdiff_t k) {
    VL positions = *(const VL *)sk_first_positions + (uint64_t)k;
    return ISA(real_f64)((ISA(bits_f64)(x) & ~(uint64_t)(SK_POSITIONS - 1)) | positions);
}

/* g -= a * p + b * q. Then best[0] is the steepest way up and best[1] the steepest way down. */
TARGET static inline void ISA(shift_slopes)(double *g, double a, const double *p, double b,
                                     const double *q, const double *rise, const double *fall,
                                     ptrdiff_t n, double *best) {
    VD up = SPLAT(VD, -2 * SK_BLOCKED), down = up;
    for (ptrdiff_t k = 0; k < n; k += LANES) {
        VD slope = AT(g + k) - a * AT(p + k) - b * AT(q + k);
        AT(g + k) = slope;
        up = ISA(max_f64)(up, ISA(tag)(AT(rise + k) + slope, k));
        down = ISA(max_f64)(down, ISA(tag)(AT(fall + k) - slope, k));
    }
    best[0] = ISA(largest)(up);
    best[1] = ISA(largest)(down);
}

/* The variable whose fall gains most against the rise of one with slope `top` and row `p`. */
TARGET static inline ptrdiff_t ISA(best_partner)(const double *g, double top, const double *p,
                                          double corner, const double *diagonal,
                                          const double *fall, double flat, ptrdiff_t n) {
    VD best = SPLAT(VD, -2 * SK_BLOCKED);
    for (ptrdiff_t k = 0; k < n; k += LANES) {
        VD slope = ISA(max_f64)(top - AT(g + k), (VD){0});
        VD curvature = ISA(max_f64)(corner + AT(diagonal + k) - 2 * AT(p + k), SPLAT(VD, flat));
        VD inverse = ISA(real_f64)(SK_INVERSE - ISA(bits_f64)(curvature));
        best = ISA(max_f64)(best, ISA(tag)(slope * slope * inverse + AT(fall + k), k));
    }
    return sk_position(ISA(largest)(best));
}
