/* A Cholesky factor R, with R^T R = A, in float32 or float64.
 *
 * R is packed in panels of SK_PANEL columns. Panel J holds rows 0 .. (J + 1) SK_PANEL of its
 * columns, one row after another, so loops read memory in order and new columns go at the end.
 * A tile is SK_PANEL rows of a panel. Positions count panels. R's diagonal is stored inverted.
 */
#ifndef SK_CHOLESKY_H
#define SK_CHOLESKY_H

#include "dispatch.h"

#define SK_PANEL 16
#define SK_TILE (SK_PANEL * SK_PANEL)
/* Tiles of a panel that stay in the first-level cache while they are used. */
#define SK_DEPTH 4

static inline ptrdiff_t sk_panel_start(ptrdiff_t J) { return J * (J + 1) / 2 * SK_TILE; }

#define SK_BODY "cholesky_precisions.h"
#include "each_isa.h"

#define SK_IN_PRECISION(name, single, ...)                                                    \
    (single ? SK_CALL(name##_f32, __VA_ARGS__) : SK_CALL(name##_f64, __VA_ARGS__))
#define sk_put_rows(...) SK_IN_PRECISION(put_rows, __VA_ARGS__)
#define sk_update_tile(...) SK_IN_PRECISION(update_tile, __VA_ARGS__)
#define sk_finish_tile(...) SK_IN_PRECISION(finish_tile, __VA_ARGS__)
#define sk_forward_update(...) SK_IN_PRECISION(forward_update, __VA_ARGS__)
#define sk_forward_finish(...) SK_IN_PRECISION(forward_finish, __VA_ARGS__)
#define sk_backward_update(...) SK_IN_PRECISION(backward_update, __VA_ARGS__)
#define sk_backward_finish(...) SK_IN_PRECISION(backward_finish, __VA_ARGS__)

#endif
