/* One instruction set's copy of the loops in variables.h. */

TARGET SK_INLINE VD ISA(load)(const double *x, ptrdiff_t count) {
    if (count == LANES) return AT(x);
    VD lanes = {0};
    memcpy(&lanes, x, count * sizeof(double));
    return lanes;
}

TARGET SK_INLINE VD ISA(clip)(VD x, VD low, VD high) {
    return ISA(min_f64)(ISA(max_f64)(x, low), high);
}

/* Run the body on each vector of variables. The last is padded with zeros: variables that are
 * fixed at 0, and add nothing to any result. */
#define SK_EACH(...)                                                                          \
    const VD zero = {0}, kink = SPLAT(VD, v->kink);                                           \
    ptrdiff_t k = 0, count = LANES;                                                           \
    for (; k + LANES <= v->n; k += LANES) { __VA_ARGS__ }                                     \
    if ((count = v->n - k)) { __VA_ARGS__ }                                                   \
    (void)zero
#define GET(array) ISA(load)((array) + k, count)
#define PUT(array, x) \
    do { VD lanes = (x); memcpy((array) + k, &lanes, count * sizeof(double)); } while (0)
#define SHRINK(x) ((x) - ISA(clip)(x, -kink, kink))

/* The slope as each variable rises, or -inf if it cannot, and the slope just below it, or inf.
 * extremes[0] is the greatest of the first and extremes[1] the least of the second. */
TARGET static inline void ISA(slopes)(const sk_variables *v, double *rise, double *fall,
                                      double *extremes) {
    const VD never = SPLAT(VD, HUGE_VAL);
    VD highest = -never, lowest = never;
    SK_EACH(
        VD u = GET(v->u), slope = GET(v->g);
        if (v->ridge) slope -= GET(v->ridge) * u;
        VD up = ISA(if_less)(u, GET(v->upper), slope + ISA(if_less)(u, zero, kink, -kink), -never);
        VD down = ISA(if_less)(GET(v->lower), u, slope + ISA(if_less)(zero, u, -kink, kink), never);
        highest = ISA(max_f64)(highest, up);
        lowest = ISA(min_f64)(lowest, down);
        if (rise) { PUT(rise, up); PUT(fall, down); }
    );
    extremes[0] = ISA(largest)(highest);
    extremes[1] = -ISA(largest)(-lowest);
}

TARGET static inline ptrdiff_t ISA(count_free)(const sk_variables *v) {
    VD total = {0}, one = SPLAT(VD, 1.0);
    SK_EACH(
        VD u = GET(v->u), room = ISA(min_f64)(u - GET(v->lower), GET(v->upper) - u);
        total += ISA(if_less)(zero, ISA(min_f64)(room, ISA(max_f64)(u, -u)), one, zero);
    );
    (void)kink;
    return (ptrdiff_t)ISA(sum)(total);
}

/* How far above their lower bounds the variables would be in all, each at its best for t. */
TARGET static inline double ISA(demand)(const sk_variables *v, double t) {
    VD total = {0}, level = SPLAT(VD, t);
    SK_EACH(
        VD g = GET(v->g);
        total += ISA(if_less)(level, g - kink, GET(v->upper), zero)
               - ISA(if_less)(level, g + kink, GET(v->lower), zero);
    );
    return ISA(sum)(total);
}

/* Each variable's best value for the multiplier t, under a pull of mu towards its centre.
 * sums holds their total, their l1 norm, and how fast the total falls with t. */
TARGET static inline void ISA(respond)(const sk_variables *v, const double *g,
                                       const double *centre, double mu, double t, double *out,
                                       double *sums) {
    VD total = {0}, size = {0}, rate = {0}, slope = SPLAT(VD, mu ? 1 / mu : 0);
    SK_EACH(
        if (v->ridge) slope = 1.0 / ISA(max_f64)(mu + GET(v->ridge), SPLAT(VD, 1e-300));
        VD pull = GET(g) - t + mu * GET(centre), low = GET(v->lower), high = GET(v->upper);
        VD x = ISA(clip)(SHRINK(pull) * slope, low, high), magnitude = ISA(max_f64)(x, -x);
        VD room = ISA(min_f64)(ISA(min_f64)(x - low, high - x), magnitude);
        total += x;
        size += magnitude;
        rate += ISA(if_less)(zero, room, slope, zero);
        if (out) PUT(out, x);
    );
    sums[0] = ISA(sum)(total);
    sums[1] = ISA(sum)(size);
    sums[2] = ISA(sum)(rate);
}

TARGET static inline sk_sums ISA(measure)(const sk_variables *v, double t) {
    VD value = {0}, gap = {0}, quadratic = {0}, total = {0};
    SK_EACH(
        VD u = GET(v->u), g = GET(v->g), b = GET(v->b), low = GET(v->lower), high = GET(v->upper);
        VD residual = g - t, excess = SHRINK(residual), cost = kink * ISA(max_f64)(u, -u), loss;
        if (v->ridge) {
            VD ridge = ISA(max_f64)(GET(v->ridge), SPLAT(VD, 1e-300));
            VD best = ISA(clip)(excess / ridge, low, high);
            loss = best * (excess - 0.5 * ridge * best);
            cost += 0.5 * ridge * u * u;
        } else {
            loss = ISA(max_f64)(excess * high, excess * low);
        }
        value += 0.5 * u * (b + g) - cost;
        gap += loss - (u * residual - cost);
        quadratic += u * (b - g);
        total += u;
    );
    sk_sums sums = {ISA(sum)(value), ISA(sum)(gap), ISA(sum)(quadratic), ISA(sum)(total)};
    return sums;
}

#undef SK_EACH
#undef GET
#undef PUT
#undef SHRINK
