/* One instruction set's copy of the loops in gap_step.h. */

/* out = (1 - tau) a + tau b, exact where the two agree, so that a variable stays on its bound. */
TARGET static inline void ISA(mix)(sk_point out, sk_point a, sk_point b, double tau, ptrdiff_t n) {
    for (ptrdiff_t k = 0; k < n; k += LANES) {
        VD x = AT(a.x + k), g = AT(a.g + k);
        AT(out.x + k) = x + tau * (AT(b.x + k) - x);
        AT(out.g + k) = g + tau * (AT(b.g + k) - g);
    }
}

/* out = a - b. Return its squared length. */
TARGET static inline double ISA(subtract)(double *out, const double *a, const double *b,
                                          ptrdiff_t n) {
    VD squares = {0};
    for (ptrdiff_t k = 0; k < n; k += LANES) {
        VD d = AT(a + k) - AT(b + k);
        AT(out + k) = d;
        squares += d * d;
    }
    return ISA(sum)(squares);
}

/* Move u to V, where Qd = Q (V - beta), and put gamma 1 / tau times as far along that move.
 * Return the move's product with V - beta, which is negative if it went against the gradient. */
TARGET static inline double ISA(accept)(sk_point u, sk_point gamma, sk_point beta, const double *V,
                                        const double *Qd, double tau, ptrdiff_t n) {
    VD along = {0};
    const double beyond = 1 / tau - 1;
    for (ptrdiff_t k = 0; k < n; k += LANES) {
        VD x = AT(V + k), g = AT(beta.g + k) - AT(Qd + k), move = x - AT(u.x + k);
        along += move * (x - AT(beta.x + k));
        AT(gamma.x + k) = x + beyond * move;
        AT(gamma.g + k) = g + beyond * (g - AT(u.g + k));
        AT(u.x + k) = x;
        AT(u.g + k) = g;
    }
    return ISA(sum)(along);
}
