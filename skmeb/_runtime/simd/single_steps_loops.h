/* One instruction set's copy of the loops in single_steps.h. */

#define SK_WIDTH ((ptrdiff_t)(sizeof(VF) / sizeof(float)))
#define SK_GET(array) (*(const VF *)((array) + k))

TARGET SK_INLINE VF ISA(tag_single)(VF x, VI positions) {
    return ISA(real_f32)((ISA(bits_f32)(x) & ~(uint32_t)(SK_SINGLE_POSITIONS - 1)) | positions);
}

TARGET SK_INLINE float ISA(largest_single)(VF x) {
#if BYTES == 64
    return _mm512_reduce_max_ps(x);
#elif BYTES == 32
    __m128 half = _mm_max_ps(_mm256_castps256_ps128(x), _mm256_extractf128_ps(x, 1));
    half = _mm_max_ps(half, _mm_movehl_ps(half, half));
    return _mm_cvtss_f32(_mm_max_ss(half, _mm_movehdup_ps(half)));
#elif BYTES
    float left = x[0] > x[1] ? x[0] : x[1], right = x[2] > x[3] ? x[2] : x[3];
    return left > right ? left : right;
#else
    return x;
#endif
}

/* g -= step * (p - q), whose difference is exact where the rows are alike and the step is long.
 * Returns the place of the greatest sign * g + offset. */
TARGET static inline ptrdiff_t ISA(steepest_single)(float *g, float step, const float *p,
                                                    const float *q, float sign,
                                                    const float *offset, ptrdiff_t n) {
    VF best = SPLAT(VF, -2 * SK_SINGLE_BLOCKED);
    VI positions = *(const VI *)sk_single_lanes;
    for (ptrdiff_t k = 0; k < n; k += SK_WIDTH, positions += (uint32_t)SK_WIDTH) {
        VF slope = SK_GET(g) - step * (SK_GET(p) - SK_GET(q));
        best = ISA(max_f32)(best, ISA(tag_single)(sign * slope + SK_GET(offset), positions));
        *(VF *)(g + k) = slope;
    }
    return sk_single_position(ISA(largest_single)(best));
}

/* The variable whose fall gains most against the rise of one with slope `top` and row `p`.
 * `violation` is set to the steepest slope of any such pair. */
TARGET static inline ptrdiff_t ISA(partner_single)(const float *g, float top, const float *p,
                                                   float corner, const float *diagonal,
                                                   const float *fall, float flat, ptrdiff_t n,
                                                   float *violation) {
    VF best = {0}, steepest = {0};
    VI positions = *(const VI *)sk_single_lanes;
    for (ptrdiff_t k = 0; k < n; k += SK_WIDTH, positions += (uint32_t)SK_WIDTH) {
        VF slope = ISA(max_f32)(top - SK_GET(g) + SK_GET(fall), (VF){0});
        VF curvature = ISA(max_f32)(corner + SK_GET(diagonal) - 2 * SK_GET(p), SPLAT(VF, flat));
        steepest = ISA(max_f32)(steepest, slope);
        best = ISA(max_f32)(best, ISA(tag_single)(slope * slope / curvature, positions));
    }
    *violation = ISA(largest_single)(steepest);
    return sk_single_position(ISA(largest_single)(best));
}

TARGET SK_INLINE void ISA(add_single_vector)(const float *const *rows, const float *coef,
                                             float rate, ptrdiff_t k, double *out) {
    VF sum = {0};
    if (rate) SK_UNROLL for (int j = 0; j < SK_SINGLE_ROWS; j++)
        sum += coef[j] * ISA(power_of_two)(SK_GET(rows[j]) * -rate);
    else SK_UNROLL for (int j = 0; j < SK_SINGLE_ROWS; j++) sum += coef[j] * SK_GET(rows[j]);
    for (ptrdiff_t half = 0; half < SK_WIDTH; half += LANES)
        AT(out + k + half) += ISA(widen)((const float *)&sum + half);
}

/* out[:n] += sum of coef[j] * rows[j][first:first + n], over SK_SINGLE_ROWS rows. With a rate, the
 * rows decay as they are read. */
TARGET static inline void ISA(add_single_rows)(const float *const *rows, const float *coef,
                                               float rate, ptrdiff_t first, ptrdiff_t n,
                                               double *out) {
    const float *row[SK_SINGLE_ROWS];
    float factor[SK_SINGLE_ROWS];
    for (int j = 0; j < SK_SINGLE_ROWS; j++) row[j] = rows[j] + first, factor[j] = coef[j];
    ptrdiff_t k = 0;
    for (; k + SK_WIDTH <= n; k += SK_WIDTH) ISA(add_single_vector)(row, factor, rate, k, out);
    if (k == n) return;
    float rest[SK_SINGLE_ROWS][SK_SINGLE_PAD] = {{0}};
    double sums[SK_SINGLE_PAD] = {0};
    for (int j = 0; j < SK_SINGLE_ROWS; j++)
        row[j] = (const float *)memcpy(rest[j], row[j] + k, (n - k) * sizeof(float));
    ISA(add_single_vector)(row, factor, rate, 0, sums);
    for (int lane = 0; k < n; k++, lane++) out[k] += sums[lane];
}

#undef SK_WIDTH
#undef SK_GET
