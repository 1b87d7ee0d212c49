/* The loop of decay.h for one instruction set. */

/* 2^x for x <= 0, to float32's last digit or so: at a large C, errors in the kernel add up.
 * The floor keeps products with the result clear of denormals, which are slow. */
TARGET SK_INLINE VF ISA(power_of_two)(VF x) {
    static const float taylor[] = {1.5252734e-5f, 1.5403530e-4f, 1.3333558e-3f, 9.6181291e-3f,
                                   5.5504109e-2f, 2.4022651e-1f, 6.9314718e-1f, 1.0f};
    const float rounder = 12582912.0f; /* Adding 1.5 * 2^23 leaves the integer in the low bits. */
    x = ISA(max_f32)(x, SPLAT(VF, -60.0f));
    VF rounded = x + rounder, f = x - (rounded - rounder), p = SPLAT(VF, taylor[0]);
    SK_UNROLL for (int k = 1; k < 8; k++) p = p * f + taylor[k];
    return ISA(real_f32)(ISA(bits_f32)(p) + (ISA(bits_f32)(rounded) << 23));
}

/* out = 2^(-rate * distances). The two may be the same array. */
TARGET static inline void ISA(decay)(const float *distances, float rate, float *out, ptrdiff_t n) {
    const ptrdiff_t width = sizeof(VF) / sizeof(float);
    ptrdiff_t i = 0;
    for (; i + width <= n; i += width)
        *(VF *)(out + i) = ISA(power_of_two)(*(const VF *)(distances + i) * -rate);
    VF rest = {0};
    memcpy(&rest, distances + i, (n - i) * sizeof(float));
    rest = ISA(power_of_two)(rest * -rate);
    memcpy(out + i, &rest, (n - i) * sizeof(float));
}
