/* Kernel values between a panel of target rows and a batch of source rows.
 *
 * A panel holds two vectors' worth of targets, one target to a lane: first their norms,
 * then one line for each feature. A target's result therefore never depends on the other
 * targets in its panel, which makes predictions independent of batches and threads.
 * Distance, exponential and weighted sum are fused, so a tile never reaches memory.
 */
#ifndef SK_TILE_H
#define SK_TILE_H

#include "dispatch.h"

enum {
    SK_POWER,    /* (x.s + coef0)^degree */
    SK_TANH,     /* tanh(x.s + coef0) */
    SK_EXPANDED, /* 2^(x.s - |x|^2 - |s|^2), with the sources doubled */
    SK_SQUARED,  /* 2^-|x - s|^2 by differences, which keep their digits far from the origin */
    SK_ABSOLUTE  /* 2^-|x - s|_1 */
};

/* Sources in a register tile: 12 accumulators and 3 operands fill AVX2's 16 registers. */
#define SK_GROUP 6
#define SK_LOG2_E 1.4426950408889634

typedef struct {
    int form, degree;
    double coef0;
    ptrdiff_t width;         /* lines in a panel, after the norms */
    const void *values;      /* `width` to a source, or the non-zeros if `starts` is set */
    const ptrdiff_t *starts; /* where each source's non-zeros begin */
    const int32_t *lines;    /* the panel line of each non-zero */
    ptrdiff_t shared;        /* every source's first so many entries are on the same lines */
    int by_differences;      /* those count by differences, and not in the norms */
    const void *norms, *coef;
} sk_sources;

#define SK_BODY "tile_precisions.h"
#include "each_isa.h"

static inline ptrdiff_t sk_panel_lanes(int single) {
    return SK_BASE_BYTES ? 2 * SK_VECTOR_BYTES / (single ? 4 : 8) : 2;
}

/* Take sources first..stop, whole groups. With a stride, store source j's values at
 * out[(j - first) * stride]; with none, add their sum, weighted by coef, to out. */
static inline void sk_tile(int single, const sk_sources *sources, ptrdiff_t first,
                           ptrdiff_t stop, const void *panel, double *out, ptrdiff_t stride) {
    if (single) SK_CALL(tile_f32, sources, first, stop, panel, out, stride);
    else SK_CALL(tile_f64, sources, first, stop, panel, out, stride);
}

/* For each of `count` sources, add its stored values, times its row of a CSR matrix, into
 * out[output][lane]. In float64. */
static inline void sk_spread(const double *tile, ptrdiff_t count, const ptrdiff_t *starts,
                             const ptrdiff_t *outputs, const double *coef, double *out) {
    SK_CALL(spread, tile, count, starts, outputs, coef, out);
}

/* Use the stored values of an even `count` of sources twice, in float64. Add them, times each
 * source's coef, to sums[lane]; and times each lane's weight, to mirrored[source][half a panel]. */
static inline void sk_both_ways(const double *tile, ptrdiff_t count, const double *coef,
                                const double *weights, double *sums, double *mirrored) {
    SK_CALL(both_ways, tile, count, coef, weights, sums, mirrored);
}

/* Fill a panel with (row - origin) * scale, from one dense row for each lane. The norms are sums
 * of squares, or with `absolute` of magnitudes. */
static inline void sk_pack(int single, const void *const *rows, int from_single,
                           const double *origin, ptrdiff_t d, double scale, int absolute,
                           void *panel) {
    if (single) SK_CALL(pack_f32, rows, from_single, origin, d, scale, absolute, panel);
    else SK_CALL(pack_f64, rows, from_single, origin, d, scale, absolute, panel);
}

#endif
