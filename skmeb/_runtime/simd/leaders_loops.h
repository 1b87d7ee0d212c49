/* One instruction set's copy of the loop in leaders.h. */

/* out[j] is the greatest sign * keys[i] - least among the i that equal j modulo `groups`, or 0 if
 * none is positive. Its bits under `mask` are replaced by those of i * factor. n and `groups` are
 * multiples of SK_PAD. */
TARGET static inline void ISA(leaders)(const double *keys, double sign, double least, ptrdiff_t n,
                                       uint64_t factor, uint64_t mask, ptrdiff_t groups,
                                       double *out) {
    const VD zero = {0}, most = SPLAT(VD, SK_BLOCKED);
    VL tags = *(const VL *)sk_first_positions * factor;
    memset(out, 0, groups * sizeof(double));
    for (ptrdiff_t first = 0; first < n; first += groups)
        for (ptrdiff_t k = 0; k < groups && first + k < n; k += LANES, tags += LANES * factor) {
            VD key = sign * AT(keys + first + k) - least;
            VL bits = (ISA(bits_f64)(ISA(min_f64)(key, most)) & ~mask) | (tags & mask);
            VD tagged = ISA(if_less)(zero, key, ISA(real_f64)(bits), zero);
            AT(out + k) = ISA(max_f64)(AT(out + k), tagged);
        }
}
