/* The loops of batch.h for one instruction set. */

/* out[i, j] = sum over k of |z[k, i] - z[k, j]|. Eight lines share each load. */
TARGET static void ISA(manhattan)(const float *z, ptrdiff_t d, ptrdiff_t n, float *out) {
    const ptrdiff_t width = sizeof(VF) / sizeof(float);
    for (ptrdiff_t i = 0; i < n; i += 8)
        for (ptrdiff_t j = 0; j < i + 8; j += width) {
            VF total[8] = {0};
            for (const float *column = z; column < z + d * n; column += n) {
                VF others = *(const VF *)(column + j);
                SK_UNROLL for (int r = 0; r < 8; r++)
                    total[r] += ISA(real_f32)(ISA(bits_f32)(others - column[i + r]) & 0x7fffffffu);
            }
            SK_UNROLL for (int r = 0; r < 8; r++) *(VF *)(out + (i + r) * n + j) = total[r];
        }
}

/* out[k, j] += sum over i of pull[i, j] * sign(z[k, j] - z[k, i]). Unequal entries of z must
 * differ by 1 or more, so that a difference clipped to [-1, 1] is its sign. */
TARGET static void ISA(manhattan_slopes)(const float *z, ptrdiff_t d, ptrdiff_t n,
                                         const float *pull, float *out) {
    const ptrdiff_t width = sizeof(VF) / sizeof(float);
    const VF one = SPLAT(VF, 1.0f);
    for (ptrdiff_t i = 0; i < n; i += 8)
        for (ptrdiff_t k = 0; k < d; k++) {
            VF own[8];
            SK_UNROLL for (int r = 0; r < 8; r++) own[r] = SPLAT(VF, z[k * n + i + r]);
            for (ptrdiff_t j = 0; j < n; j += width) {
                VF others = *(const VF *)(z + k * n + j), total = *(VF *)(out + k * n + j);
                SK_UNROLL for (int r = 0; r < 8; r++) {
                    VF sign = ISA(min_f32)(ISA(max_f32)(others - own[r], -one), one);
                    total += sign * *(const VF *)(pull + (i + r) * n + j);
                }
                *(VF *)(out + k * n + j) = total;
            }
        }
}

/* out[i, j] += sum over k < depth of left[k, i] * right[k, j]. */
TARGET static void ISA(add_products)(const float *left, const float *right, ptrdiff_t depth,
                                     ptrdiff_t n, float *out) {
    const ptrdiff_t width = sizeof(VF) / sizeof(float);
    for (ptrdiff_t j = 0; j < n; j += 2 * width)
        for (ptrdiff_t i = j / 4 * 4; i < n; i += 4) {
            VF total[4][2] = {0};
            for (ptrdiff_t k = 0; k < depth * n; k += n) {
                VF first = *(const VF *)(right + k + j);
                VF second = *(const VF *)(right + k + j + width);
                SK_UNROLL for (int r = 0; r < 4; r++) {
                    total[r][0] += left[k + i + r] * first;
                    total[r][1] += left[k + i + r] * second;
                }
            }
            SK_UNROLL for (int r = 0; r < 4; r++) {
                *(VF *)(out + (i + r) * n + j) += total[r][0];
                *(VF *)(out + (i + r) * n + j + width) += total[r][1];
            }
        }
}
