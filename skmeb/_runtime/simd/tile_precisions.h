/* One instruction set's tile loops, in float32 and in float64.
 *
 * SERIES interpolates (2^f - 1) / f on [-1/2, 1/2], highest degree first, so 2^0 is exactly 1.
 * FLOOR keeps products with the result clear of denormals, which are slow.
 */

TARGET SK_INLINE void ISA(narrow_f64)(VD x, double *out) { AT(out) = x; }

TARGET SK_INLINE void ISA(narrow_f32)(VD x, float *out) {
#if BYTES
    *(ISA(vh) *)out = __builtin_convertvector(x, ISA(vh));
#else
    *out = (float)x;
#endif
}

#define Real float
#define V VF
#define Bits VI
#define OP(name) ISA(name##_f32)
#define MANTISSA 23
#define ROUNDER 12582912.0f /* 1.5 * 2^23 */
#define FLOOR -60.0f
#define SERIES                                                                                \
    {0.0013381302537320797f, 0.009666368515385448f, 0.05550381013796457f,                     \
     0.2402234903802036f, 0.6931471805599453f}
#include "tile_loops.h"

#define Real double
#define V VD
#define Bits VL
#define OP(name) ISA(name##_f64)
#define MANTISSA 52
#define ROUNDER 6755399441055744.0 /* 1.5 * 2^52 */
#define FLOOR -500.0
#define SERIES                                                                                \
    {4.4549605981865186e-10, 7.072585949269223e-09, 1.0178062445845774e-07,                   \
     1.321544258792169e-06,  1.525273382983612e-05, 0.0001540353044173605,                    \
     0.0013333558146416936,  0.009618129107606888,  0.0555041086648216,                       \
     0.24022650695910097,    0.6931471805599453}
#include "tile_loops.h"

TARGET static inline void ISA(spread)(const double *tile, ptrdiff_t count, const ptrdiff_t *starts,
                                      const ptrdiff_t *outputs, const double *coef, double *out) {
    for (ptrdiff_t j = 0; j < count; j++, tile += 2 * LANES) {
        VD low = AT(tile), high = AT(tile + LANES);
        for (ptrdiff_t k = starts[j], stop = starts[j + 1]; k < stop; k++) {
            double *sums = out + 2 * LANES * outputs[k], factor = coef[k];
            AT(sums) += low * factor;
            AT(sums + LANES) += high * factor;
        }
    }
}

TARGET static inline void ISA(both_ways)(const double *tile, ptrdiff_t count, const double *coef,
                                         const double *weights, double *sums, double *mirrored) {
    VD low = AT(weights), high = AT(weights + LANES), total[2][2] = {0};
    for (ptrdiff_t j = 0; j < count; j += 2) SK_UNROLL for (int k = 0; k < 2; k++) {
        VD first = AT(tile + 2 * LANES * (j + k)), second = AT(tile + 2 * LANES * (j + k) + LANES);
        total[k][0] += first * coef[j + k];
        total[k][1] += second * coef[j + k];
        AT(mirrored + LANES * (j + k)) += first * low + second * high;
    }
    AT(sums) += total[0][0] + total[1][0];
    AT(sums + LANES) += total[0][1] + total[1][1];
}
